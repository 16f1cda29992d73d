"""What solvers return."""

from .evolution import Evolution
from .fidelity import fidelity
from .loading import load
from .result import Result
from .shortfall import ConvergenceWarning
from .steady import SteadyState

__all__ = ["ConvergenceWarning", "Evolution", "Result", "SteadyState", "fidelity", "load"]
