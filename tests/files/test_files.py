import errno
import os
import pickle
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
import quimb.tensor as qtn
from numpy.testing import assert_allclose, assert_array_equal
from references import EVERY_SITE, assert_solved, dense_levels, lossy, vector

import nhtn
from nhtn import models
from nhtn.files import container

H, CHARGE = EVERY_SITE["fermion"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


class Stop(Exception):
    pass


def stop_after(count):
    def callback(record):
        if record.sweep >= count:
            raise Stop

    return callback


@pytest.mark.parametrize(
    ("H", "charge", "vectors"),
    [
        (*EVERY_SITE["spinful"], "both"),
        (*EVERY_SITE["mixed"], "right"),
        (*EVERY_SITE["custom"], "right"),
        (*EVERY_SITE["clock"], "both"),
        (*EVERY_SITE["paired"], "right"),
        (models.bose_hubbard(3, 1 - 1j, 0.3, n_max=9), {"N": 2}, "both"),
        (H, CHARGE, "none"),
        (qtn.MPO_ham_heis(4), None, "right"),
        (0 * models.xxz(1, 1), 1, "right"),
    ],
)
def test_round_trip(H, charge, vectors, path):
    original = nhtn.ground_state(H, charge=charge, vectors=vectors)
    original.save(path)
    for copy in nhtn.load(path), pickle.loads(pickle.dumps(original)):
        assert (repr(copy), copy.history, copy.chain) == (repr(original), original.history, original.chain)
        assert (copy.energy, copy.energy_error) == (original.energy, original.energy_error)
        for ours, theirs in (copy.state, original.state), (copy.left, original.left):
            assert (ours is None) == (theirs is None)
            assert_array_equal(*(vector(x) if x is not None else 0 for x in (ours, theirs)))
        if isinstance(H, nhtn.Operator):
            assert copy.expect(H, "biorthogonal") == pytest.approx(original.energy)
            assert_array_equal(copy._space.operator.to_dense(), H.to_dense())
        assert_solved(nhtn.gvmps(H, charge=charge, p0=copy), original.energy)


@pytest.mark.parametrize(
    "solve",
    [
        lambda **options: nhtn.ground_state(lossy(14, 0.2), charge=7, vectors="both", **options),
        lambda **options: nhtn.ground_state(models.xxz(12, 0.5, 0.1j), tol=1e-6, vectors="none", **options),
        lambda **options: nhtn.spectrum(models.xxz(4, 1), 3, **options)[2],
        lambda **options: nhtn.ground_state(models.kitaev(13, 0.6, 2.5 + 0.3j), tol=1e-6, vectors="none", **options),
        lambda **options: nhtn.gvmps(models.bose_hubbard(3, 1 - 1j, 0.1, n_max=9), charge=2, **options),
        lambda **options: nhtn.gvmps(H, charge=CHARGE, **options),
        lambda **options: nhtn.hvmps(H, dense_levels(H, CHARGE)[0][0], charge=CHARGE, **options),
    ],
    ids=["ground_state", "survey", "spectrum", "hidden parity", "narrowed", "gvmps", "hvmps"],
)
def test_a_run_that_is_stopped_after_every_sweep_ends_the_same(solve, path):
    whole, stops = solve(), 0
    while True:
        try:
            resumed = solve(checkpoint=path, callback=stop_after(1))
            break
        except Stop:
            stops += 1
    assert [record.sweep for record in resumed.history] == list(range(1, stops + 1))
    assert abs(stops - len(whole.history)) <= 0.2 * stops + 2
    assert_solved(resumed, whole.energy, 1e-6)


def test_a_checkpoint_knows_an_mpo_by_its_operator_and_not_by_its_channels(path):
    def mpo(back, stretch=1.0):
        c = nhtn.Chain(nhtn.Fermion(), 4).op("c")
        network = sum(c[i + 1].dag() * c[i] + back * c[i].dag() * c[i + 1] for i in range(3)).to_mpo()
        factors = stretch ** np.arange(network.bond_size(1, 2))
        network[1].multiply_index_diagonal_(network.bond(1, 2), factors)
        network[2].multiply_index_diagonal_(network.bond(1, 2), 1 / factors)
        return network

    first = nhtn.ground_state(mpo(1e-14), vectors="none", checkpoint=path)
    assert nhtn.ground_state(mpo(1e-14, 1.3), vectors="none", checkpoint=path).history == first.history
    with pytest.raises(ValueError, match="H differs"):
        nhtn.ground_state(mpo(2e-14), vectors="none", checkpoint=path)


def test_resuming_with_wider_limits(path):
    chain = lossy(16, 0.2, 1, 1)
    for limit in {"max_sweeps": 3}, {"max_bond": 8}:
        with pytest.warns(nhtn.ConvergenceWarning):
            starved = nhtn.ground_state(chain, charge=8, checkpoint=path, **limit)
    result = nhtn.ground_state(chain, charge=8, checkpoint=path)
    assert result.history[: len(starved.history)] == starved.history
    assert_solved(result, nhtn.exact.free_fermions(chain, charge=8).energy)


VICTIM = """
import os, sys, time, nhtn
H = nhtn.models.hatano_nelson(8, 0.8, 1 - 0.3j)  # The paper's rule needs more sweeps than twenty victims make.
nhtn.gvmps(H, charge=4, max_sweeps=1, progress=False)
while sys.stdin.readline():
    if os.fork() == 0:
        try:
            print(os.getpid(), flush=True)
            pauses = [0, 60]  # However late the kill comes, the run must not be over.
            report = lambda record: (print(record.sweep, flush=True), time.sleep(pauses.pop(0)))
            nhtn.gvmps(H, charge=4, step="paper", checkpoint=sys.argv[1], progress=False, callback=report)
        finally:
            os._exit(0)
    os.wait()
    print("over", flush=True)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_twenty_kills_lose_at_most_one_sweep_each(path, rng):
    command, saved = [sys.executable, "-W", "ignore", "-c", VICTIM, path], 0
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as nursery:
        for kill in range(20):
            print(file=nursery.stdin, flush=True)
            victim, reported = int(nursery.stdout.readline()), [int(nursery.stdout.readline())]
            assert reported == [saved + 1]
            time.sleep(rng.uniform(0, 1.0) * nhtn.load(path).history[-1].seconds)
            os.kill(victim, signal.SIGINT if kill % 5 == 4 else signal.SIGKILL)
            reported += map(int, iter(nursery.stdout.readline, "over\n"))
            saved = len(nhtn.load(path).history)
            assert saved - reported[-1] in (0, 1)
    H = models.hatano_nelson(8, 0.8, 1 - 0.3j)
    result = nhtn.gvmps(H, charge=4, step="paper", checkpoint=path)
    assert_solved(result, nhtn.gvmps(H, charge=4, step="paper").energy, 2e-8)
    assert_solved(result, dense_levels(H, 4)[0][0], 2e-8)
    assert list(path.parent.iterdir()) == [path]


def test_a_full_disk_leaves_the_last_checkpoint(path):
    resource = pytest.importorskip("resource")
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)

    def fill_the_disk(_):
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))

    try:
        with pytest.raises(OSError, match=r"cannot write.*intact") as caught:
            nhtn.gvmps(H, charge=CHARGE, checkpoint=path, callback=fill_the_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert caught.value.errno == errno.EFBIG
    assert len(nhtn.load(path).history) == 1
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("solve", "words"),
    [
        (lambda path: nhtn.ground_state(H * (1 + 1e-9), charge=CHARGE, checkpoint=path), "H differs"),
        (lambda path: nhtn.ground_state(H, charge=3, checkpoint=path), "charge differs"),
        (lambda path: nhtn.ground_state(H, charge=CHARGE, which="LR", checkpoint=path), "direction differs"),
        (lambda path: nhtn.gvmps(H, charge=CHARGE, checkpoint=path), "solver differs"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused(solve, words, path):
    nhtn.ground_state(H, charge=CHARGE, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"different problem.*{words}"):
        solve(path)
    assert path.read_bytes() == before


def truncate(path):
    path.write_bytes(path.read_bytes()[:-1000])


def make_foreign(path):
    with h5py.File(path, "w") as file:
        file["data"] = [1]


def make_newer(path):
    container.write(path, "nhtn result", container.read(path, "nhtn result") | {"format_version": 99})


def remove_a_state(path):
    tree = container.read(path, "nhtn result")
    del tree["results"]["0"]["balanced_left"]
    container.write(path, "nhtn result", tree)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (truncate, "truncated"),
        (lambda path: path.write_text("my notes"), "not an nhtn file"),
        (make_foreign, "foreign"),
        (make_newer, "version 99, from a newer"),
        (remove_a_state, "incomplete"),
    ],
)
def test_unreadable_files_are_named_and_kept(spoil, words, path):
    nhtn.ground_state(H, charge=CHARGE, checkpoint=path)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=words):
        nhtn.load(path)
    with pytest.raises(ValueError, match=words):
        nhtn.ground_state(H, charge=CHARGE, checkpoint=path)
    assert path.read_bytes() == before


def test_a_saved_result_is_no_checkpoint(path):
    nhtn.ground_state(H, charge=CHARGE).save(path)
    with pytest.raises(ValueError, match="not a checkpoint"):
        nhtn.ground_state(H, charge=CHARGE, checkpoint=path)


@pytest.mark.parametrize("name", ["missing/run.h5", "."])
def test_an_unwritable_path_fails_before_the_sweeps(name, tmp_path, monkeypatch):
    monkeypatch.setattr(nhtn.DMRG2, "sweep", pytest.fail)
    with pytest.raises(OSError, match="cannot write"):
        nhtn.gvmps(H, charge=CHARGE, checkpoint=tmp_path / name)


def test_the_layout_can_be_read_without_nhtn(path):
    """Follows the description in the manual."""
    result = nhtn.ground_state(H, charge=CHARGE)
    result.save(path)
    with h5py.File(path) as file:
        state = file["results/0/right"]
        sizes, data = state["bonds/shapes"][:, 0], state["blocks/data"][:]
        bonds = [*np.split(state["bonds/data"][:], np.cumsum(sizes)[:-1]), file["hamiltonian/charge"][:]]
        local = file["hamiltonian/site_kinds/0/charges"][:, 0]
    dense = np.ones((1, 1))
    for left, right in zip(bonds, bonds[1:]):
        allowed = left[:, None, None] + local[:, None] == right
        tensor = np.zeros(allowed.shape, complex)
        tensor[allowed], data = np.split(data, [allowed.sum()])
        dense = np.tensordot(dense, tensor, 1).reshape(-1, len(right))
    assert_allclose(dense.ravel(), vector(result.state), atol=1e-13)
