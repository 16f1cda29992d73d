"""Krylov methods on any linear map. Each is called with the map and a start, and returns a number and a unit vector."""

from .davidson import Davidson
from .exponential import Exponential, ImaginaryTime
from .jacobi_davidson import DominantRitz, JacobiDavidson
from .linear_map import LinearMap, LocalSolver

__all__ = ["Davidson", "DominantRitz", "Exponential", "ImaginaryTime", "JacobiDavidson", "LinearMap", "LocalSolver"]
