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
