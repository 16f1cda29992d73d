import math
import signal
from contextlib import contextmanager, nullcontext

import numpy as np
import pytest
from hypothesis import settings

from nhtn.blocks import ops, threads

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# A shell starts background jobs with Ctrl-C ignored, and the tests of interrupts would then wait in vain.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def without_a_quota(monkeypatch):
    """Tests count helper threads, whatever share of the processor their container has."""
    monkeypatch.setattr(threads, "_quota", lambda: math.inf)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module", params=["compiled", "plain"])
def each_back_end(request):
    with ops.using_plain() if request.param == "plain" else nullcontext():
        yield request.param


@pytest.fixture
def team_of_three(monkeypatch):
    """Opens a region in which every kernel gets two helpers, however small its job and whatever BLAS has."""

    @contextmanager
    def region():
        with monkeypatch.context() as patched:
            patched.setattr(threads, "_GRAIN", 1e-9)
            patched.setattr(threads, "_borrowed", lambda: nullcontext(3))
            with threads.single_threaded_blas():
                yield

    return region
