"""Sites, chains, the operator algebra, and the construction of an MPO from terms."""

from .algebra import Chain, Operator
from .sites import Boson, Clock, Fermion, Site, Spin, SpinfulFermion

__all__ = ["Boson", "Chain", "Clock", "Fermion", "Operator", "Site", "Spin", "SpinfulFermion"]
