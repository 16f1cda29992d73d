"""The operations that sweeps need, and the choice of the back end that performs them.

`plain` does them in NumPy, and `compiled` with numba kernels. The plain one takes over if numba is switched off or
fails to compile, and is the one that runs on a graphics card. Arrays of three legs have zero flux, and outer legs that
are grouped by charge, as factorizations leave them. They are named as in this diagram:

        ┌── a ── ket ── b ──┐
        │         │ k       │
      left ─ w ── W ── w' ─ right        left[a', w, a]    right[b', w', b]
        │         │ k'      │            ket[a, k, b]      bra[a', k', b']
        └── a' ─ bra ── b' ─┘
"""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numba
import numpy as np

from . import devices, placement, plain
from .array import BlockArray
from .charges import Leg
from .factorize import checked_cut
from .metrics import Metric, PairNorm, Split
from .mpo_tensor import MpoTensor
from .network import LocalNetwork


def _plain_because(reason: str) -> ModuleType:
    warnings.warn(f"nhtn runs on plain NumPy, which is many times slower: {reason}.", stacklevel=1)
    return plain


def _fastest() -> ModuleType:
    if vars(numba.config)["DISABLE_JIT"]:
        return _plain_because("NUMBA_DISABLE_JIT is set")
    try:
        return importlib.import_module(".compiled", __package__)
    except Exception as error:
        return _plain_because(f"its kernels did not compile ({error.__cause__ or error!r})")


_back_end = _fastest()


@contextmanager
def using_plain() -> Iterator[None]:
    """Use the plain back end meanwhile, in every thread. It has bounds checks, and a debugger can step through it."""
    global _back_end
    before, _back_end = _back_end, plain
    try:
        yield
    finally:
        _back_end = before


def _perform(name: str, *arguments: Any) -> Any:
    """Call the operation `name` on the card if one is in use and the operands belong there, and else on the host."""
    if (
        devices.current() == devices.GPU
        and (found := placement.run_on_card(getattr(plain, name), arguments)) is not None
    ):
        return found
    return _on_host(name, *arguments)


def _where_it_lies(array: BlockArray, name: str, *arguments: Any) -> Any:
    """Call the operation `name` on the device that holds `array`."""
    return getattr(plain, name)(*arguments) if devices.is_on_card(array.data) else _on_host(name, *arguments)


def _on_host(name: str, *arguments: Any) -> Any:
    """Call the operation `name` of the back end, and fall back to the plain one if a kernel fails to compile.

    Most kernels compile on first use, so that can happen at any time. No operation changes its input, so it is safe to
    call it again.
    """
    global _back_end
    back_end = _back_end
    if devices.current() == devices.GPU:
        arguments = placement.moved(arguments, devices.on_host)
    try:
        return getattr(back_end, name)(*arguments)
    except back_end.UNAVAILABLE as error:
        _back_end = _plain_because(f"its kernels did not compile ({error.__cause__!r})")
        return getattr(plain, name)(*arguments)


def qr(array: BlockArray, cut: int) -> tuple[BlockArray, BlockArray]:
    """Return the QR factors: an isometry of zero flux on the first `cut` legs, and the rest."""
    return _perform("qr", array, checked_cut(array, cut))


def triangle(array: BlockArray, cut: int) -> BlockArray:
    """Return the second factor of `qr` alone, at half the cost."""
    return _perform("triangle", array, cut)


def split(
    array: BlockArray, cut: int, max_bond: int, cutoff: float, min_bond: int = 1, guide: BlockArray | None = None,
    is_full: bool = False,
) -> tuple[BlockArray, BlockArray, float]:  # fmt: skip
    """Return the U of a truncated `svd`, U† times the array, and the discarded share.

    U may come from a `guide` with the same rows and type instead, whose own discarded share is then returned.
    `is_full` is a hint that `max_bond` will decide, and not the cutoff.
    """
    return _perform("split", array, cut, max_bond, cutoff, min_bond, guide or array, is_full)


