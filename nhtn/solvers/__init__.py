"""The sweeps, the solvers and their result."""

from ..files.results import load
from ..results.fidelity import fidelity
from ..results.result import Result
from ..sweeps.record import Sweep
from .ground_state import ground_state, spectrum
from .gvmps import gvmps
from .hvmps import hvmps
from .verdict.messages import ConvergenceWarning

__all__ = ["ConvergenceWarning", "Result", "Sweep", "fidelity", "ground_state", "gvmps", "hvmps", "load", "spectrum"]
