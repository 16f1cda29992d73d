"""Limits far above real use. Past them a run would never end, or would give nothing but rounding."""

import math
import sys

import numpy as np

from ..operators.dense import MOST_STATES
from ..operators.hamiltonian import Hamiltonian
from ..operators.terms import Terms
from ..transforms.lindbladian import Lindbladian
from ..transforms.liouville import Liouvillian
from ..transforms.two_sided import TwoSided
from .settings import EXACT, MPS, Settings

_LEAST_TOL = 1e-20
# These are in inverse couplings. The powers of a small matrix reach a time at a cost that grows with its logarithm.
_LONGEST_BY_STEPS, _LONGEST_BY_POWERS = 1e7, 1e11


def _coupling(source: Hamiltonian | Lindbladian) -> float:
    """Return the size of a typical term. Where there are terms no MPO is built, which large sites make slow."""
    if isinstance(source, Liouvillian):
        return _coupling(source.generator)
    if isinstance(source, Lindbladian):
        return _coupling(source.hamiltonian) if isinstance(source, TwoSided) else _median(source._drift._terms)
    if source.operator:
        return _median(source.operator._terms)
    return source.mpo.centred().norm() / math.sqrt(len(source.chain))


def _median(terms: Terms) -> float:
    sizes = [
        abs(weight) * math.prod(np.linalg.norm(factor.matrix) / len(factor.matrix) ** 0.5 for _, factor in term)
        for term, weight in terms.items()
        if term
    ]
    return float(np.median(sizes or [1.0]))


def check_settings(settings: Settings, space: Hamiltonian) -> None:
    """Refuse a request past the limits. `Settings` does not, since the file of an earlier run may hold one."""
    if settings.max_bond > sys.maxsize:
        raise ValueError(f"max_bond must be at most {sys.maxsize}, not {settings.max_bond}")
    # The tolerance of an energy may be as small as the couplings make it.
    if (tol := settings.tol) and tol < _LEAST_TOL and tol < (least := _LEAST_TOL * min(_coupling(space), 1)):
        raise ValueError(f"tol must be at least {least:.0e}, not {tol:g}: double precision resolves 16 digits")


def check_duration(name: str, duration: float, source: Hamiltonian | Lindbladian, method: str = MPS) -> None:
    """Refuse an evolution that is too long. Only one that may use the powers of a matrix gives its `method`."""
    by_powers = method == EXACT and isinstance(source, Hamiltonian) and source.sector.dimension(2**53) <= MOST_STATES
    most = _LONGEST_BY_POWERS if by_powers else _LONGEST_BY_STEPS
    if duration > most / (coupling := _coupling(source) or 1.0):
        raise ValueError(
            f"{name} may reach {most / coupling:.2g} here, which is {most:.0e} inverse couplings, not {duration:.2g}: "
            "ground_state and steady_state give the limit directly"
        )
