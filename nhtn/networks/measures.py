"""Numbers that take one pass along the chain."""

import cmath
import math
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..blocks import BlockArray, Leg, qr
from ..blocks.mpo_tensor import MpoTensor
from ..blocks.ops import extend, fast_path, half_apply, merged, norm_outside, triangle
from ..blocks.placement import belongs_on_card, on_host, placed
from .block_mpo import BlockMpo, DirectedMpo
from .state import State, normalized

Number = TypeVar("Number", float, complex)

# A residual by pairs takes a fifth of QR's arithmetic, but three times the calls. From this size of tensor on, it wins.
_BYTES_WORTH_PAIRS = 3000
# The cost of the squared residual grows with the square of the MPO bond dimension, and that of QR with its cube.
_MPO_BOND_WORTH_SQUARES = 10
# A square this far above its rounding gives the residual to two digits.
_ABOVE_ROUNDING = 100


def finite(value: Number) -> Number:
    """Return `value`, or raise if it is not finite. A NaN would slip through the comparisons of error estimates."""
    if not cmath.isfinite(value):
        raise FloatingPointError("a state or an operator of this solve has entries that are not finite")
    return value


def edge(outer: Leg, mpo_bond: int = 1, mpo_index: int = 0) -> BlockArray:
    """Return the environment beyond an end of the chain, whose tensor has the bond `outer` there.

    It selects `mpo_index` on an MPO bond of size `mpo_bond`.
    """
    return BlockArray(np.eye(mpo_bond)[mpo_index], (outer, Leg([0] * mpo_bond, outer.group), outer.dual()))


def identities(state: State) -> list[MpoTensor]:
    return [MpoTensor.identity(tensor.legs[1]) for tensor in state.tensors]


def _contract(bra: State, mpo_tensors: Sequence[MpoTensor], ket: State) -> complex:
    environment = edge(ket.tensors[0].legs[0], mpo_tensors[0].legs[0].size)
    for upper, mpo_tensor, lower in zip(ket.tensors, mpo_tensors, bra.tensors):
        environment = extend(environment, mpo_tensor, placed(upper), lower)
    return finite(complex(environment.data[-1]))


def _memoised(function: Callable[..., complex]) -> Callable[..., complex]:
    """Cache each value of `function` for as long as all its arguments live.

    States and operators never change, and a search compares the same ones round after round.
    """
    known: WeakKeyDictionary = WeakKeyDictionary()

    @wraps(function)
    def memoised(*arguments: State | BlockMpo) -> complex:
        branch = known
        for argument in arguments[:-1]:
            branch = branch.setdefault(argument, WeakKeyDictionary())
        if arguments[-1] not in branch:
            branch[arguments[-1]] = function(*arguments)
        return branch[arguments[-1]]

    return memoised


@_memoised
def overlap(bra: State, ket: State) -> complex:
    return _contract(bra, identities(ket), ket)


@_memoised
def matrix_element(bra: State, operator: BlockMpo, ket: State) -> complex:
    return _contract(bra, operator.mpo_tensors, ket)


def residual(operator: BlockMpo, value: complex, state: State) -> float:
    """Return ‖(operator − value)|state>‖, by the cheapest of three methods that applies.

    Contracting its square loses half the digits, and so only serves where enough are left, and on the host.
    """
    is_large = max(tensor.data.nbytes for tensor in state.tensors) > _BYTES_WORTH_PAIRS
    is_wide = operator.has_long_terms and max(map(len, operator.arrays)) >= _MPO_BOND_WORTH_SQUARES
    if is_wide and is_large and not any(map(belongs_on_card, state.tensors)):
        square, rounding = fast_path("squared_norm", operator.minus(value, len(state)), state.tensors) or (0, 0)
        if square > _ABOVE_ROUNDING * rounding:
            return math.sqrt(square)
    if operator.has_long_terms or not is_large or 0 < state.centre < len(state) - 1:
        return _residual_by_qr(operator.minus(value), state)
    if state.centre:
        return _residual_by_pairs(operator.backward, value, state.mirrored())
    return _residual_by_pairs(operator.forward, value, state)


