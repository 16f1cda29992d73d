"""The sector of operators in which a Lindbladian is solved, and the charges that mark it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..blocks import ChargeGroup, Leg
from ..operators import Chain, Site
from ..operators.build import mpo_from_terms
from ..operators.conservation import conserving
from ..operators.hamiltonian import Hamiltonian
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..operators.symmetry import Symmetry, channel_charges, charge_names, unmixed
from .lindbladian import Lindbladian


class _Charge(NamedTuple):
    """One component, with its value for each basis state of each site."""

    name: str
    values: list[np.ndarray]
    modulus: int | None

    def of_kets(self) -> _Charge:
        return _Charge(f"{self.name} of the ket", [x.repeat(len(x)) for x in self.values], self.modulus)

    def of_difference(self) -> _Charge:
        return _Charge(f"{self.name} of ket − bra", [(x[:, None] - x).ravel() for x in self.values], self.modulus)

    def is_conserved_by(self, mpo: Mpo) -> bool:
        legs = [Leg(x, ChargeGroup(self.modulus)) for x in self.values]
        return channel_charges(unmixed(mpo, legs), legs) is not None


def _components(symmetry: Symmetry) -> list[_Charge]:
    count = len(symmetry.group)
    names = symmetry.names or ["charge" + f"[{i}]" * (count > 1) for i in range(count)]
    return [
        _Charge(name, [x[:, i] for x in symmetry.vectors], symmetry.group.moduli[i]) for i, name in enumerate(names)
    ]


def _known_charges(sites: Sequence[Site]) -> list[_Charge]:
    found = []
    for name in charge_names(sites) or [""]:
        try:
            found += _components(Symmetry.named(sites, [name]) if name else Symmetry.unnamed(sites))
        except ValueError:
            continue
    return found


def _tells_more(charge: _Charge, fixed: Sequence[tuple[_Charge, int]]) -> bool:
    """Whether it takes several values among the states whose `fixed` charges have the given ones."""
    charges = [*(known for known, _ in fixed), charge]
    moduli, sums = np.array([x.modulus or 1 << 62 for x in charges]), np.zeros((1, len(charges)), np.int64)
    for values in zip(*(x.values for x in charges)):
        sums = np.unique((sums[:, None] + np.transpose(values)).reshape(-1, len(charges)) % moduli, axis=0)
    is_inside = (sums[:, :-1] == np.array([x for _, x in fixed], np.int64) % moduli[:-1]).all(axis=1)
    return bool(is_inside.sum() > 1)


@dataclass(frozen=True)
class LiouvilleSpace:
    """`hamiltonian` is L on the doubled chain, in the sector that `charge` and `difference` name.

    `free_charges` names those that H and every jump conserve, and that this sector leaves open.
    """

    generator: Lindbladian
    charge: Any
    hamiltonian: Hamiltonian
    free_charges: list[str]

    @classmethod
    def of(cls, L: Any, charge: Any = None, difference: Any = None, may_split: bool = True) -> LiouvilleSpace:
        """Unless it `may_split`, charges of ket − bra are only used if they are asked for."""
        if not isinstance(L, Lindbladian):
            raise TypeError(f"L must be an nhtn.Lindbladian, as in nhtn.Lindbladian(H, jumps), not {type(L).__name__}")
        sector, known = _strong_sector(L, charge), _known_charges(L.chain.sites)
        strong = list(zip(_components(sector.symmetry), sector.charge or ()))
        weak = _differences(L, difference)
        # A charge that neither ket nor bra can change is the same in both, unless `difference` says otherwise.
        for candidate in [*(x for x, _ in strong), *(known if may_split and difference is None else ())]:
            apart = candidate.of_difference()
            if _is_new(apart, [x for x, _ in weak]) and apart.is_conserved_by(L._mpo):
                weak.append((apart, 0))
        fixed = [*((x.of_kets(), value) for x, value in strong), *weak]
        free = [x.name for x in known if x.of_kets().is_conserved_by(L._mpo) and _tells_more(x, strong)]
        sites = [_doubled_site(site.dim**2, [x for x, _ in fixed], i) for i, site in enumerate(L.chain.sites)]
        shared = {site: site for site in sites}
        chain = Chain([shared[site] for site in sites])
        try:
            doubled = Sector(chain.sites, tuple(value for _, value in fixed) or None)
        except ValueError:
            raise ValueError(f"no operator has the difference {difference} in this sector") from None
        return cls(L, sector.label, Hamiltonian(chain, doubled, None, conserving(L._mpo, doubled, None)), free)

    def check_unique(self) -> None:
        if not self.generator.jumps:
            raise ValueError("without jumps the steady state is not unique: every level of H is one")
        if names := self.free_charges:
            example = f"{{{names[0]!r}: ...}}" if names[0] in charge_names(self.generator.chain.sites) else "..."
            raise ValueError(
                f"the steady state is not unique: H and every jump conserve {', '.join(names)}, so there is one for "
                f"each value. Choose it with charge={example}"
            )


def _is_new(charge: _Charge, others: Sequence[_Charge]) -> bool:
    """Whether it tells apart basis states of some site that the others do not."""
    return any(
        len({*zip(x % (charge.modulus or 1 << 62), *rest)}) > len({*zip(0 * x, *rest)})
        for x, *rest in zip(charge.values, *(other.values for other in others))
    )


def _strong_sector(L: Lindbladian, charge: Any) -> Sector:
    sector = Hamiltonian.of(L.H, charge).sector
    for jump in L.jumps if charge is not None else ():
        try:
            conserving(mpo_from_terms(jump._terms, L.chain.sites), sector, None)
        except ValueError:
            raise ValueError(
                f"charge picks a sector that H and every jump conserve, but the jump {jump._summary()[1]} changes it: "
                "use charge=None. A charge that only ket minus bra conserves is found and used anyway"
            ) from None
    return sector


def _differences(L: Lindbladian, difference: Any) -> list[tuple[_Charge, int]]:
    if difference is None:
        return []
    symmetry = Symmetry.of(L.chain.sites, difference)
    charges = [x.of_difference() for x in _components(symmetry)]
    for charge in charges:
        if not charge.is_conserved_by(L._mpo):
            raise ValueError(f"difference names a charge that L does not conserve: the {charge.name}")
    return list(zip(charges, symmetry.components(difference)))


def _doubled_site(dim: int, charges: Sequence[_Charge], position: int) -> Site:
    named = {charge.name: charge.values[position] for charge in charges}
    return Site(dim, named, moduli={charge.name: charge.modulus for charge in charges if charge.modulus})
