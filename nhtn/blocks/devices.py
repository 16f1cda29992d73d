"""The host and the graphics card, and the copying of arrays between them. Only this module calls CuPy by name.

NumPy hands a call on to CuPy if an argument, or `like=`, is an array on the card, so other code is written once. Such
a call takes no array on the host, and returns a number as an array without axes.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..extras import require

CPU, GPU = "cpu", "gpu"
_device: ContextVar[str] = ContextVar("device", default=CPU)
current = _device.get


def _cupy() -> Any:
    return require("cupy", "gpu")


def checked(device: str) -> str:
    """Return the name of a device that can be used."""
    if not (isinstance(device, str) and device in (CPU, GPU)):
        raise ValueError(f"device must be {CPU!r} or {GPU!r}, not {device!r}")
    if device == GPU:
        cupy = _cupy()
        try:
            reason = "" if cupy.cuda.runtime.getDeviceCount() else "no device is visible"
        except RuntimeError as error:
            reason = str(error)
        if reason:
            raise RuntimeError(f'device="gpu" needs a CUDA card, and CuPy finds none ({reason}): use device="cpu"')
    return device


@contextmanager
def using(device: str) -> Iterator[None]:
    """Let large bonds run on `device` meanwhile, in this thread."""
    # By default CuPy does not report a factorization that failed.
    with require("cupyx", "gpu").errstate(linalg="raise") if device == GPU else nullcontext():
        token = _device.set(device)
        try:
            yield
        finally:
            _device.reset(token)


def card_memory() -> float:
    """Return the number of bytes that can still be allocated on the card, within any limit on CuPy's pool."""
    cupy = _cupy()
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return min(free, limit - pool.used_bytes()) if (limit := pool.get_limit()) else free


def is_on_card(array: Any) -> bool:
    return type(array) is not np.ndarray and hasattr(type(array), "__cuda_array_interface__")


def on_card(array: np.ndarray) -> np.ndarray:
    return _cupy().asarray(array)


def on_host(array: Any) -> np.ndarray:
    return array.get() if is_on_card(array) else array


def beside(array: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return `array` on the device that holds `other`."""
    return on_card(array) if is_on_card(other) else on_host(array)
