"""Labels that identify a value on an axis, in this process and in any later one."""

import dataclasses
import enum
import functools
import hashlib
import numbers
import sys
from collections.abc import Mapping, Set
from pathlib import PurePath
from typing import Any

import autoray
import numpy as np
import scipy.sparse
from quimb.tensor import TensorNetwork

from ..eigen.result import Result
from ..operators import Chain, Operator, Site, checks
from ..operators.algebra import OperatorsBySite
from ..steady.mixed_state import MixedState
from ..transforms import Lindbladian

Label = complex | str

# Larger integers, such as seeds, would be taken for their neighbours if they were compared as floats.
_LARGEST_ROUNDED = 10**12
# Stores know these functions by the modules that they were first released in.
_ORIGINAL_MODULES = {
    name: f"nhtn.solvers.{name}" for name in ["evolve", "ground_state", "gvmps", "hvmps", "relaxation", "steady_state"]
}
_ORIGINAL_MODULES |= {"spectrum": "nhtn.solvers.ground_state", "fidelity": "nhtn.results.fidelity"}


class NoIdentityError(TypeError):
    """Nothing about the value would tell it from another one in a later run."""


def label(value: Any) -> Label:
    """Return the value's label: the number itself, its repr if that determines it, or else a hash of its content."""
    if _is_number(value):
        return checks.scalar("a value on an axis", value)
    if isinstance(value, tuple | list):
        return repr(tuple(map(label, value)))
    if _is_determined_by_repr(value):
        return repr(value)
    return f"sha256:{_digest(value)}"


def _is_number(value: Any) -> bool:
    if isinstance(value, numbers.Integral):
        return abs(int(value)) <= _LARGEST_ROUNDED
    return isinstance(value, numbers.Number | np.bool_)


def _is_determined_by_repr(value: Any) -> bool:
    if isinstance(value, numbers.Number | np.bool_ | str | bytes | range | PurePath | enum.Enum | None):
        return True
    if type(value) in (tuple, list, dict):
        return all(map(_is_determined_by_repr, value.items() if isinstance(value, dict) else value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        shown = ", ".join(f"{name}={entry!r}" for name, entry in fields.items())
        return _is_determined_by_repr(fields) and repr(value) == f"{type(value).__qualname__}({shown})"
    return False


def _digest(value: Any) -> str:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        # Equal floats are equal content, whatever their type, memory order or sign of zero.
        is_float = value.dtype.kind in "fc" and np.can_cast(value.dtype, complex)
        array = value.astype("<c16") + 0.0 if is_float else value
        return hashlib.sha256(f"{array.dtype}{array.shape}".encode() + array.tobytes()).hexdigest()
    if _is_determined_by_repr(value) and not isinstance(value, tuple | list):
        return hashlib.sha256(repr(label(value)).encode()).hexdigest()
    kind, parts = _content(value)
    digests = [_digest(part) for part in parts]
    return hashlib.sha256(" ".join([kind, *(sorted(digests) if kind == "set" else digests)]).encode()).hexdigest()


def _content(value: Any) -> tuple[str, Any]:
    """Return a word for the kind of value, and the simpler values that make it up."""
    match value:
        case Operator():
            terms = [(complex(w) + 0.0, [(at, f.matrix, f.odd) for at, f in term]) for term, w in value._terms.items()]
            return "operator", [value.chain, set(map(_digest, terms))]
        case Chain():
            kinds = {site: _digest(site) for site in set(value.sites)}
            return "chain", [kinds[site] for site in value.sites]
        case Site():
            return "site", [value.charges, value.parity, value.operators, value.named_charges, value.moduli]
        case Result():
            states = value._vectors.balanced_right, value._vectors.right
            return "result", [
                value.energy,
                *(tensor.to_dense() for state in states if state for tensor in state.tensors),
            ]
        case Lindbladian():
            return "lindbladian", [value.H, value.jumps]
        case MixedState():
            return "steady state", [value.chain, *(tensor.to_dense() for tensor in value._rho.tensors)]
        case TensorNetwork():
            # Bonds have random names, so they go by the order in which they appear.
            names: dict[str, str | int] = {ind: ind for ind in value.outer_inds()}
            legs = [[names.setdefault(ind, len(names)) for ind in tensor.inds] for tensor in value]
            arrays = [autoray.to_numpy(tensor.data) for tensor in value]
            return "network", [
                legs,
                arrays,
                value.exponent,
                getattr(value, "chain", None),
                getattr(value, "charge", None),
            ]
        case np.ndarray():
            return "objects", [value.shape, *value.ravel()]
        case tuple() | list() | OperatorsBySite():
            return "sequence", value
        case Mapping():
            return "set", value.items()
        case Set():
            return "set", value
        case functools.partial():
            return "partial", [value.func, value.args, value.keywords]
    if scipy.sparse.issparse(value):
        matrix = scipy.sparse.csr_array(value, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return "sparse", [matrix.shape, matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return type(value).__qualname__, [getattr(value, field.name) for field in dataclasses.fields(value)]
    # What a notebook or a script defines can change under the same name.
    module, name = getattr(value, "__module__", None) or "__main__", getattr(value, "__qualname__", "")
    if module != "__main__" and getattr(sys.modules.get(module), name, None) is value:
        return "name", [_ORIGINAL_MODULES.get(name, module) if module.startswith("nhtn.") else module, name]
    raise NoIdentityError(f"a value of type {type(value).__name__} has no stable identity")
