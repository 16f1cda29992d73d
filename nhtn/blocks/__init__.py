"""Block-sparse arrays with abelian charges. This layer knows no physics."""

from . import backend  # noqa: F401  (registers BlockArray with autoray)
from .array import BlockArray, tensordot
from .charges import ChargeGroup, Leg
from .factorize import qr, svd

__all__ = ["BlockArray", "ChargeGroup", "Leg", "qr", "svd", "tensordot"]
