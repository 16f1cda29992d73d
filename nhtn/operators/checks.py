"""Checks of what users pass in. Each error names the argument."""

import cmath
import numbers
from typing import Any

import numpy as np


def integer(name: str, value: Any, least: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if least is not None and int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def is_scalar(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim == 0 and value.dtype.kind in "biufc"
    return isinstance(value, numbers.Number)


def scalar(name: str, value: Any) -> complex:
    if not is_scalar(value):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not cmath.isfinite(number := complex(value)):
        raise ValueError(f"{name} must be finite, not {value} (NaN and infinity are refused)")
    return number


def real(name: str, value: Any) -> float:
    if (number := scalar(name, value)).imag:
        raise ValueError(f"{name} must be real, not {value}")
    return number.real


def positive(name: str, value: Any) -> float:
    if (number := real(name, value)) <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return number


def choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def real_if_possible(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array.real) if array.dtype.kind == "c" and not array.imag.any() else array


def numeric(name: str, value: Any) -> np.ndarray:
    """Return `value` as a new array in double precision, real if it can be. NaN and infinity are refused."""
    # This is QuTiP's Qobj.
    value = value.full() if hasattr(value, "dims") and hasattr(value, "full") else value
    try:
        array = np.array(value.toarray() if hasattr(value, "tocsr") else value, dtype=complex)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of numbers, not {value!r}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but has NaN or infinite entries")
    return real_if_possible(array)


def axis(name: str, value: Any) -> np.ndarray:
    """Return one or more finite real numbers as an array with one axis."""
    array = np.atleast_1d(numeric(name, value))
    if array.ndim != 1 or not array.size or array.dtype.kind == "c":
        raise ValueError(f"{name} must be a sequence of one or more real numbers, not {value!r}")
    return array


def points(name: str, value: Any) -> np.ndarray:
    """Return one or more finite numbers as a complex array, of any shape but with at least one axis."""
    if not (array := np.atleast_1d(numeric(name, value))).size:
        raise ValueError(f"{name} must hold one or more numbers, but is empty")
    return array.astype(complex)


def times(value: Any) -> np.ndarray:
    grid = axis("times", value)
    if grid[0] < 0 or (np.diff(grid) <= 0).any():
        raise ValueError(f"times must be increasing, from zero or later, not {value!r}")
    return grid
