import numpy as np
import pytest
from numpy.testing import assert_array_equal

import nhtn


@pytest.mark.parametrize("cylinder", [False, True])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("length", "width"), [(1, 1), (4, 1), (3, 2), (2, 4)])
def test_bonds_are_the_steps_in_x_and_in_y(length, width, cylinder, periodic):
    def step(size, is_closed):
        return np.eye(size, k=1) + (is_closed and size > 1) * np.eye(size, k=1 - size)

    found = np.zeros((length * width,) * 2)
    for pair in nhtn.bonds(length, width, cylinder, periodic):
        found[pair] += 1
    expected = np.kron(step(length, periodic), np.eye(width)) + np.kron(np.eye(length), step(width, cylinder))
    assert_array_equal(found, expected)
