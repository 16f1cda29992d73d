"""The sector of operators in which a Lindbladian is solved, and the charges that label it.

A strong symmetry is conserved by H and by every jump, so it fixes the charges of the ket and of the bra separately. A
weak symmetry fixes only their difference.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..blocks import ChargeGroup, Leg
from ..operators import Chain, Site, checks
from ..operators.basis import Basis, dimension
from ..operators.build import mpo_from_terms
from ..operators.conservation import conserving
from ..operators.elimination import ROUNDING
from ..operators.hamiltonian import Hamiltonian
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..operators.symmetry import Symmetry, charge_names, mpo_bond_charges, unmixed
from .lindbladian import Lindbladian
from .superoperators import check_doubled_fits, doubled_mpo
from .vectorized import Vectorized

# A site with more states than the first is large, and a chain with at most the second has few.
_LARGE_SITE, _FEW_STATES = 8, 1024
# A Z_n symmetry may take one steady state to another, so that its own sector holds only their mean. A continuous one
# cannot, and the parity of fermions allows no other sector: those are harmless.
ANY, CONTINUOUS_OR_PARITY, NONE = "any", "harmless", "none"
# This `difference` leaves the charge of the bra open.
ALL = "all"
_OF_THE_KET, _OF_THE_DIFFERENCE = " of the ket", " of ket − bra"


class _Charge(NamedTuple):
    """A `_Charge` is one component of a charge, with its value for each basis state of each site."""

    name: str
    values: list[np.ndarray]
    modulus: int | None

    def of_kets(self) -> _Charge:
        """Return the charge on doubled sites that gives |i><j| the value of i."""
        return _Charge(self.name + _OF_THE_KET, [x.repeat(len(x)) for x in self.values], self.modulus)

    def of_difference(self) -> _Charge:
        """Return the charge on doubled sites that gives |i><j| the value of i minus that of j."""
        return _Charge(self.name + _OF_THE_DIFFERENCE, [(x[:, None] - x).ravel() for x in self.values], self.modulus)


def has_few_large_sites(L: Lindbladian) -> bool:
    """Return whether the matrix of L is far cheaper than its doubled MPO, with dim⁴ entries per pair of indices."""
    return max(site.dim for site in L.chain.sites) > _LARGE_SITE and dimension(L.chain.sites) <= _FEW_STATES


def _conservation_test(L: Lindbladian) -> Callable[[_Charge], bool]:
    """Return a function that tells whether L conserves a charge of the doubled sites."""

    def by_mpo(charge: _Charge) -> bool:
        # The charge of |i><j| is one of i plus one of j, so a column and a row of its table give both.
        tables = (values.reshape(site.dim, -1) for values, site in zip(charge.values, L.chain.sites))
        legs = [Leg(half, ChargeGroup(charge.modulus)) for table in tables for half in (table[:, 0], table[0])]
        return mpo_bond_charges(unmixed(L._interleaved, legs), legs) is not None

    if not has_few_large_sites(L):
        # Sites that are too large at any bond are not worth the wait for their charges.
        check_doubled_fits([(2, site.dim**2, site.dim**2, 2) for site in L.chain.sites], float)
        return by_mpo
    basis = Basis.of(Sector([Site(site.dim**2) for site in L.chain.sites], None))
    entries = Vectorized(L, basis).matrix.tocoo()
    is_above_rounding = np.abs(entries.data) > ROUNDING * np.abs(entries.data).max(initial=0)

    def by_matrix(charge: _Charge) -> bool:
        totals = np.sum([values[column] for values, column in zip(charge.values, basis.digits)], axis=0)
        return not ((totals[entries.row] - totals[entries.col])[is_above_rounding] % (charge.modulus or 1 << 62)).any()

    return by_matrix


@dataclass(frozen=True, kw_only=True)
class Liouvillian(Hamiltonian):
    """A `Liouvillian` is `generator` as an operator on the doubled chain. Its MPO is only built if it is needed."""

    generator: Lindbladian

    @cached_property
    def mpo(self) -> Mpo:
        return conserving(doubled_mpo(self.generator._interleaved), self.sector, None)


def _components(symmetry: Symmetry) -> list[_Charge]:
    count = len(symmetry.group)
    names = symmetry.names or [f"charge[{i}]" if count > 1 else "charge" for i in range(count)]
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


def _is_undetermined(charge: _Charge, fixed: Sequence[tuple[_Charge, int]]) -> bool:
    """Return whether `charge` takes several values among the states whose `fixed` charges have the given values."""
    charges = [*(known for known, _ in fixed), charge]
    moduli, sums = np.array([x.modulus or 1 << 62 for x in charges]), np.zeros((1, len(charges)), np.int64)
    for values in zip(*(x.values for x in charges)):
        sums = np.unique((sums[:, None] + np.transpose(values)).reshape(-1, len(charges)) % moduli, axis=0)
    is_inside = (sums[:, :-1] == np.array([x for _, x in fixed], np.int64) % moduli[:-1]).all(axis=1)
    return bool(is_inside.sum() > 1)


def ket_charge(doubled: Hamiltonian) -> list[tuple[int, list[list[float]]]]:
    """Return each charge of the ket that the user fixed: its total, and its values on each doubled site's states."""
    sites = doubled.chain.sites
    return [
        (value, [site.named_charges[name].tolist() for site in sites])
        for name, value in zip(sites[0].named_charges, doubled.sector.charge or ())
        if name.endswith(_OF_THE_KET)
    ]


