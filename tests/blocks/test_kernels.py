import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from nhtn.blocks import kernels
from nhtn.blocks.kernels import krylov

each_type = pytest.mark.parametrize("unit", [0, 1j])


def draw(rng, unit, *shape):
    return rng.normal(size=shape) + unit * rng.normal(size=shape)


@each_type
def test_orthonormalising(rng, unit):
    basis, coefficients = draw(rng, unit, 4, 30), np.zeros(3) * unit
    basis[:3], vector = np.linalg.qr(basis[:3].T)[0].T, basis[3].copy()
    left = krylov.orthonormalise(basis, 3, krylov.norm(vector), coefficients)
    assert_allclose(np.einsum("ix,jx->ij", basis.conj(), basis), np.eye(4), atol=1e-14)
    assert_allclose(np.einsum("i,ix->x", np.append(coefficients, left), basis), vector)


@each_type
def test_the_damped_correction_is_a_least_squares_solution(rng, unit):
    hessenberg = np.triu(draw(rng, unit, 7, 6), -1)
    weights, error = krylov.damped_correction(hessenberg.T.copy(), 6, 0.3)
    expected = np.linalg.lstsq(np.vstack([hessenberg[1:, 1:], 0.3 * np.eye(5)]), -np.r_[hessenberg[1:, 0], [0] * 5])[0]
    assert_allclose(weights, np.r_[1, expected])
    assert error == pytest.approx(np.linalg.norm(hessenberg[1:] @ weights) / np.linalg.norm(weights))


@each_type
def test_the_exponential_beyond_the_range_of_floats(rng, unit):
    matrix = draw(rng, unit, 8, 8)
    scaled, log = krylov.exponential(matrix + 900 * np.eye(8))
    assert_allclose(scaled * np.exp(log - 900), scipy.linalg.expm(matrix)[:, 0], atol=1e-9)


def run_copy(folder, **environment):
    """A kernel that calls one in another file."""
    code = "import numpy as np, kernels.layout as k; print(k.sectors(np.arange(2), np.arange(2))[0][0, k.WIDTH])"
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | environment
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env=variables, capture_output=True, text=True)


def test_an_edit_of_one_kernel_recompiles_its_callers_and_says_so(tmp_path):
    copy = shutil.copytree(Path(kernels.__file__).parent, tmp_path / "kernels", ignore=shutil.ignore_patterns("__py*"))
    first, again = run_copy(tmp_path), run_copy(tmp_path)
    (copy / "charges.py").write_text(
        (copy / "charges.py").read_text().replace("counts[label] += 1", "counts[label] += 7")
    )
    edited = run_copy(tmp_path)
    assert [run.stdout for run in (first, again, edited)] == ["1\n", "1\n", "7\n"]
    assert [run.stderr.count("compiling") for run in (first, again, edited)] == [1, 0, 1]
