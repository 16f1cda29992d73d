import calibration
import pytest

# The tests of the solvers have chains of these kinds.
LEFT_OUT = "held out", "steady, spins", "steady, not unique", "evolve, complex values", "hard, interacting"
LEFT_OUT += "counting, emission", "exact, counting", "counting, starved", "finite bond, ising", "finite bond, bosons"
# Of the responses, the tests of those solvers leave only these kinds of chain to the calibration.
RESPONSES = {"correlation, free, starved": [1], "correlation, long hop, starved": [0], "correlation, faint tail": [2]}
RESPONSES |= {"greens_function, interacting, starved": [0], "greens_function, faint tail": [1]}
LEFT_OUT += (
    "driven, open",
    "driven, exact",
    "driven, closed, starved",
    "correlation",
    "greens_function",
    "pseudospectrum",
)
# A few quick seeds of each group. The whole table takes too long for every commit.
SEEDS = {"ground_state, small": range(2, 8), "ground_state, fragile": [2]}
SEEDS |= {f"state, {name}": [2] for name in ("no skin effect", "free", "starved")}
SEEDS |= {"state, interacting": [3, 4], "state, hidden tails": [14, 19], "relaxation, fermions": [4]}
SEEDS |= {"steady, transport": [2, 3], "steady, fermions": [3], "evolve, interacting": [3]}
SEEDS |= {"evolve, free": [1, 2], "evolve, open": [2], "large, two scales": range(2, 8)}
SEEDS |= {"steady, absorbing": [3, 4], "steady, gain and loss": [2], "steady, loose tol": [2]}
SEEDS |= {"evolve, faint tails": [0, 4], "evolve, long term at a full bond": [0], "structured, gaps": range(4, 9)}
SEEDS |= {"ground_state, free": [2, 4, 6, 9, 10, 11], "large, similar orbitals": [13, 21, 33]}
SEEDS |= {f"finite bond, {name}": [1] for name in ("diffusion", "xyz", "each value")}
SEEDS |= {"driven, closed": [8], "driven, closed, loose tol": [3, 16], "thermal": [3], "thermal, starved": [0, 11]}
SEEDS |= {"trajectories": [1], "trajectories, starved": [0]}
SEEDS |= {"counting, transport": [2], "counting, East model": [0]}
SEEDS |= {"hard, glass of triples": [2, 3, 6], "hard, glass without a charge": [0, 2]} | RESPONSES
GROUPS = [name for name in calibration.GROUPS if name in RESPONSES or not name.startswith(LEFT_OUT)]
MARKS = {"large, similar orbitals": pytest.mark.slow}


@pytest.mark.parametrize("group", [pytest.param(name, marks=MARKS.get(name, ())) for name in GROUPS])
def test_estimates_hold_and_enough_runs_converge(group):
    done = [trial for seed in SEEDS.get(group, range(2, 5)) for trial in calibration.trials(group, seed)]
    assert calibration.faults(group, done) == []


def test_giving_up_is_a_fault():
    flagged = calibration.Trial("any", 0.0, 1.0, converged=False)
    assert "only 0%" in calibration.faults("large, glass", [flagged])[0]
