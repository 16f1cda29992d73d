"""Chains of sites."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from numpy.typing import ArrayLike

from . import checks
from .operator import Operator
from .sites import Site
from .terms import on_site


class Chain:
    """``Chain(site, length)``, or ``Chain([site, ...])`` for mixed sites. Chains of equal sites are equal."""

    def __init__(self, site: Site | Iterable[Site], length: int | None = None) -> None:
        if isinstance(site, Site):
            self.sites = (site,) * checks.integer("the length of a chain", length, least=1)
            return
        self.sites = tuple(site) if isinstance(site, Iterable) else (site,)
        for entry in self.sites:
            if not isinstance(entry, Site):
                raise TypeError(f"a chain is made of sites such as nhtn.Fermion(), not of {entry!r}")
        if not self.sites:
            raise ValueError("a chain needs at least one site")
        if length not in (None, len(self.sites)):
            raise ValueError(f"the length {length} contradicts the list of {len(self.sites)} sites")

    def op(self, operator: str | ArrayLike) -> Sequence[Operator]:
        """One operator per site, from a name or a matrix. On a mixed chain, only the sites that it fits have one."""

        def matrix_on(site: Site) -> Any:
            if not isinstance(operator, str):
                return site._matrix(f"a matrix on {site!r}", operator)
            if operator not in site.operators:
                known = ", ".join(site.operators) or "none, so pass a matrix"
                raise ValueError(f"unknown operator {operator!r} on {site!r}; the known ones are: {known}")
            return site.operators[operator]

        matrices, refusals = {}, {}
        for site in dict.fromkeys(self.sites):
            try:
                matrices[site] = matrix_on(site)
            except ValueError as error:
                refusals[site] = str(error)
        if not matrices:
            raise ValueError(". ".join(refusals.values()))

        def build(position: int) -> Operator:
            site = self.sites[position]
            if site in refusals:
                raise ValueError(f"site {position}: {refusals[site]}")
            return Operator(self, on_site(position, site, matrices[site]))

        return OperatorsBySite(build, len(self))

    def __len__(self) -> int:
        return len(self.sites)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chain) and self.sites == other.sites

    def __hash__(self) -> int:
        return hash(self.sites)

    def __repr__(self) -> str:
        if len(set(self.sites)) == 1:
            return f"Chain({self.sites[0]!r}, {len(self)})"
        return f"Chain([{', '.join(map(repr, self.sites[:4]))}{f', … {len(self)} sites' * (len(self) > 4)}])"


class OperatorsBySite(Sequence[Operator]):
    """Operators built on first use."""

    def __init__(self, build: Callable[[int], Operator], length: int) -> None:
        self._build, self._length = build, length
        self._built: dict[int, Operator] = {}

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(self._length)[index]]
        index = checks.integer("a site index", index)
        if not -self._length <= index < self._length:
            raise IndexError(f"site {index} is out of range for a chain of {self._length} sites, counted from 0")
        index %= self._length
        if index not in self._built:
            self._built[index] = self._build(index)
        return self._built[index]

    def __iter__(self) -> Iterator[Operator]:
        return map(self.__getitem__, range(self._length))

    def __repr__(self) -> str:
        return f"<one operator for each of {self._length} sites>"
