"""The sweeps, the solvers and their result."""

from .fidelity import fidelity
from .files import load
from .finding import ConvergenceWarning
from .gvmps import gvmps
from .hvmps import hvmps
from .record import Sweep
from .result import Result
from .spectrum import ground_state, spectrum

__all__ = ["ConvergenceWarning", "Result", "Sweep", "fidelity", "ground_state", "gvmps", "hvmps", "load", "spectrum"]
