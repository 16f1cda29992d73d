"""Eigenstates of non-Hermitian quantum chains, with matrix product states.

The names in `__all__`, and those of `models`, `exact` and `plot`, are the public interface. The rest is internal.
"""

from . import exact, models, plot
from .operators import Boson, Chain, Fermion, Operator, Site, Spin, SpinfulFermion
from .results import ConvergenceWarning, Result, fidelity, load
from .scanning import scan
from .solvers import ground_state, gvmps, hvmps, spectrum
from .sweeps.record import Sweep
from .transforms import Hermitianize
from .version import __version__

__all__ = [
    "Boson",
    "Chain",
    "ConvergenceWarning",
    "Fermion",
    "Hermitianize",
    "Operator",
    "Result",
    "Site",
    "Spin",
    "SpinfulFermion",
    "Sweep",
    "__version__",
    "exact",
    "fidelity",
    "ground_state",
    "gvmps",
    "hvmps",
    "load",
    "models",
    "plot",
    "scan",
    "spectrum",
]
