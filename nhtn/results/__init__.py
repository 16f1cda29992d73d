"""What solvers return."""

from .fidelity import fidelity
from .result import Result, load
from .shortfall import ConvergenceWarning

__all__ = ["ConvergenceWarning", "Result", "fidelity", "load"]
