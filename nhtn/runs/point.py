"""One point of a scan, as a worker computes it."""

import pickle
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .shortfall import shortfalls


@dataclass(frozen=True)
class Outcome:
    """An `Outcome` holds the `values` that one point returned.

    `failure` is the message of what the point raised, and `warning` that of its first unconverged solve.
    """

    values: dict[str, np.ndarray] = field(default_factory=dict)
    warning: str = ""
    failure: str = ""

    @property
    def converged(self) -> bool:
        return not (self.warning or self.failure) and bool(np.all(self.values.get("converged", True)))


def evaluate(pickled_function: bytes, pickled_point: bytes) -> Outcome:
    """Compute one point on a worker. The arguments travel as bytes, because Dask would look inside them for tasks."""
    collected: list[str] = []
    token = shortfalls.set(collected)
    try:
        point = pickle.loads(pickled_point)
        values = _checked(pickle.loads(pickled_function)(**point), point)
    except (Exception, SystemExit) as error:
        return Outcome(failure="".join(traceback.format_exception_only(error)).strip())
    finally:
        shortfalls.reset(token)
    return Outcome(values, warning=collected[0] if collected else "")


def _checked(returned: Any, point: Mapping[str, Any]) -> dict[str, np.ndarray]:
    if not isinstance(returned, Mapping):
        raise TypeError(f"the function must return a dict of numbers or arrays, not {type(returned).__name__}")
    values = {}
    for name, value in returned.items():
        if not isinstance(name, str) or name in (*point, "failure", "warning"):
            raise ValueError(
                f"the function returned {name!r}; names must be strings other than the axes, 'failure' and 'warning'"
            )
        values[name] = np.asarray(value)
        if values[name].dtype.kind not in "biufc":
            raise TypeError(f"the function must return numbers or arrays, but {name!r} is {type(value).__name__}")
    return values
