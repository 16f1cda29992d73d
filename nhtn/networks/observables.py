"""Expectation values of many operators in one pass.

Terms that begin alike share an MPO bond index of one environment, which is closed against the plain overlap from the
right wherever a term ends. A density profile then costs O(L), and a correlation matrix O(L²).
"""

import cmath
import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from quimb.tensor import MatrixProductOperator, MatrixProductState, TensorNetwork

from ..blocks import BlockArray, Leg
from ..blocks.mpo_tensor import MpoTensor
from ..blocks.ops import extend
from ..operators import Operator, Site
from ..operators.exchange import check_dimensions, from_quimb
from ..operators.hamiltonian import Hamiltonian
from ..operators.mpo import Mpo
from ..operators.terms import Factor, Term, is_hermitian, is_odd
from .exchange import as_state
from .measures import edge
from .state import State, comparable

# This keeps the environment of a correlation matrix within memory at large bonds.
_MOST_ENTRIES = 2e7
# A step is a site's MPO tensor, with what ends there: its bond index, the term or MPO, its charge and its log weight.
_Step = tuple[MpoTensor, list[tuple[int, Hashable, int, float]]]


@dataclass(eq=False)
class _Node:
    """A `_Node` stands for the terms that agree up to a site, or for a bond index of an MPO.

    A branch is the next site's factor, if any, and whether a Jordan–Wigner string follows. The node of an MPO has
    `blocks` in place of branches. `ending` is the term or the MPO that is complete here.
    """

    branches: dict[tuple[Factor | None, bool], "_Node"] = field(default_factory=dict)
    blocks: list[tuple[np.ndarray, "_Node"]] = field(default_factory=list)
    ending: Hashable = None

    def matrices(self, site: Site) -> Iterator[tuple[np.ndarray, "_Node"]]:
        yield from self.blocks
        for (factor, string), child in self.branches.items():
            yield (factor.matrix if factor else np.eye(site.dim)) * (1 - 2 * site.parity * string), child


def _graph(mpo: Mpo) -> _Node:
    """Return the root of a graph with one node for each bond index of `mpo`."""
    nodes = [_Node(ending=mpo)]
    for array in reversed(mpo.to_open_chain()):
        nodes = [
            _Node(blocks=[(row[..., v], node) for v, node in enumerate(nodes) if row[..., v].any()]) for row in array
        ]
    return nodes[0]


def _tree(terms: Iterable[Term]) -> _Node:
    """Return the root of a tree in which terms share their nodes for as long as they agree."""
    root = _Node()
    identities = [root]
    for term in terms:
        string, factors = is_odd(term), dict(term)
        start = 0 if string else term[0][0]
        while len(identities) <= start:
            identities.append(identities[-1].branches.setdefault((None, False), _Node()))
        node = identities[start]
        for position in range(start, term[-1][0] + 1):
            factor = factors.get(position)
            string ^= bool(factor and factor.odd)
            node = node.branches.setdefault((factor, string), _Node())
        node.ending = term
    return root


def expect(ops: Any, ket: MatrixProductState, bra: MatrixProductState | None = None) -> Any:
    """Return <bra|O|ket> / <bra|ket> for an operator or a quimb MPO, or for any nesting of them, in the same shape.

    The states are quimb MPS of NumPy or block arrays, and need not be normalised. Give `bra` as a ket: it is
    conjugated here. Without it, the values are real if every O is Hermitian.
    """
    if bra is None:
        return expectation_values(ops, as_state(ket, "ket"))
    right, left = as_state(ket, "ket"), as_state(bra, "bra")
    check_dimensions([tensor.shape[1] for tensor in left.tensors], [tensor.shape[1] for tensor in right.tensors], "bra")
    return expectation_values(ops, *comparable(right, left))


def expectation_values(
    ops: Any,
    ket: State,
    bra: State | None = None,
    gauge: Sequence[np.ndarray] | None = None,
    space: Hamiltonian | None = None,
) -> Any:
    """Return <bra|S⁻¹ O S|ket> / <bra|ket> for each O of `ops`, with S = exp(gauge) on every site.

    The states belong to `space`, if that is given.
    """
    observables = Observables(ops, [tensor.shape[1] for tensor in ket.tensors], space)
    values = observables.values(ket, bra, gauge)
    return observables.nested(values.real if bra is None and observables.are_hermitian else values)


