"""Chains, and their operators as immutable sums of products of on-site matrices.

The two classes share a file because each refers to the other.
"""

from __future__ import annotations

import cmath
import html
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from quimb.tensor import MatrixProductOperator, MatrixProductState, TensorNetwork

from . import checks, matrices
from .application import applied
from .basis import Basis, dimension
from .build import mpo_from_terms
from .conservation import conserving
from .decomposition import terms_of_matrix
from .exchange import to_quimb
from .memory import fits_in_memory
from .sector import Sector
from .sites import Site
from .terms import Terms, by_parity, collect, describe, flipped, merged_on_one_site, multiply, on_site

_TERMS_SHOWN = 6


class Chain:
    """A `Chain` is a row of sites: ``Chain(site, length)``, or ``Chain([site, ...])`` for mixed sites.

    Chains of equal sites are equal.
    """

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

    @overload
    def op(self, operator: str | ArrayLike) -> Sequence[Operator]: ...

    @overload
    def op(self, operator: ArrayLike, sites: Sequence[int]) -> Operator: ...

    def op(self, operator: Any, sites: Sequence[int] | None = None) -> Sequence[Operator] | Operator:
        """Return one operator per site, from a name, a matrix or a QuTiP `Qobj`. With `sites`, return one operator.

        On a mixed chain, only the sites that the name or matrix fits have one. A matrix on several `sites` is in the
        basis of a chain of those sites alone, in the order given, with the signs of its fermions.
        """
        if sites is not None:
            return Operator(self, terms_of_matrix(operator, sites, self.sites))

        def matrix_on(site: Site) -> Any:
            if not isinstance(operator, str):
                return site._matrix(f"a matrix on {site!r}", operator)
            if operator not in site.operators:
                known = ", ".join(site.operators) or "none, so pass a matrix"
                raise ValueError(f"unknown operator {operator!r} on {site!r}; the known ones are: {known}")
            return site.operators[operator]

        matrices, errors = {}, {}
        for site in dict.fromkeys(self.sites):
            try:
                matrices[site] = matrix_on(site)
            except ValueError as error:
                errors[site] = str(error)
        if not matrices:
            raise ValueError(". ".join(errors.values()))

        return OperatorsBySite(self, matrices, errors)

    def __len__(self) -> int:
        return len(self.sites)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chain) and self.sites == other.sites

    def __hash__(self) -> int:
        return hash(self.sites)

    def __repr__(self) -> str:
        if len(set(self.sites)) == 1:
            return f"Chain({self.sites[0]!r}, {len(self)})"
        rest = f", … {len(self)} sites" if len(self) > 4 else ""
        return f"Chain([{', '.join(map(repr, self.sites[:4]))}{rest}])"


class OperatorsBySite(Sequence["Operator"]):
    """This sequence holds one operator per site, and builds each on first use.

    For each kind of site, `matrices` has the matrix or `errors` has the reason why there is none.
    """

    def __init__(self, chain: Chain, matrices: dict[Site, np.ndarray], errors: dict[Site, str]) -> None:
        self._chain, self._errors = chain, errors
        self._parts = {site: by_parity(site, matrix) for site, matrix in matrices.items()}
        self._built: dict[int, Operator] = {}

    def __len__(self) -> int:
        return len(self._chain)

    def __getitem__(self, index: Any) -> Any:
        length = len(self)
        if isinstance(index, slice):
            return [self[i] for i in range(length)[index]]
        index = checks.integer("a site index", index)
        if not -length <= index < length:
            raise IndexError(f"site {index} is out of range for a chain of {length} sites, counted from 0")
        index %= length
        if index not in self._built:
            if (site := self._chain.sites[index]) in self._errors:
                raise ValueError(f"site {index}: {self._errors[site]}")
            self._built[index] = Operator(self._chain, on_site(index, self._parts[site]))
        return self._built[index]

    def __iter__(self) -> Iterator[Operator]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return f"<one operator for each of {len(self)} sites>"


