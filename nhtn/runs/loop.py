"""The loop around all sweeps: their limit, their random numbers, progress and callbacks."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ..blocks.threads import single_threaded_blas
from ..files.saving import outlasting_readers
from .history import Record
from .progress import SweepProgress

Callback = Callable[[Any], object] | None


def check_callback(callback: Any) -> None:
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function of one sweep record, not {callback!r}")


def sweep_until_done(
    sweep: Callable[[int, np.random.Generator], Record | None],
    history: list[Record],
    *,
    limit: int | None,
    seed: int | None,
    bar: SweepProgress,
    callback: Callback,
    save: Callable[[], None] | None,
) -> None:
    """Call `sweep` with its number until it returns None, and append its records to `history`."""
    with closing(bar), outlasting_readers(save) as try_to_save:
        while limit is None or len(history) < limit:
            with single_threaded_blas():
                # Every sweep draws from its own stream, so that a resumed run needs no generator state.
                rng = np.random.default_rng(None if seed is None else [seed, len(history)])
                began = time.perf_counter()
                if (record := sweep(len(history) + 1, rng)) is None:
                    break
                history.append(replace(record, seconds=time.perf_counter() - began))
                try_to_save()
            bar.show(history[-1])
            if callback:
                callback(history[-1])
