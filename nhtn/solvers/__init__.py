"""The solvers, one file each."""

from .evolve import evolve
from .ground_state import ground_state, spectrum
from .gvmps import gvmps
from .hvmps import hvmps
from .relaxation import relaxation
from .steady_state import steady_state

__all__ = ["evolve", "ground_state", "gvmps", "hvmps", "relaxation", "spectrum", "steady_state"]