def mirrored(array: BlockArray) -> BlockArray:
    """Return the array with its two outer legs swapped."""
    return _where_it_lies(array, "mirrored", array)


def merged(first: BlockArray, second: BlockArray, middle: Leg | None = None) -> BlockArray:
    """Return first[x, k, y] second[y, l, z], where the leg `middle` fuses k and l.

    The first factor may be a matrix [x, y], which needs no `middle`.
    """
    return _perform("merged", first, second, middle or second.legs[1])


def norm_outside(isometry: BlockArray, pair: BlockArray) -> float:
    """Return ‖(1 − UU†)θ‖, for the isometry U[x, k, y] and θ[x, k, z] or a `merged` θ[x, (k, l), z]."""
    return _perform("norm_outside", isometry, pair)


def half_apply(left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray, identity: int = -1) -> BlockArray:
    """Contract left, W and ket, which leaves the legs a', (k', w') and b.

    `identity` may name an MPO bond index w at which `left` holds the identity matrix, to save a product.
    """
    return _perform("half_apply", left, mpo_tensor, ket, identity)


def extend(left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray, bra: BlockArray, identity: int = -1) -> BlockArray:
    """Contract left, W, ket and the conjugate of bra into the next environment, with the legs b', w' and b."""
    return _perform("extend", left, mpo_tensor, ket, bra, identity)


def expanded(
    left: BlockArray, mpo_tensor: MpoTensor, pair: BlockArray, ends: tuple[int, int], identity: int, amplitude: float
) -> BlockArray:
    """Return the enlarged tensor of a subspace expansion (Hubig et al., 2015), which can guide a `split`.

    That is `half_apply` on the first site of pair[a, k, l, b], with the legs a', k' and w', followed by any that run
    over l and b. Of the two MPO bond indices w' in `ends`, the first stays as it is and the second is dropped. Each of
    the others is scaled so that its largest entry is `amplitude`.
    """
    return _perform("expanded", left, mpo_tensor, pair, ends, identity, amplitude)


def apply(network: LocalNetwork, vector: np.ndarray) -> np.ndarray:
    """Apply the effective operator of `network` to a flat vector."""
    return _where_it_lies(network.ket, "apply", network, vector)


def diagonal(network: LocalNetwork) -> np.ndarray:
    """Return the diagonal of the effective operator of `network`, without the penalties."""
    return _where_it_lies(network.ket, "diagonal", network)


def qr_with_logs(array: BlockArray, row_logs: np.ndarray) -> tuple[BlockArray, BlockArray, np.ndarray]:
    """Factorize the array after weighting its first legs by exp(`row_logs`), which may lie outside the range of floats.

    Return the isometry, the rest, and the logarithm of a factor for each row of the rest. Each block keeps its own,
    so that none overflows or is lost in the rounding of another.
    """
    weighted, logs = _on_host("weigh_rows", array, row_logs)
    isometry, rest = qr(weighted, row_logs.ndim)
    rows = array._halves(row_logs.ndim)[0]
    return isometry, rest, logs[(rest.legs[0].charges[:, None] == rows).argmax(axis=1)]


def carried(metric: Metric, tensor: BlockArray, site_logs: np.ndarray) -> Metric:
    """Return the metric of the last leg of tensor[bond, site, bond], from that of its first."""
    return _on_host("carried", metric, tensor, site_logs)


def split_in_norms(pair: BlockArray, norms: Sequence[PairNorm], max_bond: int, cutoff: float, min_bond: int) -> Split:
    """Split a unit pair so that what is discarded is small in the plain norm and in all `norms`.

    The basis grows vector by vector, which a card would not make faster, so this and its metrics stay on the host.
    """
    return _on_host("split_in_norms", pair, norms, max_bond, cutoff, min_bond)


def fast_path(name: str, *arguments: Any) -> Any:
    """Run a whole algorithm in one compiled call, or return None, after which the caller runs its general version.

    `compiled.local_solves` has the Krylov methods on a `LocalNetwork`, and `compiled.squares` a norm. Both are for
    the host.
    """
    return _on_host("fast_path", name, *arguments)
