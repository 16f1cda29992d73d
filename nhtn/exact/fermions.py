"""Free fermions, from the single-particle matrix."""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import entr

from ..operators import Operator, checks
from ..operators.hamiltonian import Hamiltonian
from ..transforms.rotation import direction, rotation
from . import precise
from .quadratic import annihilators, single_particle


class _Species:
    """A `_Species` holds modes that share a conserved number, with the `count` lowest of their levels filled.

    Levels are ordered by Re(phase · level). If `count` is None, those for which that is negative are filled.
    """

    def __init__(self, matrix: np.ndarray, modes: np.ndarray, phase: complex, count: int | None) -> None:
        self.modes, self.matrix, self.phase = modes, matrix[np.ix_(modes, modes)], phase
        levels = precise.eigenvalues(self.matrix)
        self.scale = np.abs(levels).max() or 1.0
        turned = levels * phase / self.scale
        order = np.argsort(turned.real + 1e-13 * np.sign(turned.imag), kind="stable")
        self.levels = levels[order]
        self.count = int((turned.real < -1e-13).sum()) if count is None else count

    def projectors(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return what `precise.projectors` gives for the filled levels."""
        filled, empty = self.levels[: self.count], self.levels[self.count :]
        # A tilt separates filled from empty levels where they tie in the real part.
        for tilt in 0, 1e-2, -1e-2, 1e-5, -1e-5:
            turn = self.phase * complex(1, tilt) / self.scale
            top, bottom = (turn * filled).real.max(initial=-math.inf), (turn * empty).real.min(initial=math.inf)
            if bottom - top > 1e-12:
                return precise.projectors(self.matrix, turn, (top + bottom) / 2, self.count)
        raise ValueError(
            f"a filled and an empty level coincide at {filled[-1]:.6g}. The matrix is defective there (an exceptional "
            "point) or degenerate, so no projector defines the state; only the energy has an answer"
        )


class FreeFermions:
    """A `FreeFermions` is a Slater determinant. Its vectors are worked out, in high precision, on first use.

    Attributes
    ----------
    energy : complex
        The many-body energy.
    levels : complex array
        The single-particle levels, in the order in which they fill; spin up first if the spins are counted apart.
    """

    def __init__(self, species: list[_Species], constant: complex, site_of: np.ndarray) -> None:
        self._species, self._site_of = species, site_of
        self.levels = np.concatenate([part.levels for part in species])
        self.energy = complex(constant + sum(part.levels[: part.count].sum() for part in species))

    @cached_property
    def _projectors(self) -> tuple[np.ndarray, np.ndarray, float]:
        spectral, orthogonal = np.zeros((2, len(self._site_of), len(self._site_of)), complex)
        log_overlap = 0.0
        for part in self._species:
            block = np.ix_(part.modes, part.modes)
            spectral[block], orthogonal[block], log = part.projectors()
            log_overlap += log
        return spectral, orthogonal, log_overlap

    def density(self, kind: str = "right") -> np.ndarray:
        """Return the density on each site: <r|n|r> for ``"right"``, or <l|n|r>/<l|r> for ``"biorthogonal"``."""
        right = checks.choice("kind", kind, ("right", "biorthogonal")) == "right"
        occupations = self._projectors[1].diagonal().real if right else self._projectors[0].diagonal()
        return np.add.reduceat(occupations, np.unique(self._site_of, return_index=True)[1])

    @property
    def overlap(self) -> float:
        """The overlap is ``|<l|r>|`` of the left and right states at unit norm."""
        return math.exp(self._projectors[2])

    def entropy(self) -> np.ndarray:
        """Return the von Neumann entropy of the right state, for each cut.

        It is −Σ [p ln p + (1 − p) ln(1 − p)], over the eigenvalues p of the correlation matrix <c†ᵢcⱼ> left of the cut.
        """
        ends = np.flatnonzero(np.diff(self._site_of)) + 1
        spectra = [np.linalg.eigvalsh(self._projectors[1][:end, :end]).clip(0, 1) for end in ends]
        return np.array([(entr(p) + entr(1 - p)).sum() for p in spectra])

    def __repr__(self) -> str:
        return f"FreeFermions(energy={self.energy:.15g}, particles={sum(part.count for part in self._species)})"


def free_fermions(
    H: Operator, *, charge: Any = None, which: str | None = None, theta: float | None = None
) -> FreeFermions:
    """Return the outermost level of a quadratic, number-conserving H, exact under any skin effect.

    The keywords are those of `nhtn.ground_state`.
    """
    if not isinstance(H, Operator):
        raise TypeError(f"H must be an nhtn operator, whose terms are needed, not {type(H).__name__}")
    phase = rotation(direction(which, theta))
    matrix, constant = single_particle(H)
    flavours = [len(annihilators(site)) for site in H.chain.sites]
    site_of, flavour_of = np.arange(len(flavours)).repeat(flavours), np.concatenate([np.arange(n) for n in flavours])
    if charge is None:
        return FreeFermions([_Species(matrix, np.arange(len(matrix)), phase, None)], constant, site_of)
    sector = Hamiltonian.of(H, charge).sector
    # The basis state 1 + f of a site holds one particle of flavour f.
    charges = np.array([sector.local[site][1 + flavour] for site, flavour in zip(site_of, flavour_of)])
    kinds = list(dict.fromkeys(charges.tolist()))
    species = [_Species(matrix, np.flatnonzero(charges == kind), phase, 0) for kind in kinds]
    fillings = np.array(list(itertools.product(*(range(len(part.levels) + 1) for part in species))))
    fillings = fillings[sector.group.wrap(fillings @ kinds) == sector.total]
    sums = sum(np.cumsum([0, *(part.levels * phase).real])[counts] for part, counts in zip(species, fillings.T))
    for part, count in zip(species, fillings[np.argmin(sums)]):
        part.count = int(count)
    return FreeFermions(species, constant, site_of)
