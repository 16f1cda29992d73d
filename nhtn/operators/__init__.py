"""Sites, chains, the operator algebra, and the way from terms to an MPO."""

from .algebra import Chain, Operator
from .sites import Boson, Fermion, Site, Spin, SpinfulFermion

__all__ = ["Boson", "Chain", "Fermion", "Operator", "Site", "Spin", "SpinfulFermion"]
