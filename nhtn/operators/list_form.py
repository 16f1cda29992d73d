"""QuTiP's list form of an operator that depends on time: [H0, [H1, f], …] stands for H0 + f(t) H1 + …"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from quimb.tensor import MatrixProductOperator

from . import checks
from .algebra import Operator


class Piece(NamedTuple):
    """A `Piece` is an operator or an MPO, times a `coefficient` unless that is None. Errors call it `name`."""

    operator: Any
    coefficient: Callable[[float], complex] | None
    name: str


def is_list_form(given: Any) -> bool:
    return isinstance(given, list | tuple)


def _is_operator(entry: Any) -> bool:
    return isinstance(entry, Operator | MatrixProductOperator)


def pieces_of(name: str, given: Any) -> list[Piece]:
    """Return the pieces of an operator, of one pair [operator, coefficient], or of a list of both."""
    if not is_list_form(given) or (len(given) == 2 and _is_operator(given[0]) and _is_coefficient(given[1])):
        return [_piece(name, given)]
    if not given:
        raise ValueError(f"{name} is an empty list: give [H0, [H1, f], ...]")
    return [_piece(f"{name}[{number}]", entry) for number, entry in enumerate(given)]


def _is_coefficient(entry: Any) -> bool:
    return not (_is_operator(entry) or is_list_form(entry))


def _piece(name: str, entry: Any) -> Piece:
    if _is_operator(entry):
        return Piece(entry, None, name)
    if not (is_list_form(entry) and len(entry) == 2 and _is_operator(entry[0])):
        raise TypeError(f"{name} must be an operator, or a pair [operator, function of time], not {entry!r:.60}")
    operator, coefficient = entry
    if checks.is_scalar(coefficient):
        return Piece(operator * checks.scalar(f"the coefficient of {name}", coefficient), None, name)
    if not callable(coefficient) or _is_operator(coefficient):
        raise TypeError(
            f"the coefficient of {name} must be a function of the time alone, such as lambda t: np.cos(5 * t), not "
            f"{type(coefficient).__name__}; for samples, use scipy.interpolate.CubicSpline"
        )
    return Piece(operator, coefficient, name)
