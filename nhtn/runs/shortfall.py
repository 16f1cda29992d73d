"""The warning that comes with a result that fell short."""

import warnings
from contextvars import ContextVar


class ConvergenceWarning(UserWarning):
    """A result is not within its tolerances. The message says what fell short, why, and what to try."""


# While a scan sets this, warnings are collected in it and runs show no progress bar of their own.
shortfalls: ContextVar[list[str] | None] = ContextVar("shortfalls", default=None)


def report_shortfall(message: str, stacklevel: int) -> None:
    """Issue a `ConvergenceWarning`, or hand the message to the scan that is collecting them."""
    if (collected := shortfalls.get()) is None:
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)
    else:
        collected.append(message)
