"""From a Hamiltonian or a Lindbladian in list form to its `Drive`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..operators import Chain, Operator
from ..operators.build import mpo_from_terms
from ..operators.exchange import to_quimb
from ..operators.hamiltonian import Hamiltonian
from ..operators.list_form import Piece
from ..operators.mpo import Mpo
from ..runs.limits import check_duration
from ..transforms import Lindbladian
from .coefficients import evaluated
from .drive import Drive, Part


def _unrelated() -> Iterator[complex]:
    """Yield fixed weights that satisfy no relation, so that a sum with them has only the symmetries of every term."""
    return (complex(1 + math.sqrt(2) * n % 1, math.sqrt(3) * n % 1) for n in itertools.count(1))


def _operators(pieces: Sequence[Piece], charge: Any, chain: Chain | None) -> tuple[list[Any], Chain]:
    """Return the checked pieces, all as operators or all as MPOs, and their chain."""
    known = (getattr(piece.operator, "chain", None) for piece in pieces)
    chain, spaces = chain or next(filter(None, known), None), []
    for piece in pieces:
        try:
            spaces.append(Hamiltonian.of(piece.operator, charge, chain))
        except ValueError as error:
            raise ValueError(f"{piece.name}: {error}") from None
        chain = spaces[-1].chain
    assert chain
    return [x.operator if all(y.operator for y in spaces) else x.mpo for x in spaces], chain


def _summed(operators: Sequence[Any], weights: Any) -> Any:
    first, *others = (x.scaled(w) if isinstance(x, Mpo) else complex(w) * x for x, w in zip(operators, weights))
    return sum(others, first)


def _first_non_hermitian(pieces: Sequence[Piece], operators: Sequence[Any], drive: Drive) -> float | None:
    """Return a time at which the sum of the pieces is not Hermitian, if there is any."""
    for time in drive.telling_times():
        weights = [evaluated(x.name, x.coefficient, np.array([time]))[0] if x.coefficient else 1 for x in pieces]
        total = _summed(operators, weights)
        if not (total if isinstance(total, Mpo) else mpo_from_terms(total._terms, total.chain.sites)).is_hermitian():
            return time
    return None


def driven_hamiltonian(
    pieces: Sequence[Piece], charge: Any, chain: Chain | None, times: np.ndarray, tol: float
) -> tuple[Hamiltonian, Drive, bool]:
    """Return a fixed H with the symmetries of the driven one, the drive of −iH(t), and whether H(t) is Hermitian."""
    operators, chain = _operators(pieces, charge, chain)
    total = _summed(operators, _unrelated())
    if charge is None:
        charge = next((x.operator.charge for x in pieces if getattr(x.operator, "charge", None) is not None), None)
    space = Hamiltonian.of(total if isinstance(total, Operator) else to_quimb(total.compressed(), chain), charge, chain)
    check_duration("times", times[-1], space)
    drive = Drive([(_summed([x], [-1j]), piece, None) for x, piece in zip(operators, pieces)], times, tol)
    return space, drive, _first_non_hermitian(pieces, operators, drive) is None


def fixed_like(L: Lindbladian) -> Lindbladian:
    """Return a Lindbladian that does not depend on time, and has the symmetries that L has at all times."""
    weights = _unrelated()

    def generic(pieces: Sequence[Piece]) -> Operator:
        return _summed([x.operator for x in pieces], [next(weights) if x.coefficient else 1 for x in pieces])

    if not L._is_driven:
        return L
    # A conserved charge of a Hermitian sum is one of every piece and its adjoint.
    half = _summed([x.operator for x in L._pieces], weights)
    return Lindbladian(half + half.dag(), [*map(generic, L._jump_pieces)])


def drive_of(L: Lindbladian, times: np.ndarray, tol: float, has_jumps: bool = True) -> Drive:
    """Return the drive of L; or without jumps, that of the drift K = −iH − Σ J†J/2 on vectors."""
    check_duration("times", times[-1], fixed_like(L))
    one, parts = L._pieces[0].operator ** 0, list[tuple[Part, Piece | None, Piece | None]]()
    for piece in L._pieces:
        drift = -1j * piece.operator
        parts.append(([(drift, one), (one, -drift.dag())] if has_jumps else drift, piece, None))
    for first, second in (pair for jump in L._jump_pieces for pair in itertools.product(jump, jump)):
        drift = -0.5 * second.operator.dag() * first.operator
        pairs = [(drift, one), (one, drift.dag()), (first.operator, second.operator)]
        parts.append((pairs if has_jumps else drift, first, second))
    drive = Drive(parts, times, tol)
    if (time := _first_non_hermitian(L._pieces, [x.operator for x in L._pieces], drive)) is not None:
        raise ValueError(
            f"a Lindbladian needs a Hermitian H, but its pieces do not add up to one at t = {time:.6g}: beside "
            "[A, f], give [A.dag(), the conjugate of f]"
        )
    return drive
