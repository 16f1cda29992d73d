"""Krylov methods on any linear map.

Each is called with the map and a start, and returns a number and a unit vector. `GMRES` takes a right-hand side too.
"""

from .davidson import Davidson
from .exponential import Exponential, ImaginaryTime
from .gmres import GMRES
from .jacobi_davidson import DominantRitz, JacobiDavidson
from .linear_map import LinearMap, LocalSolver

__all__ = [
    "GMRES",
    "Davidson",
    "DominantRitz",
    "Exponential",
    "ImaginaryTime",
    "JacobiDavidson",
    "LinearMap",
    "LocalSolver",
]
