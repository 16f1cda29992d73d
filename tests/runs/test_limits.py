import numpy as np
import pytest

import nhtn

H = nhtn.models.xxz(4, 0.5)
SZ, NEEL = H.chain.op("sz"), nhtn.product_state(H.chain, [0, 1, 0, 1])
L = nhtn.Lindbladian(H, H.chain.op("sm"))
IN_TIME = {
    "evolve": lambda t, **options: nhtn.evolve(H, NEEL, [t], **options),
    "open": lambda t, **options: nhtn.evolve(L, NEEL, [t], **options),
    "driven": lambda t, **options: nhtn.evolve([H, [SZ[0], np.cos]], NEEL, [t], **options),
    "thermal": lambda t, **options: nhtn.thermal_state(H, t, **options),
    "jumps": lambda t, **options: nhtn.trajectories(L, NEEL, [t], {"z": SZ}, **options),
    "correlation": lambda t, **options: nhtn.correlation(nhtn.ground_state(H, charge=0), SZ[0], SZ[1], [t], **options),
}


@pytest.mark.parametrize("solver", IN_TIME)
@pytest.mark.parametrize(("time", "method"), [(1e9, "mps"), (1e12, "auto"), (1e308, "auto")])
def test_a_time_past_the_limit_is_refused(solver, time, method):
    with pytest.raises(ValueError, match=r"(times|beta) may reach"):
        IN_TIME[solver](time, method=method)


@pytest.mark.parametrize(
    "solve",
    [
        lambda **options: nhtn.ground_state(H, method="mps", **options),
        lambda **options: nhtn.steady_state(L, method="mps", **options),
        *(lambda solve=solve, **options: solve(1, method="mps", **options) for solve in IN_TIME.values()),
    ],
)
@pytest.mark.parametrize(("name", "value"), [("tol", 1e-30), ("max_bond", 10**30)])
def test_a_setting_past_its_limit_is_refused(solve, name, value):
    with pytest.raises(ValueError, match=f"{name} must be at"):
        solve(**{name: value})


def test_the_limits_follow_the_units():
    energy, values = nhtn.ground_state(H, charge=0).energy, nhtn.evolve(H, NEEL, [1], {"z": SZ})["z"]
    assert nhtn.ground_state(1e-23 * H, charge=0, tol=1e-30).energy * 1e23 == pytest.approx(energy)
    assert nhtn.evolve(1e-12 * H, NEEL, [1e12], {"z": SZ})["z"] == pytest.approx(values)


def test_a_steady_state_of_sites_that_cannot_fit_is_refused_by_name():
    chain = nhtn.Chain(nhtn.Boson(400), 4)
    b = chain.op("b")
    hops = sum(b[i].dag() * b[j] + b[j].dag() * b[i] for i, j in nhtn.bonds(4))
    with pytest.raises(MemoryError, match="lower n_max"):
        nhtn.steady_state(nhtn.Lindbladian(hops + b[0] + b[0].dag(), b))
