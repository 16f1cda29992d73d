"""Files of every released format open whole, and damage to a current one is noticed."""

import shutil
from pathlib import Path

import counted_models
import h5py
import numpy as np
import open_models
import pytest
from references import assert_solved, dense_levels

import nhtn
from nhtn import models

FIXTURES = Path(__file__).parent / "fixtures"
H, CHARGE = models.hubbard(3, 2 - 1j, 0.3), (2, 1)
ENERGIES, RIGHT, LEFT = dense_levels(H, CHARGE)
each_version = pytest.mark.parametrize("version", [1, 2, 3])


def copy_of(name, folder):
    return shutil.copy(FIXTURES / name, folder)


@each_version
def test_a_result_opens(version):
    result = nhtn.load(FIXTURES / f"result-v{version}.h5")
    assert_solved(result, ENERGIES[0])
    assert (nhtn.fidelity(result, RIGHT[:, 0]), nhtn.fidelity(result.left, LEFT[:, 0])) == pytest.approx((1, 1))
    assert result.expect(H, "biorthogonal") == pytest.approx(ENERGIES[0])
    assert result.history[-1].energy == pytest.approx(ENERGIES[0])


@each_version
@pytest.mark.parametrize("solver", ["ground_state", "gvmps", "hvmps"])
def test_a_checkpoint_resumes(version, solver, tmp_path):
    path = copy_of(f"checkpoint-{solver}-v{version}.h5", tmp_path)
    saved = nhtn.load(path)
    result = getattr(nhtn, solver)(H, *[saved.energy] * (solver == "hvmps"), charge=CHARGE, checkpoint=path)
    assert_solved(result, ENERGIES[0])
    assert result.history[: len(saved.history)] == saved.history
    assert nhtn.load(path).history == result.history


@each_version
def test_a_search_goes_on_from_the_states_in_its_checkpoint(version, tmp_path):
    chain, path = models.xxz(12, 0.5, 0.1j), copy_of(f"checkpoint-spectrum-v{version}.h5", tmp_path)
    saved = nhtn.load(path)[0]
    results = nhtn.spectrum(chain, 2, vectors="none", checkpoint=path)
    for result, energy in zip(results, nhtn.exact.eigenpairs(chain, 2).energies, strict=True):
        assert result.converged
        assert result.energy.real == pytest.approx(energy.real, abs=1e-8)
    assert results[0].history[len(saved.history)].energy.real < -4.05