class Operator:
    """An `Operator` is a Hamiltonian or an observable. Start from `Chain.op`, and combine with ``+ - * / **``."""

    __slots__ = ("_chain", "_content")
    # This makes NumPy scalars on the left defer to the reflected methods.
    __array_ufunc__ = None

    def __init__(self, chain: Chain, content: Terms | tuple[Operator, Operator]) -> None:
        self._chain, self._content = chain, content

    @property
    def chain(self) -> Chain:
        """The operator acts on this chain."""
        return self._chain

    @property
    def _terms(self) -> Terms:
        # A sum holds just its two summands until its terms are needed, which makes `sum()` take linear time.
        if not isinstance(self._content, dict):
            self._content = _flatten(self)
        return self._content

    def dag(self) -> Operator:
        """Return the Hermitian conjugate."""
        return Operator(self.chain, flipped(self._terms, conjugate=True, transpose=True))

    def conj(self) -> Operator:
        """Return the operator whose matrix is the complex conjugate of this one's."""
        return Operator(self.chain, flipped(self._terms, conjugate=True, transpose=False))

    def transpose(self) -> Operator:
        """Return the operator whose matrix is the transpose of this one's."""
        return Operator(self.chain, flipped(self._terms, conjugate=False, transpose=True))

    def to_mpo(self, charge: Any = None) -> MatrixProductOperator:
        """Return a quimb MPO that remembers the chain: of NumPy arrays, or of block arrays in the sector `charge`."""
        sector = Sector(self.chain.sites, charge)
        return to_quimb(
            conserving(mpo_from_terms(self._terms, self.chain.sites), sector, self._terms), self.chain, sector
        )

    def to_sparse(self) -> scipy.sparse.csr_array:
        """Return the sparse matrix on the whole Hilbert space, with site 0 as the leftmost Kronecker factor."""
        return matrices.sparse_matrix(self._terms, Basis.of(Sector(self.chain.sites, None)))

    def to_dense(self) -> np.ndarray:
        """Return the matrix of `to_sparse` as a NumPy array."""
        size = dimension(self.chain.sites)
        fits_in_memory(16 * size**2, f"to_dense() on {len(self.chain)} sites", "use to_sparse() or to_mpo()")
        return self.to_sparse().toarray()

    def _coerce(self, other: Any) -> Operator | None:
        """Return `other` as an operator on this chain, or None if it is neither an operator nor a number."""
        if isinstance(other, Operator):
            if other.chain is not self.chain and other.chain != self.chain:
                raise ValueError(f"cannot combine operators of different chains: {self.chain!r} and {other.chain!r}")
            return other
        if checks.is_scalar(other):
            return Operator(self.chain, collect([((), checks.scalar("a coefficient", other))]))
        return None

    def __add__(self, other: Any) -> Operator:
        summand = self._coerce(other)
        return NotImplemented if summand is None else Operator(self.chain, (self, summand))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Operator:
        summand = self._coerce(other)
        return NotImplemented if summand is None else self + -summand

    def __rsub__(self, other: Any) -> Operator:
        return (-self).__add__(other)

    def __neg__(self) -> Operator:
        return self * -1

    def __pos__(self) -> Operator:
        return self

    def __mul__(self, other: Any) -> Operator:
        if checks.is_scalar(other):
            factor = checks.scalar("a coefficient", other)
            return Operator(self.chain, _finite(collect((term, factor * w) for term, w in self._terms.items())))
        if isinstance(other, TensorNetwork):
            raise TypeError("* multiplies operators and numbers: to apply an operator to a state, use operator @ state")
        if self._coerce(other) is None:
            return NotImplemented
        first, second = (merged_on_one_site(side._terms, self.chain.sites).items() for side in (self, other))
        products = ((*multiply(a, b), x * y) for (a, x), (b, y) in itertools.product(first, second))
        return Operator(self.chain, _finite(collect((term, sign * weight) for term, sign, weight in products)))

    def __matmul__(self, psi: MatrixProductState) -> MatrixProductState:
        """Return the MPS O|psi>, neither normalised nor compressed, with the same kind of arrays as `psi`."""
        if not isinstance(psi, MatrixProductState):
            advice = "multiply operators with *" if isinstance(psi, Operator) else "that of a result is result.state"
            raise TypeError(
                f"@ applies an operator to a quimb MatrixProductState, not to {type(psi).__name__}: {advice}"
            )
        return applied(mpo_from_terms(self._terms, self.chain.sites), psi)

    def __rmul__(self, other: Any) -> Operator:
        return self * other if checks.is_scalar(other) else NotImplemented

    def __truediv__(self, other: Any) -> Operator:
        return self * (1 / checks.scalar("a divisor", other)) if checks.is_scalar(other) else NotImplemented

    def __pow__(self, exponent: int) -> Operator:
        power = Operator(self.chain, {(): 1 + 0j})
        for _ in range(checks.integer("the power of an operator", exponent, least=0)):
            power = power * self
        return power

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self.chain, self._terms)

    def _summary(self) -> tuple[str, str]:
        count, shown = len(self._terms), itertools.islice(self._terms.items(), _TERMS_SHOWN)
        body = " + ".join(describe(term, weight, self.chain.sites) for term, weight in shown).replace("+ -", "- ")
        title = f"Operator with {count} term{'' if count == 1 else 's'} on {self.chain!r}"
        return title, (body or "0") + (" + …" if count > _TERMS_SHOWN else "")

    def __repr__(self) -> str:
        return "<{}: {}>".format(*self._summary())

    def _repr_html_(self) -> str:
        return "<b>{}</b><br><code>{}</code>".format(*map(html.escape, self._summary()))


def _finite(terms: Terms) -> Terms:
    if not all(map(cmath.isfinite, terms.values())):
        raise ValueError("a coefficient overflowed: it must be finite, and NaN and infinity are refused")
    return terms


def _flatten(root: Operator) -> Terms:
    """Add up a tree of sums, without recursion."""
    leaves, pending, seen = [], [root], set()
    while pending:
        node = pending.pop()
        # A sum that recurs, as in H = H + H, is added up only once.
        if isinstance(content := node._content, dict) or id(node) in seen:
            leaves.append(node._terms.items())
        else:
            seen.add(id(node))
            pending.extend(reversed(content))
    return _finite(collect(itertools.chain.from_iterable(leaves)))
