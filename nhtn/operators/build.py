"""The construction of a compact MPO from a sum of terms.

The chain is read from the left. The factors of a term that are still to come are its tail, and a matrix holds the
weight of every unfinished tail at every MPO bond index. Each site takes its own factors, the heads, off the tails, and
keeps only as many bond indices as the new matrix has independent columns.
"""

import numpy as np

from .checks import real_if_possible
from .elimination import independent_columns, without_rounding
from .memory import SMALLER_SITES, fits_in_memory
from .mpo import Mpo, blank, prune
from .repetition import repeating
from .sites import Site
from .symmetry import gradings
from .terms import Factor, Term, Terms, is_odd


def mpo_from_terms(terms: Terms, sites: tuple[Site, ...]) -> Mpo:
    starting: list[Terms] = [{} for _ in sites]
    for term, weight in terms.items():
        if term:
            # The Jordan–Wigner string of an odd term reaches back to site 0.
            starting[0 if is_odd(term) else term[0][0]][term] = weight

    arrays, grades = [], np.zeros(1, np.int64)
    tails: list[Term] = []
    weights, choose_mpo_indices = np.zeros((1, 0)), repeating(_choose_mpo_indices)
    for position, (site, leg, new) in enumerate(zip(sites, gradings(sites), starting)):
        fresh = real_if_possible(np.eye(len(weights), 1) * np.array(list(new.values()), complex))
        tails, table = _consume(position, site, [*tails, *new], np.hstack([weights, fresh]))
        moved = grades[:, None, None] + leg.charges[:, None] - leg.charges
        array, grades, weights = choose_mpo_indices(table, moved)
        arrays.append(array.copy())
    return Mpo(prune(Mpo(arrays).mirrored().arrays), terms.get((), 0)).mirrored()


def _consume(position: int, site: Site, tails: list[Term], weights: np.ndarray) -> tuple[list[Term], np.ndarray]:
    """Return the tails after this site, and table[left bond index, row, column, tail], whose tail 0 is empty."""
    numbers: dict[Term, int] = {(): 0}
    kinds: dict[tuple[Factor | None, bool], int] = {}
    targets, kind_of = np.empty((2, len(tails)), np.intp)
    for source, tail in enumerate(tails):
        head, rest = (tail[0][1], tail[1:]) if tail[0][0] == position else (None, tail)
        targets[source] = numbers.setdefault(rest, len(numbers))
        kind_of[source] = kinds.setdefault((head, is_odd(rest)), len(kinds))

    # The summands, the table, their magnitudes and the copies that rounding takes are held at once.
    needed = 4 * weights.nbytes * site.dim**2
    fits_in_memory(needed, f"the MPO at site {position}, which has {site.dim} states,", SMALLER_SITES)
    identity, signs = np.eye(site.dim), 1 - 2 * site.parity
    matrices = [(head.matrix if head else identity) * (signs if string else 1) for head, string in kinds]
    summands = weights.T[:, :, None, None] * np.reshape(matrices, (-1, 1, site.dim, site.dim))[kind_of]
    table = np.zeros((len(numbers), *summands.shape[1:]), summands.dtype)
    magnitude = np.zeros(table.shape)
    np.add.at(table, targets, summands)
    np.add.at(magnitude, targets, np.abs(summands))
    return list(numbers)[1:], real_if_possible(without_rounding(table, magnitude).transpose(1, 2, 3, 0))


def _choose_mpo_indices(table: np.ndarray, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return this site's array, the charge of each index of its right bond, and the new weights of the tails.

    Candidates for the indices are split by the charge `moved` so far. That turns sx·sx + sy·sy into sp·sm + sm·sp.
    """
    mpo_bond, dim, _, count = table.shape
    flat, moved = table.reshape(-1, count)[:, 1:], moved.ravel()
    rows, tail_of = flat.nonzero()
    distinct, grade_of = np.unique(moved[rows], return_inverse=True)
    codes, columns = np.unique(grade_of * count + tail_of, return_inverse=True)
    candidates = np.zeros((len(flat), 1 + len(codes)), table.dtype)
    candidates[: dim * dim, 0], candidates[rows, 1 + columns] = np.eye(dim).ravel(), flat[rows, tail_of]

    kept, sizes, coefficients = independent_columns(candidates)
    array = blank(mpo_bond - 1, dim, len(kept) - 1, table.dtype)
    array[:-1, :, :, :-1] = (candidates[:, kept] / sizes).reshape(mpo_bond, dim, dim, -1)
    array[:-1, :, :, -1] = table[..., 0]
    weights = np.zeros((count - 1, len(kept)), table.dtype)
    np.add.at(weights, codes % count, coefficients.T[1:])
    return array, np.r_[0, distinct[codes // count]][kept], weights.T