def test_a_checkpoint_names_no_class_and_holds_no_json_of_objects(tmp_path):
    nhtn.ground_state(H, charge=CHARGE, checkpoint=tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        assert file.attrs["format_version"] == 3
        assert set(file["progress"]) == {"levels", "spectrum"}
        assert set(file["progress/levels/0"].attrs) == {"value", "stage"}


def test_any_flipped_bit_is_noticed(tmp_path, rng):
    path = tmp_path / "run.h5"
    nhtn.ground_state(H, charge=CHARGE, checkpoint=path)
    whole = path.read_bytes()
    energy = whole.rindex(np.float64(nhtn.load(path).energy.real).tobytes())
    for place in [energy + 6, *range(24), *range(-48, 0), *rng.integers(len(whole), size=200)]:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        with pytest.raises(OSError, match=r"checksum|not HDF5"):
            nhtn.load(path)


@pytest.mark.parametrize(
    ("name", "length", "method"), [("v2", 8, "auto"), ("mps-v3", 4, "mps"), ("exact-v3", 4, "exact")]
)
def test_a_steady_state_opens_and_its_checkpoint_resumes(name, length, method, tmp_path):
    L, path = open_models.driven_xxz(length, dephasing=0.2), copy_of(f"checkpoint-steady_state-{name}.h5", tmp_path)
    saved = nhtn.load(path)
    rho = nhtn.steady_state(L, method=method, checkpoint=path)
    assert rho.history[: len(saved.history)] == saved.history
    assert rho.method == saved.method
    profile = open_models.driven_xx_profile(length, dephasing=0.2)
    assert 2 * rho.expect(L.chain.op("sz")) == pytest.approx(profile, abs=1e-6)


def test_a_curve_opens_and_its_checkpoint_resumes(tmp_path):
    baths = -np.eye(3, k=1) - np.eye(3, k=-1), (0.9, 0.3), (1, 2)
    saved = nhtn.load(path := copy_of("checkpoint-large_deviations-v3.h5", tmp_path))
    assert saved.trusted.tolist() == [True, False]
    curve = nhtn.large_deviations(*counted_models.wire(*baths), saved.points, method="mps", checkpoint=path)
    assert curve.history[: len(saved.history)] == saved.history
    wanted = [counted_models.wire_counting_function(*baths, s) for s in saved.points]
    assert curve.values == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize(("name", "method"), [("v2", "auto"), ("mps-v3", "mps"), ("exact-v3", "exact")])
def test_an_evolution_opens_and_its_checkpoint_resumes(name, method, tmp_path):
    path, start = copy_of(f"checkpoint-evolve-{name}.h5", tmp_path), nhtn.product_state(H.chain, [3, 0, 1])
    saved, observe = nhtn.load(path), {"n": H.chain.op("n")}
    run = nhtn.evolve(H, start, [0.1, 0.5], observe, method=method, checkpoint=path)
    assert run.history[: len(saved.history)] == saved.history
    assert run.history[len(saved.history)].time > saved.history[-1].time
    assert run["n"] == pytest.approx(nhtn.evolve(H, start, [0.1, 0.5], observe)["n"], abs=1e-6)


@pytest.mark.parametrize("method", ["mps", "exact"])
@pytest.mark.parametrize("solver", ["correlation", "greens_function"])
def test_a_response_opens_and_its_checkpoint_resumes(solver, method, tmp_path):
    saved, c = nhtn.load(path := copy_of(f"checkpoint-{solver}-{method}-v3.h5", tmp_path)), H.chain.op("c_down")
    state, solve = nhtn.ground_state(H, charge=CHARGE), getattr(nhtn, solver)
    curve = solve(state, c, c[1].dag(), saved.points, tol=1e-4, method=method, checkpoint=path)
    assert curve.history[: len(saved.history)] == saved.history
    assert not saved.converged
    assert curve.values == pytest.approx(solve(state, c, c[1].dag(), saved.points).values, abs=3e-4)


def test_a_thermal_state_opens_and_its_checkpoint_resumes(tmp_path):
    saved = nhtn.load(path := copy_of("checkpoint-thermal_state-v3.h5", tmp_path))
    rho = nhtn.thermal_state(H, 1, CHARGE, method="mps", checkpoint=path)
    assert rho.history[: len(saved.history)] == saved.history
    for found in saved, rho:
        assert np.exp(found.log_partition) == pytest.approx(np.exp(-found.beta * ENERGIES).sum(), rel=1e-5)


def test_a_driven_evolution_opens_and_its_checkpoint_resumes(tmp_path):
    n, saved = H.chain.op("n"), nhtn.load(path := copy_of("checkpoint-evolve-driven-v3.h5", tmp_path))
    arguments = (
        [H, [n[0], np.cos]],
        nhtn.product_state(H.chain, [3, 0, 1]),
        [0.1, 0.5],
        {"S": lambda psi: psi.entropy(1)},
    )
    run = nhtn.evolve(*arguments, method="mps", checkpoint=path)
    assert run.history[len(saved.history)].time > saved.history[-1].time
    assert run["S"] == pytest.approx(nhtn.evolve(*arguments)["S"], abs=3e-6)


def test_trajectories_open_and_their_checkpoint_resumes(tmp_path):
    L, saved = open_models.driven_xxz(3), nhtn.load(path := copy_of("checkpoint-trajectories-v3.h5", tmp_path))
    arguments = L, nhtn.product_state(L.chain, [0, 1, 0]), [1, 2], {"z": L.chain.op("sz")}, 4
    run = nhtn.trajectories(*arguments, checkpoint=path)
    assert (saved.count, len(run.history), run.jumps[:2]) == (2, 4, saved.jumps)
    assert run["z"] == pytest.approx(nhtn.trajectories(*arguments)["z"], abs=1e-8)


def test_a_file_survives_being_opened_for_writing_and_an_edited_one_opens_on_request(tmp_path):
    result = nhtn.ground_state(nhtn.models.xxz(6, 1), charge=0)
    result.save(path := tmp_path / "result.h5")
    h5py.File(path, "a").close()
    assert nhtn.load(path).energy == result.energy
    with h5py.File(path, "a") as file:
        file["notes"] = [1, 2]
    with pytest.raises(OSError, match="verify=False"):
        nhtn.load(path)
    assert nhtn.load(path, verify=False).energy == result.energy


def test_a_file_of_version_2_that_lost_its_checksum_can_be_rescued(tmp_path):
    saved = nhtn.load(path := copy_of("checkpoint-steady_state-v2.h5", tmp_path))
    h5py.File(path, "a").close()
    with pytest.raises(OSError, match="checksum is missing"):
        nhtn.load(path)
    nhtn.load(path, verify=False).save(path)
    assert nhtn.load(path).history == saved.history
