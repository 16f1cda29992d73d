"""The Hermitian companion of Guo, Xu, Li, You and Yang."""

import numpy as np
from quimb.tensor import MatrixProductOperator

from ..operators import Operator, checks
from ..operators.exchange import to_quimb
from ..operators.hamiltonian import Hamiltonian
from ..operators.mpo import Mpo, prune
from .rotation import rotation


class Companion:
    """(A − ε)†(A − ε) for any ε.

    Each site takes an equal share of ε, so its array is a polynomial in that share and its conjugate. The four
    coefficients are compressed together, once; a new ε then costs one small linear combination per site.
    """

    def __init__(self, mpo: Mpo) -> None:
        entries = sum((len(array) * array.shape[1] * array.shape[3]) ** 2 for array in mpo.arrays)
        checks.fits_in_memory(
            8 * entries * mpo.dtype.itemsize,
            f"the companion of an MPO of bond {mpo.max_bond}",
            "shorten the range of the couplings, or fit them with a few exponentials",
        )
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
        return Mpo(np.tensordot(powers, product, (0, 1)) for product in self._products)


def _mirrored(products: list[np.ndarray]) -> list[np.ndarray]:
    return [product[::-1, ..., ::-1].swapaxes(0, -1) for product in reversed(products)]


def hermitian_part(mpo: Mpo) -> Mpo:
    return (mpo + mpo.dag()).scaled(0.5).compressed()


class Hermitianize:
    """Hermitian MPOs from H' = e^{i(π−θ)}H, or from H' = H if `theta` is None.

    Parameters
    ----------
    H : Operator or quimb MatrixProductOperator
        An MPO must have open boundaries.
    theta : float, optional
        The direction in the complex plane that the rotation turns into that of the smallest real part.
    """

    def __init__(self, H: Operator | MatrixProductOperator, theta: float | None = None) -> None:
        phase = 1 if theta is None else rotation(checks.real("theta", theta))
        parsed = Hamiltonian.of(H)
        self._rotated, self._chain = parsed.mpo.scaled(phase), parsed.chain
        self._companion: Companion | None = None

    def mpo(self, eps: complex) -> MatrixProductOperator:
        """The companion (H' − eps)†(H' − eps). After the first call, a new `eps` is cheap."""
        eps = checks.scalar("eps", eps)
        self._companion = self._companion or Companion(self._rotated)
        return to_quimb(self._companion.at(eps), self._chain)

    def hermitian_part(self) -> MatrixProductOperator:
        """(H' + H'†)/2, whose lowest eigenvalue τ bounds every real part in the spectrum of H' from below."""
        return to_quimb(hermitian_part(self._rotated), self._chain)
