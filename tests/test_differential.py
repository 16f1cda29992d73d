import differential
import pytest
from trial import Trial


@pytest.mark.parametrize("method", ["mps", "exact"])
@pytest.mark.parametrize("seed", range(18, 18 + len(differential.KINDS)))
def test_every_solver_agrees_with_dense_algebra_or_says_so(seed, method):
    done = differential.trials(seed, method)
    assert done and [trial for trial in done if trial.is_wrong] == []


def test_a_nan_counts_as_wrong():
    assert Trial("any", float("nan"), 1.0, converged=False).is_wrong
