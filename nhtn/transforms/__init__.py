"""Operators made from H: its rotation, its balanced form and its Hermitian companion."""

from .hermitianize import Hermitianize

__all__ = ["Hermitianize"]
