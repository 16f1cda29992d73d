import numpy as np
import pytest
import quimb.tensor as qtn
from numpy.testing import assert_allclose
from references import EVERY_SITE, vector

import nhtn
from nhtn.eigen.excitations.ladders import projected
from nhtn.eigen.excitations.modes import Excitations
from nhtn.eigen.excitations.particle_hole import best_particle_holes
from nhtn.eigen.refine.vector import SweptVector
from nhtn.krylov import ImaginaryTime
from nhtn.networks import measures
from nhtn.networks.block_mpo import BlockMpo
from nhtn.networks.exchange import from_quimb, to_quimb
from nhtn.networks.state import gauged, random_state, superposed, truncated
from nhtn.operators.hamiltonian import Hamiltonian
from nhtn.operators.sector import Sector
from nhtn.sweeps.two_site import Deflation, Truncation
from nhtn.transforms.framed import Side

pytestmark = pytest.mark.usefixtures("each_back_end")


def complex_state(sector, rng):
    return superposed(random_state(sector, 6, rng), random_state(sector, 6, rng), [1, 0.7j])[0]


@pytest.mark.parametrize("name", EVERY_SITE)
def test_against_dense_vectors(name, rng):
    H, charge = EVERY_SITE[name]
    parsed = Hamiltonian.of(H, charge)
    operator, (a, b) = BlockMpo(parsed.mpo, parsed.sector), (complex_state(parsed.sector, rng) for _ in range(2))
    x, y, matrix = vector(to_quimb(a)), vector(to_quimb(b)), H.to_dense()
    assert np.linalg.norm(x) == pytest.approx(1)
    assert measures.overlap(a, b) == pytest.approx(np.vdot(x, y))
    assert measures.matrix_element(a, operator, b) == pytest.approx(x.conj() @ matrix @ y)
    assert measures.residual(operator, 1 - 2j, a) == pytest.approx(np.linalg.norm(matrix @ x - (1 - 2j) * x))
    sine = np.linalg.norm(y - np.vdot(x, y) * x)
    assert measures.distance(a, b) == pytest.approx(sine)
    assert measures.distance(a, superposed(a, b, [1, 1e-11])[0]) == pytest.approx(1e-11 * sine, rel=1e-3, abs=0)


