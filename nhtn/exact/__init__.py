"""Exact reference solutions, which do not go through MPOs or sweeps."""

from .fermions import FreeFermions, free_fermions
from .sector import Eigenpairs, eigenpairs

__all__ = ["Eigenpairs", "FreeFermions", "eigenpairs", "free_fermions"]