def spread(operator: BlockMpo, state: State) -> float:
    """Return the residual at the state's own mean value. For a Hermitian operator, that is the standard deviation."""
    return residual(operator, matrix_element(state, operator, state), state)


def _residual_by_qr(mpo_tensors: Sequence[MpoTensor], state: State) -> float:
    """Return ‖Wψ‖, by carrying along the chain only the R of each QR of Wψ, since the isometries keep the norm."""
    carry = edge(state.tensors[0].legs[0], 2)
    for mpo_tensor, tensor in zip(mpo_tensors, state.tensors):
        carry = triangle(half_apply(carry, mpo_tensor, placed(tensor)).unfuse(1), 2)
    return finite(float(np.linalg.norm(on_host(carry).to_dense()[:, -1])))


def _residual_by_pairs(side: DirectedMpo, value: complex, state: State) -> float:
    """Return the residual of an operator whose terms join only nearest neighbours, for a state centred on site 0.

    Such terms lead only to changes of two sites, and those that leave the state's left basis at different bonds are
    orthogonal, so that their squares add up (Hubig, Haegeman and Schollwöck, 2018).
    """
    parts, centre, bond = [], state.tensors[0], side.sites[0].legs[0]
    left = edge(centre.legs[0], bond.size, side.identity_behind(bond))
    for mpo_tensor, finished, following in zip(side.sites, side.finished, map(placed, state.tensors[1:])):
        identity, (isometry, rest) = side.identity_behind(mpo_tensor.legs[0]), qr(centre, 2)
        image = half_apply(left, finished, merged(centre, following, finished.legs[1]), identity)
        parts.append(norm_outside(isometry, image))
        left, centre = extend(left, mpo_tensor, isometry, isometry, identity), merged(rest, following)
    last = on_host(half_apply(left, side.finished[-1], centre)).data - value * on_host(centre).data
    parts.append(float(np.linalg.norm(last)))
    return finite(math.hypot(*parts))


def apply_mpo(mpo_tensors: Sequence[MpoTensor], state: State) -> State | None:
    """Apply an MPO exactly, and return the normalised state, or None if it vanishes. Its outer bonds have size one."""
    return found[0] if (found := image_of(mpo_tensors, state)) else None


def image_of(mpo_tensors: Sequence[MpoTensor], state: State) -> tuple[State, complex] | None:
    """Return the state of `apply_mpo`, and the logarithm of the factor that it lacks."""
    isometries, carry, log = [], edge(state.tensors[0].legs[0]), 0.0
    for mpo_tensor, tensor in zip(mpo_tensors, state.tensors):
        isometry, carry = qr(half_apply(carry, mpo_tensor, tensor).unfuse(1), 2)
        if not (size := carry.norm()):
            return None
        isometries.append(isometry)
        carry, log = carry / size, log + math.log(size)
    return State(isometries, len(isometries) - 1), log + cmath.log(carry.data.sum())


def distance(a: State, b: State) -> float:
    """Return the sine of the angle between two states, each with its centre at an end."""
    cosine = overlap(a, b)
    if (square := 1 - abs(cosine) ** 2) > 1e-11:
        return math.sqrt(square)
    # The overlap has no digits left, so add up what each isometry of `a` projects out of `b`.
    if a.centre != len(a) - 1:
        a, b = a.mirrored(), b.mirrored()
    b = b if b.centre == 0 else normalized(b.mirrored().tensors).mirrored()
    parts, carry = [], edge(b.tensors[0].legs[0])
    for isometry, mpo_tensor, tensor in zip(a.tensors, identities(b), b.tensors):
        parts.append(norm_outside(isometry, half_apply(carry, mpo_tensor, tensor)))
        carry = extend(carry, mpo_tensor, tensor, isometry)
    return math.hypot(*parts)
