"""The Hermitian companion of Guo, Xu, Li, You and Yang."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from quimb.tensor import MatrixProductOperator

from ..operators import Operator, checks
from ..operators.conservation import conserving
from ..operators.exchange import hermitian_to_quimb
from ..operators.hamiltonian import Hamiltonian
from ..operators.memory import SMALLER_SITES, fits_in_memory
from ..operators.mpo import Mpo, Shape, prune
from ..operators.sector import Sector
from .rotation import rotation


def check_companion_fits(shapes: Sequence[Shape], dtype: np.dtype) -> None:
    """Refuse an MPO whose companion cannot fit in memory, and blame its sites or its bond, whichever is larger."""
    entries = sum((left * dim * right) ** 2 for left, dim, _, right in shapes)
    bond, dim, *_ = np.max(shapes, axis=0)
    fits_in_memory(
        8 * entries * dtype.itemsize,
        f"the companion of an MPO of bond {bond} on sites of {dim} states",
        SMALLER_SITES if dim > bond else "shorten the range of the couplings, or fit them with exponentials",
    )


class Companion:
    """A `Companion` gives the MPO of (A − ε)†(A − ε) for any ε.

    Each site takes an equal share s of (constant − ε), so its array is a combination of 1, s, s* and |s|². The four
    coefficients are compressed together, once; a new ε then costs one small linear combination per site.
    """

    def __init__(self, mpo: Mpo) -> None:
        check_companion_fits([array.shape for array in mpo.arrays], mpo.dtype)
        self._constant, products = mpo.constant, []
        for array in mpo.arrays:
            parts = np.stack([array, np.zeros_like(array)])
            parts[1, 0, :, :, -1] = np.eye(array.shape[1])
            product = np.einsum("paijb,qcikd->acpqjkbd", parts.conj(), parts, optimize=True)
            products.append(product.reshape(len(array) ** 2, 4, *array.shape[1:3], -1))
        products[0] = products[0][[0, -1]]
        products[-1] = products[-1][..., [0, -1]]
        self._products = _mirrored(prune(_mirrored(prune(products))))

    def at(self, eps: complex) -> Mpo:
        share = (self._constant - eps) / len(self._products)
        powers = checks.real_if_possible(np.array([1, share, share.conjugate(), abs(share) ** 2]))
        arrays = [np.tensordot(powers, product, (0, 1)) for product in self._products]
        # A bond index that nothing enters at this ε has no charge, and so nothing may leave it.
        for array, following in zip(arrays, arrays[1:]):
            following[~array.any(axis=(0, 1, 2))] = 0
        return Mpo(arrays)


def _mirrored(products: list[np.ndarray]) -> list[np.ndarray]:
    return [product[::-1, ..., ::-1].swapaxes(0, -1) for product in reversed(products)]


def hermitian_part(mpo: Mpo) -> Mpo:
    return (mpo + mpo.dag()).scaled(0.5).compressed()


class Hermitianize:
    """`Hermitianize` builds Hermitian MPOs from H' = e^{i(π−θ)}H, or from H' = H if `theta` is None.

    Parameters
    ----------
    H : Operator or quimb MatrixProductOperator
        An MPO must have open boundaries.
    theta : float, optional
        The direction in the complex plane that the rotation turns into that of the smallest real part.
    """

    def __init__(self, H: Operator | MatrixProductOperator, theta: float | None = None) -> None:
        self._phase = 1 if theta is None else rotation(checks.real("theta", theta))
        self._parsed = Hamiltonian.of(H)
        self._sectors: dict[str, tuple[Sector, Mpo]] = {}
        self._companions: dict[Mpo, Companion] = {}

    def _rotated(self, charge: Any) -> tuple[Sector, Mpo]:
        if (key := repr(charge)) not in self._sectors:
            parsed = self._parsed
            terms = parsed.operator._terms if parsed.operator else None
            sector = parsed.sector if charge is None else Sector(parsed.chain.sites, charge)
            self._sectors[key] = sector, conserving(parsed.mpo, sector, terms).scaled(self._phase)
        return self._sectors[key]

    def mpo(self, eps: complex, charge: Any = None) -> MatrixProductOperator:
        """Return the companion (H' − eps)†(H' − eps). After the first call, a new `eps` is cheap.

        With `charge` the MPO holds block arrays, and remembers that sector.
        """
        eps, (sector, rotated) = checks.scalar("eps", eps), self._rotated(charge)
        if rotated not in self._companions:
            self._companions[rotated] = Companion(rotated)
        return hermitian_to_quimb(self._companions[rotated].at(eps), self._parsed.chain, sector)

    def hermitian_part(self, charge: Any = None) -> MatrixProductOperator:
        """Return (H' + H'†)/2, whose lowest eigenvalue τ bounds every real part in the spectrum of H' from below.

        For a unit eigenvector r of H', Re E = <r|(H' + H'†)/2|r> ≥ τ.
        """
        sector, rotated = self._rotated(charge)
        return hermitian_to_quimb(hermitian_part(rotated), self._parsed.chain, sector)
