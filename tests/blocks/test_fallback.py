"""Every solver works without the compiled kernels, and says so once."""

import os
import subprocess
import sys

import pytest

from nhtn.blocks import compiled, ops, plain

SOLVERS = """
import numpy as np, nhtn
H = nhtn.models.hatano_nelson(4, 0.5, V=1 - 0.5j)
energies, n, c = nhtn.exact.eigenpairs(H, 2, charge=2).energies, H.chain.op("n"), H.chain.op("c")
found = [x.energy for x in nhtn.spectrum(H, 2, charge=2, method="mps")]
found += [nhtn.gvmps(H, charge=2).energy, nhtn.hvmps(H, energies[1], charge=2).energy]
assert np.allclose(found, np.tile(energies, 2))
start, H = nhtn.product_state(H.chain, [1, 1, 0, 0]), H + 0.3 * c[0].dag() * c[3]
assert np.allclose(*(nhtn.evolve(H, start, [0.3], {"n": n}, 1e-4, method=x)["n"] for x in ("mps", "exact")), atol=1e-4)
H = nhtn.models.xxz(2, 1)
L = nhtn.Lindbladian(H, [H.chain.op("sp")[0], 0.5 * H.chain.op("sm")[1]])
assert np.allclose(*(nhtn.steady_state(L, method=x).expect(H) for x in ("mps", "exact")))
assert np.allclose(*(nhtn.relaxation(L, method=x)[0].energy.real for x in ("mps", "exact")))
"""
BROKEN = """
import numba.core.compiler
def fail(*_):
    raise AttributeError("a private name has gone")
{}
numba.core.compiler.CompilerBase.compile_extra = fail
"""


@pytest.mark.parametrize("cause", ["switched off", "fails on import", "fails on first use"])
def test_the_solvers_work_without_the_compiler(cause):
    variables, program = {"NUMBA_DISABLE_JIT": "1"}, SOLVERS
    if cause != "switched off":
        variables = {}
        # With its cache hidden, a kernel has to be compiled.
        hide = "numba.core.caching.Cache.load_overload = lambda *_: None"
        program = BROKEN.format(f"import {'quimb.tensor' if cause == 'fails on import' else 'nhtn'}; {hide}") + SOLVERS
    command = [sys.executable, "-W", "always:nhtn", "-c", program]
    run = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stderr.count("UserWarning: nhtn runs on plain NumPy") == 1
    assert ("NUMBA_DISABLE_JIT" if cause == "switched off" else "a private name has gone") in run.stderr


def test_both_back_ends_offer_the_same_and_the_tests_run_on_the_kernels():
    assert plain.__all__ == compiled.__all__
    assert ops._back_end is compiled
