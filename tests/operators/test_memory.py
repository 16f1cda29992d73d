import subprocess
import sys

import pytest
from references import allocating_at_most

import nhtn
from nhtn.operators import memory

MEGABYTE = 2**20


@pytest.mark.parametrize("names", [{"MEM_PER_NODE": "2"}, {"MEM_PER_CPU": "1", "CPUS_ON_NODE": "2"}])
def test_a_slurm_job_that_has_used_its_share_refuses_a_matrix(names, monkeypatch):
    for name, value in names.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    with pytest.raises(MemoryError, match="0 GiB are available"):
        nhtn.models.xxz(11, 1).to_dense()


def test_a_huge_max_bond_is_only_a_cap():
    assert nhtn.ground_state(nhtn.models.ssh(25, 1.8, 1.3), charge=25, max_bond=10**6).converged


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_under_ulimit_a_solve_returns_what_it_has():
    program = """if True:
        import resource, psutil, nhtn
        nhtn.ground_state(nhtn.models.xxz(14, 1), charge=0)
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 150 * 2**20,) * 2)
        result = nhtn.ground_state(nhtn.models.xxz(40, 1, periodic=True), charge=0, max_bond=5000, tol=1e-12)
        print(result.converged, abs(result.energy + 17.7465227883) < 10 * result.energy_error < 0.1, result.verdict)
    """
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert output.startswith("False True")
    assert "Memory ran short at bond" in output


@pytest.mark.parametrize("solver", ["steady_state", "evolve"])
def test_the_other_solvers_stop_growing_too(solver, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 0)
    monkeypatch.setattr("nhtn.transforms.hermitianize.fits_in_memory", lambda *_: None)
    H = nhtn.models.xxz(20, 1)
    with pytest.warns(nhtn.ConvergenceWarning, match="Memory ran short at bond"):
        if solver == "evolve":
            nhtn.evolve(H, nhtn.product_state(H.chain, [0, 1] * 10), [6])
        else:
            sp, sm = H.chain.op("sp"), H.chain.op("sm")
            nhtn.steady_state(nhtn.Lindbladian(H + sum(sp) + sum(sm), [sp[0], sm[-1]]), max_sweeps=20)


def vacuum(L):
    return nhtn.product_state(L.chain, [0] * len(L.chain))


@pytest.mark.parametrize("photons", [1, 2])
@pytest.mark.parametrize(
    "solve, n_max, culprit",
    [
        (nhtn.steady_state, 15, "the companion"),
        (nhtn.steady_state, 30, "the companion"),
        (nhtn.steady_state, 100, "the MPO"),
        (lambda L: nhtn.large_deviations(L, [1] * 8, [0.1]), 15, "the companion"),
        (lambda L: nhtn.steady_state(L, start=vacuum(L)), 22, "the MPO"),
        (nhtn.relaxation, 22, "the MPO"),
        (lambda L: nhtn.evolve(L, vacuum(L), [1.0]), 22, "the MPO"),
        (lambda L: nhtn.thermal_state(L.H, 1.0), 30, "the MPO"),
        (nhtn.Lindbladian.to_mpo, 22, "the MPO"),
    ],
)
def test_density_matrices_of_large_bosons_are_refused_at_once(solve, n_max, culprit, photons, monkeypatch):
    H = nhtn.models.bose_hubbard(8, 1.0, n_max=n_max)
    L = nhtn.Lindbladian(H + sum(b**photons + b.dag() ** photons for b in H.chain.op("b")), H.chain.op("b"))
    monkeypatch.setattr(memory, "available", lambda: 4000 * MEGABYTE)
    with allocating_at_most(100), pytest.raises(MemoryError, match=rf"{culprit} .* needs about .* lower n_max"):
        solve(L)


def test_a_small_sector_of_large_bosons_is_not_refused(monkeypatch):
    """Two cavities in a thermal bath keep its Bose distribution. Sweeps would need 40 GiB for them."""
    H, mean = nhtn.models.bose_hubbard(2, 0.0, n_max=32), 0.5
    jumps = [x for b in H.chain.op("b") for x in ((mean + 1) ** 0.5 * b, mean**0.5 * b.dag())]
    monkeypatch.setattr(memory, "available", lambda: 1000 * MEGABYTE)
    rho = nhtn.steady_state(nhtn.Lindbladian(H, jumps))
    assert rho.converged and rho.expect(H.chain.op("n")) == pytest.approx([mean, mean], abs=1e-8)


@pytest.mark.parametrize("where", ["blocks.ops.split", "networks.measures.residual", "transforms.balance._newton_step"])
def test_an_allocation_that_fails_all_the_same_says_what_to_change(where, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(f"nhtn.{where}", fail)
    with pytest.raises(MemoryError, match=r"ran out of memory; .*use smaller sites"):
        nhtn.ground_state(nhtn.models.hatano_nelson(8, 0.3), charge=4, method="mps")
