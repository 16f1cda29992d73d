"""The solvers, one file each."""

from .ground_state import ground_state, spectrum
from .gvmps import gvmps
from .hvmps import hvmps

__all__ = ["ground_state", "gvmps", "hvmps", "spectrum"]