def described(doubled: Sector) -> str:
    """Return in words which operators a sector of the doubled chain holds."""
    fixed = [f"{name} = {value}" for name, value in zip(doubled.sites[0].named_charges, doubled.charge or ())]
    units = " (with half-integer charges doubled)" * any(doubled.charge or ())
    if any(_OF_THE_DIFFERENCE in part for part in fixed):
        return f'only {", ".join(fixed)}{units}; difference="all" may find slower modes'
    return ", ".join([*fixed, "all differences of ket and bra"]) + units


@dataclass(frozen=True)
class LiouvilleSpace:
    """A `LiouvilleSpace` holds L on the doubled chain, in the sector that `charge` and `difference` name.

    That operator is `hamiltonian`. `free_charges` names the charges that H and every jump conserve, and that this
    sector leaves open.
    """

    generator: Lindbladian
    charge: Any
    hamiltonian: Liouvillian
    free_charges: list[str]

    @classmethod
    def of(cls, L: Any, charge: Any = None, difference: Any = None, uses: str = ANY) -> LiouvilleSpace:
        """Return the space of L in which the ket has `charge`, and ket − bra has `difference`.

        Without a `difference`, conserved charges of ket − bra are set to zero. `uses` says which of them: `ANY`, the
        `CONTINUOUS_OR_PARITY` ones, or `NONE` beyond those that `charge` implies. With `ALL`, none is fixed.
        """
        if not isinstance(L, Lindbladian):
            raise TypeError(f"L must be an nhtn.Lindbladian, as in nhtn.Lindbladian(H, jumps), not {type(L).__name__}")
        L._check_fixed()
        sector, known = _strong_sector(L, charge), _known_charges(L.chain.sites)
        strong = list(zip(_components(sector.symmetry), sector.charge or ()))
        is_conserved = _conservation_test(L)
        is_all = isinstance(difference, str) and checks.choice("difference", difference, (ALL,))
        weak = [] if is_all else _differences(L, difference, is_conserved)
        # A charge that neither ket nor bra can change is the same in both, unless `difference` says otherwise.
        has_fermions = any(site.parity.any() for site in L.chain.sites)
        harmless = [x for x in known if not x.modulus or (x.name == "parity" and has_fermions)]
        offered = {ANY: known, CONTINUOUS_OR_PARITY: harmless, NONE: []}[uses if difference is None else NONE]
        for candidate in [] if is_all else [*(x for x, _ in strong), *offered]:
            apart = candidate.of_difference()
            if _is_new(apart, [x for x, _ in weak]) and is_conserved(apart):
                weak.append((apart, 0))
        fixed = [*((x.of_kets(), value) for x, value in strong), *weak]
        free = [x.name for x in known if is_conserved(x.of_kets()) and _is_undetermined(x, strong)]
        sites = [_doubled_site(site.dim**2, [x for x, _ in fixed], i) for i, site in enumerate(L.chain.sites)]
        shared = {site: site for site in sites}
        chain = Chain([shared[site] for site in sites])
        try:
            doubled = Sector(chain.sites, tuple(value for _, value in fixed) or None)
        except ValueError:
            raise ValueError(f"no operator has the difference {difference} in this sector") from None
        return cls(L, sector.label, Liouvillian(chain, doubled, None, generator=L), free)

    @classmethod
    def around(cls, hamiltonian: Liouvillian) -> LiouvilleSpace:
        """Return the space whose `hamiltonian` a steady state has kept."""
        L, fixed = hamiltonian.generator, zip(hamiltonian.chain.sites[0].named_charges, hamiltonian.sector.charge or ())
        strong = {name.removesuffix(_OF_THE_KET): value for name, value in fixed if name.endswith(_OF_THE_KET)}
        if not strong:
            return cls(L, None, hamiltonian, [])
        are_named = set(strong) <= set(charge_names(L.chain.sites))
        symmetry = Symmetry.named(L.chain.sites, list(strong)) if are_named else Symmetry.unnamed(L.chain.sites)
        return cls(L, symmetry.label(list(strong.values())), hamiltonian, [])

    def check_unique(self, advice: str = "Choose it with") -> None:
        """Raise if the lack of jumps, or a free charge, shows that the steady state is not unique."""
        if not self.generator.jumps:
            raise ValueError("without jumps the steady state is not unique: every level of H is one")
        if names := self.free_charges:
            example = f"{{{names[0]!r}: ...}}" if names[0] in charge_names(self.generator.chain.sites) else "..."
            raise ValueError(
                f"the steady state is not unique: H and every jump conserve {', '.join(names)}, so there is one for "
                f"each value. {advice} charge={example}"
            )


def _is_new(charge: _Charge, others: Sequence[_Charge]) -> bool:
    """Return whether `charge` tells apart basis states of some site that the `others` do not."""
    return any(
        len({*zip(x % (charge.modulus or 1 << 62), *rest)}) > len({*zip(0 * x, *rest)})
        for x, *rest in zip(charge.values, *(other.values for other in others))
    )


def _strong_sector(L: Lindbladian, charge: Any) -> Sector:
    """Return the sector of `charge`, after checking that H and every jump conserve it."""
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


def _differences(L: Lindbladian, difference: Any, is_conserved: Callable[[_Charge], bool]) -> list[tuple[_Charge, int]]:
    """Return the charges of ket − bra that `difference` names, with their values. L must conserve them."""
    if difference is None:
        return []
    symmetry = Symmetry.of(L.chain.sites, difference)
    charges = [x.of_difference() for x in _components(symmetry)]
    for charge in charges:
        if not is_conserved(charge):
            raise ValueError(f"difference names a charge that L does not conserve: the {charge.name}")
    return list(zip(charges, symmetry.components(difference)))


def _doubled_site(dim: int, charges: Sequence[_Charge], position: int) -> Site:
    named = {charge.name: charge.values[position] for charge in charges}
    return Site(dim, named, moduli={charge.name: charge.modulus for charge in charges if charge.modulus})
