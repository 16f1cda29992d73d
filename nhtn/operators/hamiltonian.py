"""Either kind of input, an operator or a quimb MPO, in the one form that transforms and solvers take."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from quimb.tensor import MatrixProductOperator

from .algebra import Chain, Operator
from .build import mpo_from_terms
from .conservation import always_conserves, conserving
from .exchange import from_quimb, noise_of
from .mpo import Mpo
from .sector import Sector
from .sites import Site
from .symmetry import gradings, mpo_bond_charges, unmixed
from .terms import Factor, collect


@dataclass(frozen=True)
class Hamiltonian:
    """A `Hamiltonian` holds the user's H with its chain and sector.

    `operator` is None if the input was an MPO, which `given` then holds.
    """

    chain: Chain
    sector: Sector
    operator: Operator | None
    given: Mpo | None = None

    @classmethod
    def of(cls, H: Operator | MatrixProductOperator, charge: object = None, chain: Chain | None = None) -> Hamiltonian:
        """Check the user's input, including that H conserves `charge`, and return it as a `Hamiltonian`."""
        if not isinstance(H, Operator | MatrixProductOperator):
            raise TypeError(f"H must be an nhtn operator or a quimb MatrixProductOperator, not {type(H).__name__}")
        if not isinstance(chain, Chain | None):
            raise TypeError(f"chain must be an nhtn.Chain, not {chain!r}")
        if isinstance(H, Operator):
            if chain not in (None, H.chain):
                raise ValueError(f"H acts on {H.chain!r}, a different chain from {chain!r}")
            parsed = cls(H.chain, Sector(H.chain.sites, charge), H)
            # Building the MPO checks the charge. On large sites that is slow, and the terms may tell by themselves.
            if not (parsed.kept_states and all(always_conserves(term, parsed.sector) for term in H._terms)):
                _ = parsed.mpo
            return parsed

        mpo = from_quimb(H)
        chain, charge = chain or getattr(H, "chain", None), getattr(H, "charge", None) if charge is None else charge
        if chain is None and charge is not None:
            raise ValueError(
                "a plain MPO does not tell the charges of its sites: pass chain=nhtn.Chain(...) with charge"
            )
        chain = chain or Chain([Site(dim) for dim in mpo.dims])
        if [site.dim for site in chain.sites] != mpo.dims:
            raise ValueError(f"the MPO's site dimensions {mpo.dims} do not match {chain!r}")
        sector = Sector(chain.sites, charge)
        legs, noise = gradings(chain.sites), noise_of(H, mpo)
        # The noise of all sites adds up, and would make a Hermitian operator look otherwise.
        if (
            noise
            and mpo_bond_charges(mpo, legs) is None
            and (mpo - mpo.dag()).spread().norm() < noise * len(mpo) ** 0.5
        ):
            mpo = (mpo + mpo.dag()).scaled(0.5)
        # Even without a symmetry, balancing is only accurate if no bond index mixes raising with lowering.
        return cls(chain, sector, None, conserving(unmixed(mpo, legs, noise), sector, None, noise))

    @cached_property
    def mpo(self) -> Mpo:
        """Every bond index of this MPO has a definite charge in `sector`."""
        if self.given or not self.operator:
            assert self.given
            return self.given
        return conserving(mpo_from_terms(self.operator._terms, self.chain.sites), self.sector, self.operator._terms)

    @property
    def dims(self) -> list[int]:
        return [site.dim for site in self.chain.sites]

    @cached_property
    def kept_states(self) -> list[np.ndarray] | None:
        """These are the basis states of each site that occur in the sector; None unless dropping the rest pays off."""
        if self.sector.charge is None or max(site.dim for site in self.chain.sites) <= 4:
            return None
        kept = self.sector.reachable_states()
        return kept if any(len(states) < site.dim for states, site in zip(kept, self.chain.sites)) else None

    def narrowed(self) -> tuple[Mpo, Sector]:
        """Return the MPO and the sector, restricted to `kept_states` if there are any."""
        if not (kept := self.kept_states):
            return self.mpo, self.sector
        sector = self.sector.on_states(kept)
        if not self.operator:
            arrays = (array[:, states][:, :, states] for array, states in zip(self.mpo.arrays, kept))
            return Mpo(arrays, self.mpo.constant).compressed(), sector
        terms = collect(
            (tuple((at, Factor(factor.matrix[np.ix_(kept[at], kept[at])], factor.odd)) for at, factor in term), weight)
            for term, weight in self.operator._terms.items()
        )
        return conserving(mpo_from_terms(terms, sector.sites), sector, terms), sector

    def accepts(self, chain: Chain) -> bool:
        """Return whether operators of `chain` act on these sites. A plain MPO tells only their dimensions."""
        anonymous = self.operator is None and all(site == Site(site.dim) for site in self.chain.sites)
        return chain == self.chain or (anonymous and [site.dim for site in chain.sites] == self.dims)
