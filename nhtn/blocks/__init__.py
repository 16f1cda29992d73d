"""Block-sparse arrays with U(1) charges. This layer knows no physics."""

from . import backend  # noqa: F401  (registers BlockArray with autoray)
from .array import BlockArray, tensordot
from .charges import Leg, pack, unpack
from .factorize import qr, singular_values, svd

__all__ = ["BlockArray", "Leg", "pack", "qr", "singular_values", "svd", "tensordot", "unpack"]