@pytest.mark.parametrize("is_mirrored", [False, True])
@pytest.mark.parametrize(
    "H, charge",
    [
        (nhtn.models.hubbard(4, 3 - 1j, 0.3), (2, 1)),
        (nhtn.models.bose_hubbard(5, 1 + 1j, 0.2) + 7, 4),
        (nhtn.models.ssh(4, 1.8, 1.3, 2), None),
    ],
)
def test_the_residual_by_pairs_keeps_its_digits(H, charge, is_mirrored, rng, monkeypatch):
    monkeypatch.setattr(measures, "_BYTES_WORTH_PAIRS", 0)
    monkeypatch.delattr(measures, "_residual_by_qr")
    parsed, matrix = Hamiltonian.of(H, charge), H.to_dense()
    exact = nhtn.ground_state(H, charge=charge, progress=False)
    level, noise = from_quimb(exact.state, parsed.sector, "level"), complex_state(parsed.sector, rng)
    for size in 1, 1e-10:
        state = superposed(level, noise, [1, size])[0]
        state = truncated(state, 1000) if is_mirrored else state
        x = vector(to_quimb(state))
        expected = np.linalg.norm(matrix @ x - exact.energy * x)
        found = measures.residual(BlockMpo(parsed.mpo, parsed.sector), exact.energy, state)
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("is_mirrored", [False, True])
@pytest.mark.parametrize("site, charge", [(nhtn.Fermion(), 4), (nhtn.Fermion(), None), (nhtn.SpinfulFermion(), (2, 1))])
def test_the_square_of_a_residual_serves_only_where_it_has_digits(
    site, charge, is_mirrored, rng, monkeypatch, each_back_end
):
    monkeypatch.setattr(measures, "_BYTES_WORTH_PAIRS", 0)
    chain = nhtn.Chain(site, 8 if site.dim == 2 else 5)
    modes = [c for name in (["c"] if site.dim == 2 else ["c_up", "c_down"]) for c in chain.op(name)]
    count = len(chain)
    pairs = [(a, b) for i, a in enumerate(modes) for j, b in enumerate(modes) if i // count == j // count]
    H = 40 + sum(rng.normal(size=2) @ [1, 1j] * a.dag() * b for a, b in pairs)
    parsed, matrix = Hamiltonian.of(H, charge), H.to_dense()
    operator, exact = BlockMpo(parsed.mpo, parsed.sector), nhtn.ground_state(H, charge=charge, progress=False)
    level, noise = from_quimb(exact.state, parsed.sector, "level"), complex_state(parsed.sector, rng)
    for size in 1e-10, 1e-7, 1e-4, 1:
        if size == 1e-4 and each_back_end == "compiled":
            monkeypatch.delattr(measures, "_residual_by_qr")
        state = superposed(level, noise, [1, size])[0]
        state = truncated(state, 1000) if is_mirrored else state
        x = vector(to_quimb(state))
        expected = np.linalg.norm(matrix @ x - exact.energy * x)
        assert measures.residual(operator, exact.energy, state) == pytest.approx(expected, rel=1e-4, abs=1e-12)


def test_a_gauge_far_beyond_the_range_of_floats(rng):
    sector = Sector([nhtn.Fermion()] * 8, 4)
    state, slopes = complex_state(sector, rng), 0.2 * np.arange(8)
    image, log_norm = gauged(state, [np.array([0, 5000 + slope]) for slope in slopes])
    occupations = (np.arange(256)[:, None] >> np.arange(7, -1, -1)) & 1
    expected = vector(to_quimb(state)) * np.exp(occupations @ slopes)
    assert log_norm == pytest.approx(4 * 5000 + np.log(np.linalg.norm(expected)), abs=1e-9)
    assert_allclose(vector(to_quimb(image)), expected / np.linalg.norm(expected), atol=1e-10)


def test_charges_are_recovered_from_a_scrambled_mps(rng):
    sector = Sector([nhtn.SpinfulFermion()] * 4, (2, 1))
    dense = vector(to_quimb(complex_state(sector, rng)))
    mps = 5 * qtn.MatrixProductState.from_dense(dense, 4, cutoff=0.0)
    mps.gauge_all_random_(seed=0)
    assert nhtn.fidelity(to_quimb(from_quimb(mps, sector, "p0")), dense) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("charge", range(-9, 10, 2))
def test_a_start_for_every_reachable_charge(charge, rng):
    chain = nhtn.Chain([nhtn.Spin(0.5), nhtn.Spin(2), nhtn.Spin(1), nhtn.Spin(1)])
    start = vector(to_quimb(random_state(Sector(chain.sites, charge), 1, rng)))
    assert_allclose(2 * sum(chain.op("sz")).to_dense() @ start, charge * start, atol=1e-13)
    assert np.linalg.norm(start) == pytest.approx(1)


@pytest.mark.parametrize("name", EVERY_SITE)
def test_the_mean_that_a_sweep_leaves_behind(name, rng):
    parsed = Hamiltonian.of(*EVERY_SITE[name])
    side = Side(parsed.mpo, parsed.sector, is_left=False, is_hermitian=False)
    swept, other = SweptVector(side, complex_state(parsed.sector, rng), 4), random_state(parsed.sector, 4, rng)
    for _ in range(2):
        swept.sweep(side.operator, ImaginaryTime(0.3, 4), Truncation(4), Deflation([other], 5.0), rng)
        psi = vector(to_quimb(swept.state))
        assert swept.mean(side.operator) == pytest.approx(np.vdot(psi, EVERY_SITE[name][0].to_dense() @ psi), abs=1e-11)


@pytest.mark.parametrize("hop", [1.0, 0.7 + 0.4j])
def test_ladders_against_dense_algebra(hop, rng):
    chain = nhtn.Chain(nhtn.Fermion(), 6)
    c, n = chain.op("c"), chain.op("n")
    H = sum(hop * c[i].dag() * c[i + 1] + 0.3 * c[i + 1].dag() * c[i] + 2j * n[i] * n[i + 1] for i in range(5))
    parsed = Hamiltonian.of(H + 0.5 * c[0].dag() * c[3] + 1j, 3)
    state, parts = complex_state(parsed.sector, rng), Side(parsed.mpo, parsed.sector, False, False).parts
    families = [[np.eye(2, k=k)[None]] * 6 for k in (1, -1)]
    found = projected(parts, [x.to_dense() for x in state.tensors], families, [np.array([1.0, -1.0])] * 6, reach=6)
    psi, matrix = vector(to_quimb(state)), parsed.operator.to_dense()
    for ladders, (norms, costs) in zip((c, [x.dag() for x in c]), found):
        images = np.array([x.to_dense() @ psi for x in ladders]).T
        assert_allclose(norms, images.conj().T @ images, atol=1e-12)
        assert_allclose(costs, images.conj().T @ matrix @ images - np.vdot(psi, matrix @ psi) * norms, atol=1e-12)


def excitations_of(result, H, charge):
    parsed = Hamiltonian.of(H, charge)
    side = Side(parsed.mpo, parsed.sector, is_left=False, is_hermitian=False)
    return Excitations(side.parts, parsed.sector, from_quimb(result.state, parsed.sector, "state"))


def test_the_cheapest_move_of_free_fermions_is_a_particle_and_a_hole():
    H = nhtn.models.hatano_nelson(8, 0) + sum(0.8j**i * n for i, n in enumerate(nhtn.Chain(nhtn.Fermion(), 8).op("n")))
    result, levels = nhtn.ground_state(H, charge=4), nhtn.exact.free_fermions(H, charge=4).levels
    excitations = excitations_of(result, H, 4)
    point = levels[[4, 6]].sum() - levels[[1, 2]].sum()
    assert best_particle_holes(excitations, point + 1e-3, 1, most_pairs=3)[0].cost == pytest.approx(point, abs=1e-5)
    ((cost, modes),) = best_particle_holes(excitations, None, 1, most_pairs=3)
    assert cost == pytest.approx(levels[4] - levels[3], abs=1e-5)
    excited = vector(to_quimb(excitations.state(modes)))
    # A Schur vector: an eigenvector up to a part along the state that it was made from.
    assert nhtn.fidelity(result, H.to_dense() @ excited - (result.energy + cost) * excited) == pytest.approx(1)


def test_the_cost_of_taking_a_boson_from_either_of_two_similar_orbitals():
    potential = np.array([0.3, -0.15j, 0.1, -0.6j, -0.5j, 0.2])
    levels, orbitals = np.linalg.eig(np.diag(potential) - np.eye(6, k=1) - np.eye(6, k=-1))
    shared = np.abs(orbitals.conj().T @ orbitals - np.eye(6))
    many, one = np.unravel_index(shared.argmax(), shared.shape)
    H = nhtn.models.bose_hubbard(6, 0, 0, n_max=5)
    H += sum(value * n for value, n in zip(potential, H.chain.op("n")))
    (result,) = nhtn.spectrum(H, 1, near=4 * levels[many] + levels[one], charge=5)
    excitations = excitations_of(result, H, 5)
    costs = np.array([mode.cost for mode in excitations.opposite[0][1]])
    assert np.abs(costs + levels[[many, one], None]).min(axis=1).max() < 1e-8
