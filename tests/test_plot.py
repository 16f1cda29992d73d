import sys

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import nhtn


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def result():
    return nhtn.gvmps(nhtn.models.ssh(3, 1.8, 1.3), charge=3)


def test_profiles_and_history(result, ax):
    assert (
        nhtn.plot.density(result, ax=ax) is nhtn.plot.entropy(result, ax=ax) is nhtn.plot.history(result, ax=ax) is ax
    )
    expected = result.expect(result.chain.op("n")), result.entropy(), [record.energy_error for record in result.history]
    for line, values in zip(ax.lines, expected):
        assert_allclose(line.get_ydata(), values)
    assert not ax.texts


def test_an_unconverged_result_is_marked(ax):
    with pytest.warns(nhtn.ConvergenceWarning):
        starved = nhtn.ground_state(nhtn.models.xxz(8, 1), charge=0, max_bond=2)
    assert nhtn.plot.density(starved, ax=ax).texts[0].get_text() == "not converged"


def test_levels(result, ax):
    assert_allclose(
        nhtn.plot.levels([result, 2j], ax=ax).collections[0].get_offsets(), [[result.energy.real, 0], [0, 2]]
    )


def test_scan_map(ax):
    values = np.arange(6.0).reshape(2, 3)
    data = xarray.Dataset(
        {"gap": (["t", "g"], values), "converged": (["t", "g"], values != 5)}, {"t": [0, 1], "g": [4, 5, 6]}
    )
    nhtn.plot.scan_map(data, "gap", ax=ax)
    assert_allclose(ax.collections[0].get_array(), values.T)
    assert (ax.get_xlabel(), ax.lines[0].get_xydata().tolist()) == ("t", [[1, 6]])
    with pytest.raises(ValueError, match="two axes"):
        nhtn.plot.scan_map(data.gap.sel(t=0), ax=ax)


def test_a_missing_extra_names_its_install_command(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install.*\[plot\]"):
        nhtn.plot.entropy(result)


def test_a_map_over_time_hatches_what_cannot_be_trusted(ax):
    H = nhtn.models.xxz(10, 1)
    with pytest.warns(nhtn.ConvergenceWarning):
        run = nhtn.evolve(
            H,
            nhtn.product_state(H.chain, [0, 1] * 5),
            [0, 0.1, 2, 3],
            {"sz": H.chain.op("sz")},
            method="mps",
            max_bond=6,
        )
    nhtn.plot.evolution(run, ax=ax)
    assert_allclose(ax.collections[0].get_array(), run["sz"])
    assert run.trusted_until == 0.1 < ax.patches[0].get_y() < 2


def test_a_steady_state(ax):
    H = nhtn.models.xxz(3, 1)
    rho = nhtn.steady_state(nhtn.Lindbladian(H, [H.chain.op("sp")[0], H.chain.op("sm")[2]]))
    assert_allclose(nhtn.plot.density(rho, ax=ax).lines[0].get_ydata(), rho.expect(H.chain.op("sz")))
    assert nhtn.plot.history(rho, ax=ax).lines[1].get_label() == "error"


def test_a_curve_has_its_band_and_marks_what_cannot_be_trusted(result, ax):
    c, points = result.chain.op("c"), np.linspace(3, -1, 9) + 0.3j
    curve = nhtn.greens_function(result, c[:2], c[0].dag(), points, 1e-3)
    nhtn.plot.curve(curve, "imag", scale=-2, ax=ax, label="G")
    assert_allclose(ax.lines[1].get_xydata().T, [points.real[::-1], -2 * curve.values.imag[::-1, 1]])
    band = ax.collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == 3, 1]) == pytest.approx(4 * curve.error[0], rel=0.01)
    assert (ax.get_legend_handles_labels()[1], len(ax.texts)) == (["G"], 0)
    with pytest.warns(nhtn.ConvergenceWarning):
        short = nhtn.greens_function(result, result.chain.op("n"), result.chain.op("n")[0], [-1j, 0, 1j])
    other = nhtn.plot.curve(short, ax=Figure().subplots())
    assert (other.get_xlabel(), other.lines[1].get_xdata(), other.texts[0].get_text()) == ("Im z", [0], "not converged")
    assert len(nhtn.plot.momentum_map(short, ax=Figure().subplots()).patches) == 1


def test_a_momentum_map_shows_the_band_of_a_ring(ax):
    """Hops of −exp(0.5i) to the right give ω = −2 cos(q − 0.5)."""
    H, omegas = nhtn.models.hatano_nelson(16, 0.5j, periodic=True), np.linspace(-2.5, 2.5, 101)
    c = H.chain.op("c")
    curve = nhtn.greens_function(nhtn.ground_state(H, charge=0), c, c[3].dag(), omegas + 0.2j)
    weights = nhtn.plot.momentum_map(curve, 3, ax=ax).collections[0].get_array()[:, ::4]
    assert_allclose(omegas[weights.argmax(axis=0)], -2 * np.cos(np.linspace(-np.pi, np.pi, 17) - 0.5), atol=0.03)
    assert_allclose(weights.max(axis=0), 1 / (0.2 * np.pi), rtol=0.02)


def test_the_contours_of_a_hermitian_pseudospectrum_are_circles(ax):
    (sz,), x = nhtn.Chain(nhtn.Spin(), 1).op("sz"), np.linspace(-1, 1, 20)
    curve = nhtn.pseudospectrum(20 * sz + 10, x + 1j * x[:, None])
    (circle,) = nhtn.plot.pseudospectrum(curve, ax=ax, levels=[np.log10(0.7)]).collections[0].get_paths()
    assert_allclose(np.hypot(*circle.vertices[circle.codes != circle.CLOSEPOLY].T), 0.7, atol=0.01)
    with pytest.raises(ValueError, match="cover an area"):
        nhtn.plot.pseudospectrum(nhtn.pseudospectrum(sz, x), ax=ax)
    with pytest.raises(ValueError, match="along a line"):
        nhtn.plot.curve(curve, ax=ax)
