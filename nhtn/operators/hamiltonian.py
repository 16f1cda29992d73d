"""Either kind of input, an operator or a quimb MPO, in the one form that transforms and solvers take."""

from __future__ import annotations

from dataclasses import dataclass

from quimb.tensor import MatrixProductOperator

from .algebra import Chain, Operator
from .build import mpo_from_terms
from .exchange import from_quimb
from .mpo import Mpo
from .sector import Sector
from .sites import Site
from .symmetry import gradings, unmixed


@dataclass(frozen=True)
class Hamiltonian:
    """`operator` is None if the input was an MPO. The channels of `mpo` have definite charges in `sector`."""

    mpo: Mpo
    chain: Chain
    sector: Sector
    operator: Operator | None

    @classmethod
    def of(cls, H: Operator | MatrixProductOperator, charge: object = None, chain: Chain | None = None) -> Hamiltonian:
        if not isinstance(H, Operator | MatrixProductOperator):
            raise TypeError(f"H must be an nhtn operator or a quimb MatrixProductOperator, not {type(H).__name__}")
        if not isinstance(chain, Chain | None):
            raise TypeError(f"chain must be an nhtn.Chain, not {chain!r}")
        if isinstance(H, Operator):
            if chain not in (None, H.chain):
                raise ValueError(f"H acts on {H.chain!r}, a different chain from {chain!r}")
            sector = Sector(H.chain.sites, charge)
            return cls(sector.conserving(mpo_from_terms(H._terms, H.chain.sites), H._terms), H.chain, sector, H)

        mpo = from_quimb(H)
        chain = chain or getattr(H, "chain", None)
        if chain is None and charge is not None:
            raise ValueError(
                "a plain MPO does not tell the charges of its sites: pass chain=nhtn.Chain(...) with charge"
            )
        chain = chain or Chain([Site(dim) for dim in mpo.dims])
        if [site.dim for site in chain.sites] != mpo.dims:
            raise ValueError(f"the MPO's site dimensions {mpo.dims} do not match {chain!r}")
        sector = Sector(chain.sites, charge)
        # Even without a symmetry, balancing is only accurate on channels that do not mix raising with lowering.
        return cls(sector.conserving(unmixed(mpo, gradings(chain.sites)), None), chain, sector, None)

    def accepts(self, chain: Chain) -> bool:
        """Whether operators of `chain` apply. A plain MPO tells only the dimensions of its sites."""
        anonymous = self.operator is None and all(site == Site(site.dim) for site in self.chain.sites)
        return chain == self.chain or (anonymous and [site.dim for site in chain.sites] == self.mpo.dims)
