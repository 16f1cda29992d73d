import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from references import EVERY_SITE, dense_levels, leaky, lossy, with_fields

import nhtn
from nhtn import exact, models


@pytest.mark.parametrize("dense_up_to", [0, 1000])
@pytest.mark.parametrize("name", ["fermion", "spin-1/2", "custom"])
def test_eigenpairs(name, dense_up_to, monkeypatch):
    monkeypatch.setattr("nhtn.exact.sector.MOST_STATES", dense_up_to)
    H, charge = EVERY_SITE[name]
    levels, right, _ = dense_levels(H + 3j, charge, 1.0)
    energies, vectors = exact.eigenpairs(H + 3j, 1 if name == "custom" else 3, charge=charge, theta=1.0)
    assert_allclose(energies, levels[: len(energies)], atol=1e-10)
    assert nhtn.fidelity(vectors[:, 0], right[:, 0]) == pytest.approx(1)
    assert exact.eigenpairs(H + 3j, charge=charge, near=levels[9] + 1e-4).energies[0] == pytest.approx(levels[9])


def test_a_vacuum_at_exactly_zero_is_not_missed():
    H = models.hatano_nelson(11, 0.2)
    H += (2.1 - 0.3j) * sum(H.chain.op("n"))
    first_particle = 2.1 - 0.3j - 2 * np.cos(np.pi / 12)
    assert_allclose(exact.eigenpairs(H, 2).energies, [0, first_particle], atol=1e-11)


def test_few_particles_on_a_long_chain():
    pairs = exact.eigenpairs(models.hatano_nelson(80, 0), charge=1)
    assert pairs.energies[0] == pytest.approx(-2 * np.cos(np.pi / 81))
    with pytest.raises(MemoryError, match="whole Hilbert space"):
        _ = pairs.vectors


def test_eigenpairs_warns_where_double_precision_fails():
    with pytest.warns(nhtn.ConvergenceWarning, match="ill-conditioned"):
        exact.eigenpairs(models.hatano_nelson(14, 2.5), charge=7)


def test_eigenpairs_refusals():
    with pytest.raises(ValueError, match="larger than the sector"):
        exact.eigenpairs(models.xxz(2, 1), 3, charge=0)
    with pytest.raises(MemoryError, match="memory"):
        exact.eigenpairs(models.xxz(50, 1), charge=0)
    with pytest.raises(ValueError, match="does not conserve"):
        exact.eigenpairs(models.yang_lee(4, 1, 0), charge=0)


@pytest.mark.parametrize(
    ("H", "charge", "theta"),
    [
        (lossy(8, 0.3) + models.hatano_nelson(8, 0.2j, periodic=True) + 5, 3, 2.0),
        (lossy(6, 0.4), None, np.pi),
        (with_fields(models.hubbard(4, 0, 0.3), "n_up"), (2, 1), np.pi),
        (models.ssh(3, 1.8, 1.3), 6, np.pi),
    ],
)
def test_free_fermions_against_dense_algebra(H, charge, theta):
    (energy, *_), right, left = dense_levels(H, charge, theta)
    r, l_, free = right[:, 0], left[:, 0], exact.free_fermions(H, charge=charge, theta=theta)
    numbers = np.array([n.to_dense().diagonal() for n in H.chain.op("n")])
    assert free.energy == pytest.approx(energy)
    assert free.overlap == pytest.approx(abs(np.vdot(l_, r)))
    assert_allclose(free.density(), numbers @ np.abs(r) ** 2, atol=1e-10)
    assert_allclose(free.density("biorthogonal"), numbers @ (l_.conj() * r) / np.vdot(l_, r), atol=1e-10)
    cuts = [scipy.linalg.svdvals(r.reshape(H.chain.sites[0].dim ** cut, -1)) ** 2 for cut in range(1, len(H.chain))]
    assert_allclose(free.entropy(), [-p @ np.log(p + 1e-300) for p in cuts], atol=1e-9)


def test_a_strong_skin_effect():
    waves = np.pi * np.arange(1, 51) / 101
    assert exact.free_fermions(models.hatano_nelson(100, 1), charge=50).energy == pytest.approx(
        -2 * np.cos(waves).sum(), abs=1e-12
    )
    one, j = exact.free_fermions(models.hatano_nelson(40, 3), charge=1), np.arange(1, 41)
    standing = np.sin(np.pi * j / 41) ** 2
    assert_allclose(one.density("biorthogonal"), standing / standing.sum(), atol=1e-13)
    assert_allclose(one.density(), (tilted := standing * np.exp(6.0 * (j - 40))) / tilted.sum(), atol=1e-13)


def test_a_skin_effect_that_no_gauge_removes():
    """Hops of one site left and two right: the cubes of the levels are real, which double precision does not show."""
    c = nhtn.Chain(nhtn.Fermion(), 45).op("c")
    H = sum(9 * c[i].dag() * c[i + 1] for i in range(44)) + sum(c[i + 2].dag() * c[i] / 81 for i in range(43))
    assert np.abs((exact.free_fermions(H, charge=5).levels ** 3).imag).max() < 1e-12


def test_an_exceptional_point():
    defective = exact.free_fermions(models.ssh(6, 0.5, 1), charge=6)
    assert defective.energy == pytest.approx(-5)
    with pytest.raises(ValueError, match="defective"):
        defective.density()
    assert exact.free_fermions(models.ssh(6, 0.5, 1), charge=5).density().sum() == pytest.approx(5)


def test_free_fermions_refusals():
    c = nhtn.Chain(nhtn.Fermion(), 4).op("c")
    with pytest.raises(ValueError, match=r"interacting.*2 n\[0\] n\[1\]"):
        exact.free_fermions(models.ssh(2, 1, 1, U=2), charge=2)
    with pytest.raises(ValueError, match="interacting"):
        exact.free_fermions(models.hubbard(2, 1))
    with pytest.raises(ValueError, match="particle number"):
        exact.free_fermions(c[0] * c[1])
    with pytest.raises(ValueError, match="Fermion"):
        exact.free_fermions(models.xxz(2, 0))


def test_a_level_that_arpack_omits_is_found_or_the_answer_is_doubted(monkeypatch):
    H, arpack = lossy(14, 0.2), exact.outermost._arpack

    def careless(operator, count, **options):
        vectors = arpack(operator, count, **options)
        if options["which"] == "SR":
            vectors[:, np.einsum("ij,ij->j", vectors.conj(), operator @ vectors).real.argmin()] = 0
        return vectors

    monkeypatch.setattr("nhtn.exact.outermost._arpack", careless)
    assert exact.eigenpairs(H, charge=6).energies[0] == pytest.approx(exact.free_fermions(H, charge=6).energy)
    monkeypatch.setattr("nhtn.exact.outermost._ROUNDS", 1)
    with pytest.warns(nhtn.ConvergenceWarning, match="further out|not the ones asked for"):
        exact.eigenpairs(H, charge=6)


def test_across_a_thin_spectrum_the_answer_is_right_or_doubted(monkeypatch, recwarn):
    monkeypatch.setattr("nhtn.exact.sector.MOST_STATES", 0)
    monkeypatch.setattr("nhtn.exact.outermost._MOST_STEPS", 40)
    H, decay = leaky(16, 2)
    assert abs(exact.eigenpairs(H, charge=2, which="LI").energies[0].imag - decay) < 1e-9 or recwarn.list
