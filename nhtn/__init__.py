from . import models
from .operators import Boson, Chain, Fermion, Operator, Site, Spin, SpinfulFermion
