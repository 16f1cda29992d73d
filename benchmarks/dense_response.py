"""Response by dense algebra on the whole Hilbert space, straight from the definitions."""

import numpy as np
import scipy.linalg

import nhtn


def _dense(ops):
    return np.array([op.to_dense() for op in ops])


class Level:
    """The level of H that lies nearest to `energy`, in the sector of the vector `near`."""

    def __init__(self, H, energy, near):
        self.matrix = H.to_dense()
        links = scipy.sparse.csgraph.connected_components(self.matrix != 0, directed=False)[1]
        inside = np.flatnonzero(links == links[np.abs(near).argmax()])
        values, left, right = scipy.linalg.eig(self.matrix[np.ix_(inside, inside)], left=True)
        k, vectors = np.abs(values - energy).argmin(), np.zeros((2, len(self.matrix)), complex)
        vectors[:, inside] = right[:, k], left[:, k]
        self.right, self.left = vectors
        self.shifted = self.matrix - values[k] * np.eye(len(self.matrix))

    @classmethod
    def of(cls, H, result):
        return cls(H, result.energy, np.ravel(result.state.to_dense()))

    def _bra(self, kind):
        bra = (self.right if kind == "right" else self.left).conj()
        return bra / (bra @ self.right)

    def correlation(self, A, B, times, C=None, kind="biorthogonal"):
        bra, ket, A = self._bra(kind), B.to_dense() @ self.right, _dense(A)
        if C is None and kind != "right":
            return np.array([bra @ A @ scipy.linalg.expm(-1j * t * self.shifted) @ ket for t in times])
        bra = bra if C is None else bra @ C.to_dense()
        steps = ([scipy.linalg.expm(sign * t * self.shifted) for sign in (1j, -1j)] for t in times)
        return np.array([bra @ back @ A @ (forth @ ket) for back, forth in steps])

    def greens_function(self, A, B, points, kind="biorthogonal"):
        rows, ket, one = self._bra(kind) @ _dense(A), B.to_dense() @ self.right, np.eye(len(self.right))
        return np.array([rows @ np.linalg.solve(z * one - self.shifted, ket) for z in points])


class Steady:
    """The steady state of L. A source that is odd in fermions evolves with the jumps J·P, where P is the parity."""

    def __init__(self, L):
        H, jumps = L.H.to_dense(), _dense(L.jumps)
        self.parity = np.ones(1)
        for site in L.chain.sites:
            self.parity = np.kron(self.parity, 1 - 2 * site.parity)
        self.is_odd = np.outer(self.parity, self.parity).ravel() < 0
        flips = self.is_odd.reshape(H.shape)
        are_odd = [J[flips].any() for J in jumps]
        is_physical = not H[flips].any() and not any(odd and J[~flips].any() for odd, J in zip(are_odd, jumps))
        K, one = -1j * H - sum(J.conj().T @ J for J in jumps) / 2, np.eye(len(H))
        self.matrix = np.kron(K, one) + np.kron(one, K.conj())
        for odd, J in zip(are_odd, jumps):
            J = J * self.parity if odd and is_physical else J
            self.matrix = self.matrix + np.kron(J, J.conj())
        self.trace = one.ravel()
        self.rho = np.linalg.solve(self.matrix + np.outer(self.trace, self.trace), self.trace).reshape(H.shape)

    def _rows(self, A):
        return _dense(A).swapaxes(1, 2).reshape(len(A), -1)

    def correlation(self, A, B, times, C=None):
        source = (B.to_dense() @ self.rho @ (np.eye(len(self.rho)) if C is None else C.to_dense())).ravel()
        return np.array([self._rows(A) @ (scipy.linalg.expm(t * self.matrix) @ source) for t in times])

    def greens_function(self, A, B, points):
        source = (B.to_dense() @ self.rho).ravel()
        source, matrix = (
            source - (self.trace @ source) * self.rho.ravel(),
            self.matrix - 7.7 * np.outer(self.rho, self.trace),
        )
        return np.array([self._rows(A) @ np.linalg.solve(z * np.eye(len(matrix)) - matrix, source) for z in points])


def reference(generator, state):
    return Steady(generator) if isinstance(generator, nhtn.Lindbladian) else Level.of(generator, state)


def errors(curve, wanted):
    """The largest error at each point."""
    found = np.abs(curve.values - wanted).reshape(curve.error.size, -1).max(axis=1)
    return np.where(np.isinf(curve.error.ravel()), np.nan_to_num(found, nan=1.0), found)