class Observables:
    """`Observables` holds any nesting of operators and MPOs, checked against sites of the dimensions `dims`.

    `found` lists them in order, without the nesting.
    """

    def __init__(self, ops: Any, dims: Sequence[int], space: Hamiltonian | None) -> None:
        self.found: list[Operator | Mpo] = []
        self._shape = _gather(ops, self.found)
        self._last_steps: tuple[Any, list[list[_Step]]] | None = None
        self._operators = [x for x in self.found if isinstance(x, Operator)]
        self._mpos = [x for x in self.found if isinstance(x, Mpo)]
        chains = list({id(operator.chain): operator.chain for operator in self._operators}.values())
        for chain in chains:
            if not (space.accepts(chain) if space else chain == chains[0]):
                other = f"the state's {space.chain!r}" if space else repr(chains[0])
                raise ValueError(f"the operator acts on {chain!r}, a different chain from {other}")
        self.sites = chains[0].sites if chains else tuple(Site(dim) for dim in dims)
        for expected in [site.dim for site in self.sites], *(mpo.dims for mpo in self._mpos):
            check_dimensions(dims, expected, "the state")

    @cached_property
    def are_hermitian(self) -> bool:
        return all(is_hermitian(op._terms) for op in self._operators) and all(x.is_hermitian() for x in self._mpos)

    def norm_bounds(self) -> np.ndarray:
        """Return for each operator the sum of the norms of its terms. An MPO counts as a term on every site."""

        def bound(x: Operator | Mpo) -> float:
            if isinstance(x, Mpo):
                return x.norm() * math.sqrt(len(x)) + abs(x.constant)
            return sum(abs(w) * math.prod(norm_of(factor) for _, factor in term) for term, w in x._terms.items())

        return np.array([bound(x) for x in self.found], float)

    def values(self, ket: State, bra: State | None = None, gauge: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """Return the complex expectation values, in the order of `found`.

        On a doubled chain, each operator multiplies from the left.
        """
        elements, overlap = self.matrix_elements(bra or ket, ket, gauge)
        if overlap == 0:
            raise ZeroDivisionError(
                "the bra and the ket are orthogonal, as in different sectors or at an exceptional point"
            )
        return elements / overlap

    def matrix_elements(
        self, bra: State, ket: State, gauge: Sequence[np.ndarray] | None = None
    ) -> tuple[np.ndarray, complex]:
        """Return <bra|S⁻¹ O S|ket> for each operator, and <bra|ket>. The two states may differ in their charge."""
        closings, added = _closings(bra, ket)
        known: dict[Hashable, complex] = defaultdict(complex, {(): complex(closings.pop().data.sum())})
        max_mpo_bond = int(_MOST_ENTRIES / max(1, *(closing.data.size for closing in closings)))
        for steps in self._steps([tensor.legs[1] for tensor in ket.tensors], gauge, max_mpo_bond):
            environment = edge(ket.tensors[0].legs[0])
            for (mpo_tensor, endings), upper, lower, closing in zip(steps, ket.tensors, bra.tensors, closings[::-1]):
                environment = extend(environment, mpo_tensor, upper, lower)
                values = _close(environment, closing) if endings else np.zeros(0)
                for index, ending, charge, log in endings:
                    if charge == added and values[index]:
                        known[ending] += cmath.exp(log + cmath.log(values[index]))
        sums = [
            known[x] if isinstance(x, Mpo) else sum(w * known[term] for term, w in x._terms.items()) for x in self.found
        ]
        return np.array(sums, complex), known[()]

    def _steps(self, legs: list[Leg], gauge: Sequence[np.ndarray] | None, max_mpo_bond: int) -> list[list[_Step]]:
        """Return the steps along the chain for each batch of terms and each MPO, and keep them for the next call."""
        batches = list(_batches(self._terms, max_mpo_bond))
        key = (
            [leg.charges.tobytes() for leg in legs],
            legs[0].group,
            [len(x) for x in batches],
            [x.tobytes() for x in gauge or ()],
        )
        if not (last := self._last_steps) or last[0] != key:
            roots = itertools.chain(map(_tree, batches), map(_graph, self._mpos))
            last = self._last_steps = key, [list(_walk(root, self.sites, legs, gauge)) for root in roots]
        return last[1]

    @cached_property
    def _terms(self) -> list[Term]:
        return sorted({term: None for op in self._operators for term in op._terms if term}, key=lambda x: x[0][0])

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The shape is that of the nesting, or None if its rows differ in length."""
        nested = self.nested(np.zeros(len(self.found)))
        return None if isinstance(nested, list) else nested.shape

    def nested(self, values: np.ndarray) -> Any:
        """Arrange `values` as the operators were given: in an array, or in lists where rows differ in length."""
        try:
            return values[np.array(self._shape, int)]
        except ValueError:
            return _ragged(self._shape, values)


@lru_cache(maxsize=256)
def norm_of(factor: Factor) -> float:
    return float(np.linalg.norm(factor.matrix, 2))


def _gather(ops: Any, found: list[Operator | Mpo]) -> Any:
    """Append the operators to `found`, and return their positions there, nested as they were."""
    if isinstance(ops, Operator | MatrixProductOperator):
        found.append(ops if isinstance(ops, Operator) else from_quimb(ops))
        return len(found) - 1
    if isinstance(ops, str | Mapping | TensorNetwork) or not isinstance(ops, Iterable):
        raise TypeError(
            f"expected operators or MPOs, such as chain.op('n') or a nested list of them, not {type(ops).__name__}"
        )
    return [_gather(entry, found) for entry in ops]


def _ragged(shape: Any, values: np.ndarray) -> Any:
    return [_ragged(entry, values) for entry in shape] if isinstance(shape, list) else values[shape]


def _closings(bra: State, ket: State) -> tuple[list[BlockArray], int]:
    """Return the overlaps of ever more sites from the right, and the charge that a term must add to reach the bra."""
    ends, group = (bra.tensors[-1].legs[2], ket.tensors[-1].legs[2]), ket.tensors[0].group
    added = int(group.wrap(ends[1].charges[0] - ends[0].charges[0]))
    closings = [BlockArray(np.ones(1), (ends[0], Leg([added], group), ends[1].dual()))]
    for upper, lower in zip(ket.mirrored().tensors, bra.mirrored().tensors):
        closings.append(extend(closings[-1], MpoTensor.identity(upper.legs[1], -added), upper, lower))
    return closings, added


def _walk(
    root: _Node, sites: Sequence[Site], legs: Sequence[Leg], gauge: Sequence[np.ndarray] | None
) -> Iterator[_Step]:
    mpo_indices = [(root, 0, 0.0)]
    for i, (site, leg) in enumerate(zip(sites, legs)):
        mpo_indices, mpo_tensor = _advance(mpo_indices, site, leg, np.zeros(leg.size) if gauge is None else gauge[i])
        if not mpo_indices:
            return
        yield (
            mpo_tensor,
            [(k, node.ending, charge, log) for k, (node, charge, log) in enumerate(mpo_indices) if node.ending],
        )


def _batches(terms: list[Term], max_mpo_bond: int) -> Iterable[list[Term]]:
    """Yield the terms in batches that each need an MPO bond of about `max_mpo_bond` at most."""
    batch: list[Term] = []
    beginnings: set[Term] = set()
    for term in terms:
        beginnings.add(term[:-1])
        batch.append(term)
        if len(beginnings) >= max_mpo_bond:
            yield batch
            batch, beginnings = [], set()
    yield batch


def _advance(
    mpo_indices: list[tuple[_Node, int, float]], site: Site, leg: Leg, gauge: np.ndarray
) -> tuple[list[tuple[_Node, int, float]], MpoTensor]:
    """Return the MPO bond indices after this site, and the MPO tensor that leads to them from `mpo_indices`.

    Each is a node, the charge moved so far, and the logarithm of a weight that is kept aside against overflow.
    """
    numbers: dict[tuple[_Node, int], int] = {}
    entries, values, logs = [], [], []
    # A doubled site also has the index of the bra, which stays as it is.
    width = leg.size // site.dim
    for source, (node, charge, log) in enumerate(mpo_indices):
        for own, child in node.matrices(site):
            for (out, taken), bra in itertools.product(zip(*own.nonzero()), range(width)):
                row, column = out * width + bra, taken * width + bra
                moved = int(leg.group.wrap(charge + leg.charges[row] - leg.charges[column]))
                entries.append((source, row, column, numbers.setdefault((child, moved), len(numbers))))
                values.append(own[out, taken])
                logs.append(log + gauge[column] - gauge[row])
    table, peaks = np.array(entries, np.int64).reshape(-1, 4).T, np.full(len(numbers), -np.inf)
    np.maximum.at(peaks, table[3], logs)
    legs = (
        Leg([charge for _, charge, _ in mpo_indices], leg.group),
        leg,
        Leg([charge for _, charge in numbers], leg.group),
    )
    mpo_tensor = MpoTensor.from_entries(table, np.array(values) * np.exp(logs - peaks[table[3]]), legs)
    return [(node, charge, peak) for (node, charge), peak in zip(numbers, peaks)], mpo_tensor


def _close(environment: BlockArray, closing: BlockArray) -> np.ndarray:
    """Return for each MPO bond index its contraction with the overlap from the right, if their charges fit."""
    values, charge = np.zeros(environment.shape[1], complex), int(closing.legs[1].dual().charges[0])
    if (block := environment.transpose([1, 0, 2]).blocks(1).get(charge)) is not None:
        values[environment.legs[1].charges == charge] = block @ closing.data
    return values
