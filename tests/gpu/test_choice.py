"""What runs on which device, and what happens without a card, or without room on it."""

import gc
import inspect
import sys

import gpu as benchmark
import numpy as np
import pytest
import stand_in as fake
from distributed import Client, LocalCluster
from references import vector

import nhtn
from nhtn import models, product_state
from nhtn.blocks import BlockArray, Leg, devices, ops

CHAIN = models.xxz(12, 0.7)
NEEL, sz = product_state(CHAIN.chain, [0, 1] * 6), CHAIN.chain.op("sz")
SOLVERS = [
    x for x in nhtn.__all__ if inspect.isfunction(f := getattr(nhtn, x)) and "max_bond" in f.__code__.co_varnames
]


def refused(name, device):
    """Every other argument is wrong too, so the device is checked first."""
    function = getattr(nhtn, name)
    needed = [x for x in inspect.signature(function).parameters.values() if x.default is x.empty]
    function(*[None] * len(needed), device=device)


@pytest.mark.parametrize("name", ["DMRG2", *SOLVERS])
def test_every_solver_refuses_at_once_and_by_name(name, monkeypatch):
    with pytest.raises(ValueError, match="device must be 'cpu' or 'gpu', not 'cuda'"):
        refused(name, "cuda")
    fake.Card().install(monkeypatch, count=0)
    with pytest.raises(RuntimeError, match="needs a CUDA card"):
        refused(name, "gpu")
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ImportError, match=r"cupy, from the extra nhtn\[gpu\]"):
        refused(name, "gpu")


def test_small_bonds_stay_on_the_host_and_give_the_same_numbers(stand_in):
    ours, theirs = (nhtn.ground_state(models.xxz(20, 1), charge=0, max_bond=128, device=x) for x in ("cpu", "gpu"))
    assert ours.energy == theirs.energy and not stand_in.uploaded


def test_environments_stay_on_the_card_and_leave_it_with_the_solver(stand_in, host_bond):
    host_bond(4)
    H = models.xxz(16, 1, periodic=True)
    dmrg = nhtn.DMRG2(H.to_mpo(charge=0), bond_dims=32, cutoffs=0.0, device="gpu")
    dmrg.solve(max_sweeps=3, tol=0)
    assert all(type(x.data.data) is np.ndarray for x in dmrg.state)
    assert stand_in.used > 2 * sum(x.data.data.nbytes for x in dmrg.state)
    del dmrg
    gc.collect()
    assert not stand_in.used


@pytest.mark.parametrize("first, second", [("cpu", "gpu"), ("gpu", "cpu")])
def test_a_checkpoint_resumes_on_the_other_device(first, second, stand_in, host_bond, tmp_path):
    host_bond(3)

    def evolved(times, **options):
        return nhtn.evolve(CHAIN, NEEL, times, {"z": sz}, 1e-3, method="mps", **options)

    evolved([1.0], device=first, checkpoint=tmp_path / "run.h5")
    resumed, whole = evolved([1.0, 1.5], device=second, checkpoint=tmp_path / "run.h5"), evolved([1.0, 1.5])
    assert stand_in.uploaded and len(resumed.history) == len(whole.history)
    assert np.linalg.norm(vector(nhtn.load(tmp_path / "run.h5").state) - vector(whole.state)) < 1e-6
    assert resumed.error == pytest.approx(whole.error, rel=0.01)


def test_the_bond_stops_at_the_memory_of_the_card(stand_in, host_bond):
    host_bond(2)
    stand_in.memory = 5e5
    with pytest.warns(nhtn.ConvergenceWarning, match="Memory ran short at bond .* use a card"):
        run = nhtn.evolve(CHAIN, NEEL, [1.5], {"z": sz}, 1e-6, method="mps", device="gpu")
    exact = nhtn.evolve(CHAIN, NEEL, [1.5], {"z": sz})
    assert stand_in.peak and np.abs(run["z"] - exact["z"]).max() < run.error[0] < 1


def test_the_host_takes_over_an_operation_that_the_card_cannot_hold(stand_in, rng):
    stand_in.memory, leg = 1.5 * 8 * 200**2, Leg([0] * 200)
    with devices.using("gpu"):
        isometry, rest = ops.qr(BlockArray.from_dense(matrix := rng.normal(size=(200, 200)), (leg, leg)), 1)
    assert stand_in.uploaded and np.allclose(isometry.to_dense() @ rest.to_dense(), matrix)


def test_trajectories_take_their_device_to_the_workers(stand_in):
    H = models.xxz(2, 1)
    L, observe = nhtn.Lindbladian(H, H.chain.op("sm")), {"is_on_card": lambda _: float(devices.current() == "gpu")}
    options = {"processes": False, "n_workers": 1, "dashboard_address": None, "protocol": "inproc"}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        run = nhtn.trajectories(L, product_state(H.chain, [0, 1]), [0.1], observe, 4, client=client, device="gpu")
    assert run["is_on_card"] == 1


def test_the_benchmark_gives_one_answer_on_both_devices(stand_in, host_bond):
    host_bond(6)
    assert float(benchmark.row("spins", 16).split("|")[-2]) < 1e-6 and stand_in.uploaded


def test_the_stand_in_fails_on_any_mixing(stand_in):
    on_host, on_card = np.ones(3), devices.on_card(np.ones(3))
    for mix in np.add, np.vdot, lambda a, b: a @ b, lambda a, b: a[b > 0], lambda a, b: np.array([a, b]):
        for operands in (on_host, on_card), (on_card, on_host):
            with pytest.raises((TypeError, IndexError)):
                mix(*operands)


def test_cupy_has_all_that_the_stand_in_offers():
    cupy = pytest.importorskip("cupy")
    assert all(hasattr(cupy.linalg if "linalg" in x.__module__ else cupy, x.__name__) for x in fake.FUNCTIONS)
    assert all(isinstance(getattr(cupy, x.__name__), cupy.ufunc) for x in fake.UFUNCS)
    assert not [x for x in fake.METHODS | fake.OPERATORS | fake.DOWNLOADS if not hasattr(cupy.ndarray, x)]
