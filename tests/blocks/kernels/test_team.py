import threading

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from nhtn.blocks.compiled.calling import with_helpers
from nhtn.blocks.kernels import team
from nhtn.blocks.kernels.blas import address
from nhtn.blocks.kernels.team import claim, together


@numba.njit
def count_pieces(counter, counts):
    for _ in range(len(counts)):
        piece = claim(counter)
        if piece < len(counts):
            counts[piece] += 1


@numba.njit(nogil=True)
def many_jobs(board, jobs, pieces):
    """How many were not whole when they returned."""
    counts, broken = np.zeros(pieces, np.int64), 0
    for job in range(jobs):
        together(board, count_pieces, (counts,))
        broken += (counts != job + 1).any()
    return broken


@numba.njit
def meet(counter, arrived, sizes):
    """Each member waits for all the others, and then allocates."""
    place = claim(counter)
    team._add(address(arrived, 0), 0, 1)
    while team._read(address(arrived, 0), 0) < len(sizes):
        team._give_way()
    sizes[place] = len(np.empty(sizes[place], np.int8)) + 1


@numba.njit(nogil=True)
def meeting(board, sizes):
    together(board, meet, (np.zeros(1, np.int64), sizes))


@pytest.mark.parametrize("pieces", [1, 2, 50])
def test_every_piece_is_done_once_before_its_job_returns(pieces, team_of_three):
    assert with_helpers(many_jobs, 1, 10, pieces) == 0
    with team_of_three():
        assert with_helpers(many_jobs, 1, 200_000, pieces) == 0


def test_all_helpers_join_a_job_and_end_with_their_region(team_of_three):
    before, sizes = threading.active_count(), np.arange(3)
    with team_of_three():
        with_helpers(meeting, 1, sizes)
    assert_array_equal(sizes, [1, 2, 3])
    assert threading.active_count() == before


def test_a_kernel_does_not_wait_for_helpers_that_never_come(team_of_three, monkeypatch):
    monkeypatch.setattr(team, "serve", lambda _: None)
    with team_of_three():
        assert with_helpers(many_jobs, 1, 100, 5) == 0


@pytest.mark.parametrize("member", range(3))
def test_a_member_that_runs_out_of_memory_fails_the_kernel(member, team_of_three):
    with pytest.raises(MemoryError):
        with_helpers(meeting, 1, np.array([2**60]))
    with team_of_three():
        with pytest.raises(MemoryError):
            with_helpers(meeting, 1, 2**60 * np.eye(3, dtype=np.int64)[member])
        assert with_helpers(many_jobs, 1, 100, 5) == 0
