"""Verdicts in situations that real runs reach only by chance, set up from the figures of such runs."""

import numpy as np
import pytest

from nhtn import models
from nhtn.networks.state import random_state
from nhtn.operators.hamiltonian import Hamiltonian
from nhtn.results.settings import Settings
from nhtn.solvers.problem import Problem
from nhtn.solvers.refine.companion_run import CompanionRun
from nhtn.solvers.refine.eigenpair import Level
from nhtn.solvers.refine.gap_probe import GapProbe
from nhtn.solvers.refine.vector import Track
from nhtn.solvers.search.candidate import Candidate
from nhtn.solvers.search.judging import judge
from nhtn.solvers.search.ranking import Ranking
from nhtn.solvers.search.rough_solve import Scout


@pytest.fixture
def problem():
    settings = Settings("ground_state", 48, None, 1e-4, None, 0, np.pi, vectors="none")
    return Problem(Hamiltonian.of(models.hatano_nelson(14, 0.2, 1j), 7), settings)


def resting(problem, value, residual, overlap, drift=0.0):
    state = random_state(problem.sector, 4, problem.rng)
    track = Track(state, residual, moved=residual / 2, discarded=residual**2 / 100)
    return Level(track, value, track, overlap, drift, trail=[residual] * 6)


def test_a_plateau_between_two_levels_is_not_taken_for_one(problem):
    """A PT chain of 26 sites came to rest like this, 0.02 from each of two levels."""
    level = resting(problem, 0j, residual=1e-3, overlap=1e-2, drift=5e-5)
    on_the_plateau, with_a_clear_gap = (
        CompanionRun(level, 0j, False, GapProbe(widths=[width] * 3)).estimate(problem)[2] for width in (3.4e-3, 0.3)
    )
    assert on_the_plateau > 0.02
    assert with_a_clear_gap < 1e-3


@pytest.mark.parametrize(("behind", "is_cleared"), [(0.4, True), (0.04, False), (-0.4, False)])
def test_an_ill_conditioned_rival_casts_doubt_unless_it_rests_far_behind(problem, behind, is_cleared):
    levels = resting(problem, -9 + 0j, 1e-7, 1e-2), resting(problem, -9 + behind + 0.4j, 2e-2, 1e-5, drift=1e-2)
    ranking = Ranking(None, [Candidate(i, level, Scout(is_done=True)) for i, level in enumerate(levels)])
    (finding,) = judge(problem, ranking, is_complete=True)
    assert (finding.value_error < problem.tol) == is_cleared
    assert ranking.is_lost(problem, ranking.candidates[1]) != is_cleared
