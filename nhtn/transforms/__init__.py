"""Operators made from H: its rotation, its balanced form, its Hermitian companion and its Lindbladian."""

from .hermitianize import Hermitianize
from .lindbladian import Lindbladian

__all__ = ["Hermitianize", "Lindbladian"]
