import threading
from concurrent.futures import ThreadPoolExecutor

import flint
import numpy as np

from nhtn.exact import precise


def test_two_threads_keep_their_own_precision_and_the_users():
    first_is_in, second_is_in, first_is_done = threading.Event(), threading.Event(), threading.Event()
    seen = []

    def first(flint):
        if not first_is_in.is_set():
            first_is_in.set()
            second_is_in.wait(0.2)  # It is kept out, unless there is a race.
        return np.zeros(1)

    def second(flint):
        second_is_in.set()
        first_is_done.wait(0.1)
        seen.append(flint.ctx.prec)
        return np.zeros(1)

    with flint.ctx.workdps(30), ThreadPoolExecutor(2) as pool:
        before = flint.ctx.prec, flint.ctx.dps
        pool.submit(precise._until_stable, first, np.allclose).add_done_callback(lambda _: first_is_done.set())
        first_is_in.wait()
        pool.submit(precise._until_stable, second, np.allclose).result()
        first_is_done.wait()
        assert (seen, (flint.ctx.prec, flint.ctx.dps)) == ([128, 256], before)
