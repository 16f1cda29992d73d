import calibration
import pytest

# A few quick seeds of each group. The whole table takes too long for every commit.
SEEDS = {"ground_state, small": range(2, 8), "ground_state, fragile": [2]}


@pytest.mark.parametrize("group", [name for name in calibration.GROUPS if not name.startswith("held out")])
def test_estimates_hold_and_enough_runs_converge(group):
    done = [trial for seed in SEEDS.get(group, range(2, 5)) for trial in calibration.trials(group, seed)]
    assert calibration.faults(group, done) == []


def test_giving_up_is_a_fault():
    flagged = calibration.Trial("any", 0.0, 1.0, 0.0, 1.0, converged=False)
    assert "only 0%" in calibration.faults("large, glass", [flagged])[0]
