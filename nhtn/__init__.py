"""Eigenstates, steady states and dynamics of non-Hermitian and open quantum chains, with matrix product states.

The names in `__all__`, and those of `blocks`, `models`, `exact` and `plot`, are public. The rest is internal.
"""

from . import read_only  # noqa: F401  (before anything imports quimb)

# isort: split
from . import blocks, exact, models, plot
from .dynamics.evolve import evolve
from .dynamics.jumps.result import Trajectories
from .dynamics.jumps.trajectories import trajectories
from .dynamics.result import Evolution
from .dynamics.thermal import ThermalState, thermal_state
from .eigen.fidelity import fidelity
from .eigen.ground_state import ground_state, spectrum
from .eigen.gvmps import gvmps
from .eigen.hvmps import hvmps
from .eigen.result import Result
from .networks.conversion import from_blocks, product_state, to_blocks
from .networks.observables import expect
from .operators import Boson, Chain, Clock, Fermion, Operator, Site, Spin, SpinfulFermion
from .operators.lattice import bonds
from .response.correlation import correlation
from .response.greens_function import greens_function
from .response.pseudospectrum import pseudospectrum
from .runs.curve import Curve
from .runs.history import Step, Sweep
from .runs.loading import load
from .runs.shortfall import ConvergenceWarning
from .scanning import scan
from .steady.large_deviations import large_deviations
from .steady.relaxation import relaxation
from .steady.result import SteadyState
from .steady.steady_state import steady_state
from .sweeps.dmrg import DMRG2
from .transforms import Hermitianize, Lindbladian
from .version import __version__

__all__ = [
    "DMRG2",
    "Boson",
    "Chain",
    "Clock",
    "ConvergenceWarning",
    "Curve",
    "Evolution",
    "Fermion",
    "Hermitianize",
    "Lindbladian",
    "Operator",
    "Result",
    "Site",
    "Spin",
    "SpinfulFermion",
    "SteadyState",
    "Step",
    "Sweep",
    "ThermalState",
    "Trajectories",
    "__version__",
    "blocks",
    "bonds",
    "correlation",
    "evolve",
    "exact",
    "expect",
    "fidelity",
    "from_blocks",
    "greens_function",
    "ground_state",
    "gvmps",
    "hvmps",
    "large_deviations",
    "load",
    "models",
    "plot",
    "product_state",
    "pseudospectrum",
    "relaxation",
    "scan",
    "spectrum",
    "steady_state",
    "thermal_state",
    "to_blocks",
    "trajectories",
]
