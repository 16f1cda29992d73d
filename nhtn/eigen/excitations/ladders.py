"""Overlaps and matrix elements between the states O_j|ψ>, for on-site operators O_j and a small dense MPS.

Environments are stacks [MPO bond, bra bond, number, ket bond], so that each step is one large product. In the shapes
below, w is an MPO bond, k a site, a and b are MPS bonds, m and n count within a stack, and a prime marks the bra.
"""

from collections.abc import Sequence

import numpy as np

from ...operators.mpo import Mpo

# Ladders hold a stack of on-site matrices for each site.
Ladders = Sequence[np.ndarray]


def projected(
    parts: Sequence[Mpo], arrays: list[np.ndarray], families: Sequence[Ladders], strings: Ladders, reach: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return <O_i ψ|O_j ψ> and <O_i ψ|A − <A>|O_j ψ> for each family, on sites within `reach` of each other.

    `parts` holds the Hermitian part of A and any anti-Hermitian one. For each, one triangle gives the whole matrix.

    Each O_j carries the diagonal `strings` to its left. No two families may add the same charge: their bras then share
    their arrays without meeting, and one pass serves all.
    """
    bras = []
    for stacks in zip(*families):
        bras.append(np.zeros_like(max(stacks, key=len)))
        for stack in stacks:
            bras[-1][: len(stack)] += stack
    kets = [np.concatenate(stacks) for stacks in zip(*families)]
    even, *others = (_upper_triangles(part, arrays, bras, kets, strings, reach) for part in parts)
    odd = others[0] * np.array([0, 1])[:, None, None] if others else 0
    upper, lower = even + odd, even - odd

    counts = np.array([[len(stack) for stack in family] for family in families])
    is_own = np.arange(counts.max()) < counts[:, :, None]
    owners, matrices = np.tile(np.arange(len(counts)), len(arrays)).repeat(counts.T.ravel()), []
    for number, mask in enumerate(is_own):
        rows, columns = mask[is_own.any(axis=0)], owners == number
        above, below = (both[:, rows][:, :, columns] for both in (upper, lower))
        norms, costs = np.triu(above) + np.triu(below, 1).conj().swapaxes(1, 2)
        matrices.append((norms, costs))
    return matrices


def _applied(stack: np.ndarray, array: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """Contract a stack with an MPO tensor [w, k', k, w'] and ket[k, a, b], giving [w', (k', a'), (n, b)]."""
    (mpo_bond, dim, _, following), before = array.shape, stack.shape[1]
    grown = stack.reshape(-1, ket.shape[1]) @ ket
    # A real operator acts on the real and imaginary parts side by side, at half the cost.
    flat = grown.reshape(dim * mpo_bond, -1).view(grown.dtype if array.dtype.kind == "c" else float)
    mixed = array.transpose(3, 1, 2, 0).reshape(following * dim, -1) @ flat
    return mixed.view(np.promote_types(mixed.dtype, grown.dtype)).reshape(following, dim * before, -1)


def _closed(bra: np.ndarray, applied: np.ndarray, after: int) -> np.ndarray:
    """Contract what `_applied` gave with bra[k', a', b'], giving a stack with bonds of size `after`.

    Either of the two may hold a stack in its last leg.
    """
    closed = bra.reshape(-1, bra.shape[2]).conj().T @ applied
    return closed.reshape(len(applied), after, -1, after)


def _upper_triangles(
    mpo: Mpo, arrays: list[np.ndarray], bras: Ladders, kets: Ladders, strings: Ladders, reach: int
) -> np.ndarray:
    """Return the overlaps and the matrix elements less the mean, where the bra's site is not after the ket's."""
    operator, rights = mpo.spread().arrays, [np.array([0.0, 1]).reshape(2, 1, 1, 1)]
    mirrored = [np.ascontiguousarray(site.transpose(1, 2, 0)) for site in arrays]
    for array, site in zip(reversed(operator), reversed(mirrored)):
        rights.append(_closed(site, _applied(rights[-1], array.swapaxes(0, 3), site), site.shape[2]))
    mean = rights.pop()[0].item()
    rows, columns = (np.cumsum([0, *map(len, ladders)]).tolist() for ladders in (bras, kets))
    both = np.zeros((2, rows[-1], columns[-1]), np.result_type(*rights, *arrays, *operator))
    # Entry 0 of the stack has no operator in its bra yet.
    stack = np.array([1.0, 0]).reshape(2, 1, 1, 1)
    for j, (array, back, right) in enumerate(zip(operator, mirrored, reversed(rights))):
        (dim, after, before), site = back.shape, arrays[j].swapaxes(0, 1)
        first, here = rows[max(j - reach, 0)], slice(columns[j], columns[j + 1])
        signed, count = site * strings[j][:, None, None], rows[j] - first
        applied = _applied(stack, array, signed)
        parts = [_closed(signed, applied[:, :, :after], after)]
        if len(kets[j]):
            flat = site.reshape(dim, -1)
            bra = (bras[j] @ flat).transpose(1, 2, 0).reshape(dim, before, -1)
            ket = (kets[j] @ flat).reshape(-1, dim, before, after)
            ahead = _applied(right, array.swapaxes(0, 3), ket.transpose(1, 3, 0, 2).reshape(dim, after, -1))
            opened = stack[:, :, stack.shape[2] - count :]
            both[:, first : rows[j], here] = _joined(opened, _closed(back, ahead, before))
            both[:, rows[j] : rows[j + 1], here] = _on_one_site(stack[:, :, 0], bra, ahead)
            parts.append(_closed(bra, applied[:, :, :after], after))
        if count:
            parts.insert(1, _closed(site, applied[:, :, -count * after :], after))
        stack = np.concatenate(parts, axis=2)
    both[1] -= mean * both[0]
    return both


def _joined(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the overlaps and matrix elements from a left and a right stack that meet at a bond."""
    terms = left.swapaxes(1, 2).reshape(len(left), left.shape[2], left.shape[1] ** 2)
    return _without_and_with(terms, right.transpose(0, 1, 3, 2).reshape(len(right), -1, right.shape[2]))


def _on_one_site(left: np.ndarray, bra: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Return the overlaps and matrix elements where the operators of bra and ket act on the same site.

    The arguments are left[w, a', a], a stack bra[k', a', (b', m)] and ahead[w, (k', b'), (n, a)].
    """
    (mpo_bond, before, _), (_, size, width) = left.shape, ahead.shape
    opened = (bra.swapaxes(1, 2).reshape(-1, before).conj() @ left).reshape(mpo_bond, size, -1, before)
    terms = opened.swapaxes(1, 2).reshape(mpo_bond, -1, size * before)
    closings = ahead.reshape(mpo_bond, size, width // before, before).swapaxes(2, 3)
    return _without_and_with(terms, closings.reshape(mpo_bond, size * before, -1))


def _without_and_with(terms: np.ndarray, closings: np.ndarray) -> np.ndarray:
    """Return the product of two environments without the operator, and with it.

    The first takes the MPO bond index that holds the identity on each side, and the second sums over all of them.
    """
    return np.array([terms[0] @ closings[-1], (terms @ closings).sum(axis=0)])
