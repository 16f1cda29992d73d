"""Block-sparse arrays with abelian charges. This layer knows no physics."""

from .array import BlockArray, tensordot
from .charges import ChargeGroup, Leg
from .factorize import svd
from .ops import qr

# isort: split
# Last, since quimb compiles in silence on its first import, and by now our kernels have told the user to wait.
from . import backend  # noqa: F401  (registers BlockArray with autoray)

__all__ = ["BlockArray", "ChargeGroup", "Leg", "qr", "svd", "tensordot"]
