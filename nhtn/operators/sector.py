"""The part of the Hilbert space in which a problem is solved."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..blocks import pack, unpack
from . import checks
from .build import mpo_from_terms
from .mpo import Mpo
from .sites import Site
from .symmetry import channel_charges, site_charges, unmixed
from .terms import Term, Terms, describe

# With several charges the partial sums can run into millions; those near the uniform filling are enough.
_MOST_PARTIAL_SUMS = 4096


class Sector:
    """The states of total charge `charge`, or all states. `local` and `total` are packed, and zero for all states."""

    def __init__(self, sites: Sequence[Site], charge: Any) -> None:
        self.sites = tuple(sites)
        if charge is None:
            self.charge, self.vectors = None, [np.zeros((site.dim, 1), np.int64) for site in sites]
        else:
            self.vectors = site_charges(sites)
            self.charge = _components(charge, self.vectors[0].shape[1])
        self.local = [pack(vectors) for vectors in self.vectors]
        target = np.array(self.charge or (0,), dtype=object)
        lows = np.cumsum([np.zeros(len(target), int), *(vectors.min(axis=0) for vectors in self.vectors)], axis=0)
        highs = np.cumsum([0 * lows[0], *(vectors.max(axis=0) for vectors in self.vectors)], axis=0)
        if (lows[-1] <= target).all() and (target <= highs[-1]).all():
            self.total = int(pack(target))
            filling = (target.astype(float) - lows[-1]) / np.maximum(highs[-1] - lows[-1], 1)
            self._uniform = lows + filling * (highs - lows)
            if 0 in self.completable[0]:
                return
        low, high = (tuple(x.tolist()) if len(x) > 1 else x[0] for x in (lows[-1], highs[-1]))
        raise ValueError(
            f"the charge {charge} is unreachable: no state of this chain has it "
            f"(totals run from {low} to {high}, in the steps that the sites allow; a spin's charge is 2·Sz)"
        )

    @property
    def label(self) -> int | tuple[int, ...] | None:
        """The charge as a user writes it."""
        return self.charge[0] if self.charge and len(self.charge) == 1 else self.charge

    def most_uniform(self, sums: np.ndarray, bond: int, count: int) -> np.ndarray:
        """The `count` partial sums left of `bond` that come closest to filling the chain evenly, closest first."""
        offsets = unpack(sums, self._uniform.shape[1]) - self._uniform[bond]
        return sums[np.argsort((offsets**2).sum(axis=1), kind="stable")[:count]]

    @cached_property
    def completable(self) -> list[np.ndarray]:
        """For each bond, the charges on its left that states of the sector can have."""
        sums = [np.array([self.total])]
        for bond in reversed(range(len(self.local))):
            sums.append(self.most_uniform(np.unique(sums[-1][:, None] - self.local[bond]), bond, _MOST_PARTIAL_SUMS))
        reached = [np.intersect1d(0, sums.pop())]
        for local in self.local:
            reached.append(np.intersect1d(reached[-1][:, None] + local, sums.pop()))
        return reached

    def dimension(self, cap: int) -> int:
        """The number of states, or `cap` if that is less."""
        return min(cap, self._dimension)

    @cached_property
    def _dimension(self) -> int:
        sums = np.zeros(1, np.int64)
        counts: np.ndarray = np.ones(1)
        for local, allowed in zip(self.local, self.completable[1:]):
            reached = (sums[:, None] + local).ravel()
            alive = np.isin(reached, allowed)
            sums, labels = np.unique(reached[alive], return_inverse=True)
            counts = np.bincount(labels, counts.repeat(len(local))[alive])
            if counts.sum() >= 2**53:
                break
        return int(counts.sum())

    def conserving(self, mpo: Mpo, terms: Terms | None) -> Mpo:
        """`mpo` with channels of definite charge. The `terms` that it came from serve to name a culprit."""
        mpo = unmixed(mpo, self.local)
        if channel_charges(mpo, self.local) is None:
            culprit = f"the term {self._culprit(terms)} changes it" if terms else "the MPO changes it"
            raise ValueError(f"H does not conserve the charge: {culprit}. Use charge=None, or mend the term")
        return mpo

    def _culprit(self, terms: Terms) -> str:
        """Terms on the same sites are judged together, since sx·sx is harmless beside sy·sy."""
        groups: dict[tuple[int, ...], Terms] = defaultdict(dict)
        for term, weight in terms.items():
            if any(self._changes(position, factor.matrix) != {0} for position, factor in term):
                groups[tuple(position for position, _ in term)][term] = weight
        for positions, group in sorted(groups.items(), key=lambda item: len(item[0])):
            sites, local = tuple(self.sites[i] for i in positions), [self.local[i] for i in positions]
            packed = {tuple(enumerate(factor for _, factor in term)): weight for term, weight in group.items()}
            if channel_charges(unmixed(mpo_from_terms(packed, sites), local), local) is None:
                suspects = [term for term in group if not self._always_conserves(term)]
                return " + ".join(describe(term, group[term], self.sites) for term in suspects[:4])
        return "sum"

    def _changes(self, position: int, matrix: np.ndarray) -> set[int]:
        rows, columns = matrix.nonzero()
        return set((self.local[position][rows] - self.local[position][columns]).tolist())

    def _always_conserves(self, term: Term) -> bool:
        changes = [self._changes(position, factor.matrix) for position, factor in term]
        return all(len(options) == 1 for options in changes) and sum(map(sum, changes)) == 0


def _components(charge: Any, count: int) -> tuple[int, ...]:
    parts = list(charge) if isinstance(charge, tuple | list) or np.ndim(charge) == 1 else [charge]
    if len(parts) != count:
        raise ValueError(f"the charge must have {count} component{'s' * (count > 1)} on this chain, not {charge!r}")
    return tuple(checks.integer("the charge (N, or 2·Sz for spins)", part) for part in parts)
