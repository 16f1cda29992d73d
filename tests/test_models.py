import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import dense_levels

from nhtn import models


def one_particle(H):
    length = len(H.chain)
    states = 2 ** np.arange(length)[::-1]
    return H.to_dense()[np.ix_(states, states)]


def test_hopping_matrices():
    assert_allclose(
        one_particle(models.ssh(2, 2, 1, periodic=True)),
        [[0, 2.5, 0, 1], [1.5, 0, 1, 0], [0, 1, 0, 2.5], [1, 0, 1.5, 0]],
    )
    assert_allclose(one_particle(models.hatano_nelson(3, np.log(2))), [[0, -0.5, 0], [-2, 0, -0.5], [0, -2, 0]])


@pytest.mark.parametrize(
    ("H", "charge", "energy"),
    [
        (models.ssh(2, 1, 1, U=2, periodic=True), 4, 8),
        (models.hatano_nelson(5, 0.3, V=1j), 5, 4j),
        (models.hubbard(2, 3 - 1j, 0.4), (1, 1), (3 - 1j - np.sqrt((3 - 1j) ** 2 + 16)) / 2),
        (models.bose_hubbard(2, 3 - 1j, 0.4), 2, (3 - 1j - np.sqrt((3 - 1j) ** 2 + 16)) / 2),
        (models.xxz(2, 2j, 0.3j), 0, -0.5j - 0.4),
        (models.kitaev(2, 0.5j, 0), {"parity": 1}, -1),
        (models.kitaev(2, 0.6j, 1), {"parity": 0}, -1.8),
        (models.baxter(2, 0.7), 0, -(np.roots([1, -2 - 0.7**3, 1]) ** (1 / 3)).sum()),
        (models.potts(2, states=2), 0, -np.sqrt(5)),
        (models.yang_lee(1, 1, 0.6), None, -0.8),
        (models.yang_lee(4, 0, 0, periodic=True), None, -4),
    ],
)
def test_closed_forms(H, charge, energy):
    assert dense_levels(H, charge)[0][0] == pytest.approx(energy)
