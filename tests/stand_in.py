"""A stand-in for CuPy, on NumPy. It is at least as strict: any mixing of host and card arrays fails.

It offers only the names below, which `gpu/test_choice.py` compares with the real CuPy where that is installed.
"""

import contextlib
import operator
import sys
import types
import weakref
from collections import Counter

import numpy as np

FUNCTIONS = {
    np.arange, np.bincount, np.empty_like, np.stack, np.tensordot, np.vdot, np.vstack, np.zeros, np.zeros_like,
    np.linalg.eigh, np.linalg.norm, np.linalg.qr, np.linalg.svd,
}  # fmt: skip
UFUNCS = {np.absolute, np.exp, np.hypot, np.isfinite, np.log, np.maximum, np.minimum, np.multiply, np.true_divide}
METHODS = {
    "all", "any", "argsort", "astype", "conj", "copy", "cumsum", "dot", "max", "nonzero", "ravel", "repeat", "reshape",
    "searchsorted", "take", "T", "real", "dtype", "itemsize", "ndim", "shape", "size",
}  # fmt: skip
_BINARY = "add", "and", "divmod", "floordiv", "lshift", "matmul", "mod", "mul", "pow", "rshift", "sub", "truediv"
OPERATORS = {
    f"__{x}__" for x in ("eq", "ge", "gt", "le", "lt", "imul", "itruediv", *_BINARY, *(f"r{x}" for x in _BINARY))
}
DOWNLOADS = {"__bool__", "__complex__", "__float__", "__int__", "item", "tolist"}


class Card:
    """Counts what is done on the card, and the bytes that it holds, of which it has room for `memory`."""

    def __init__(self, memory=2**36):
        self.memory, self.used, self.peak, self.calls, self._held = memory, 0, 0, Counter(), set()
        self.uploaded = 0

    def hold(self, array):
        while isinstance(array.base, np.ndarray):
            array = array.base
        if id(array) not in self._held:
            if self.used + array.nbytes > self.memory:
                raise MemoryError("the stand-in is out of memory")
            self._held.add(id(array))
            self.used += array.nbytes
            self.peak = max(self.peak, self.used)
            weakref.finalize(array, self._free, id(array), array.nbytes)

    def _free(self, key, size):
        self._held.discard(key)
        self.used -= size

    def asarray(self, array):
        if isinstance(array, CardArray):
            return array
        self.uploaded += array.nbytes
        return CardArray(np.array(array), self)

    def call(self, name, function, *arguments, **options):
        self.calls[name] += 1
        return self._wrapped(function(*_unwrapped(arguments), **{key: _unwrapped(x) for key, x in options.items()}))

    def _wrapped(self, value):
        if isinstance(value, np.ndarray | np.generic):
            return CardArray(np.asarray(value), self)
        return tuple(map(self._wrapped, value)) if isinstance(value, tuple) else value

    def install(self, monkeypatch, count=1):
        runtime = types.SimpleNamespace(getDeviceCount=lambda: count, memGetInfo=lambda: (self.memory - self.used, 0))
        pool = types.SimpleNamespace(free_bytes=lambda: 0, get_limit=lambda: 0, used_bytes=lambda: self.used)
        cupy, cupyx = types.ModuleType("cupy"), types.ModuleType("cupyx")
        cupy.asarray, cupy.cuda = self.asarray, types.SimpleNamespace(runtime=runtime)
        cupy.get_default_memory_pool, cupyx.errstate = lambda: pool, lambda linalg: contextlib.nullcontext()
        monkeypatch.setitem(sys.modules, "cupy", cupy)
        monkeypatch.setitem(sys.modules, "cupyx", cupyx)
        return self


def _unwrapped(value):
    if isinstance(value, np.ndarray):
        raise TypeError("an array on the host was mixed with one on the card")
    if isinstance(value, tuple | list):
        return type(value)(map(_unwrapped, value))
    return value._array if isinstance(value, CardArray) else value


class CardArray:
    __cuda_array_interface__ = None

    def __init__(self, array, card):
        card.hold(array)
        self._array, self._card = array, card

    def __array__(self, *_, **__):
        raise TypeError("an array on the card was taken for one on the host")

    def __array_function__(self, function, _, arguments, options):
        if function not in FUNCTIONS:
            return NotImplemented
        return self._card.call(function.__name__, function, *arguments, **options)

    def __array_ufunc__(self, ufunc, method, *arguments, **options):
        if ufunc not in UFUNCS or method != "__call__":
            return NotImplemented
        return self._card.call(ufunc.__name__, ufunc, *arguments, **options)

    def __getattr__(self, name):
        if name not in METHODS:
            raise AttributeError(f"the stand-in has no {name}")
        if callable(found := getattr(self._array, name)):
            return lambda *arguments, **options: self._card.call(name, found, *arguments, **options)
        return CardArray(found, self._card) if isinstance(found, np.ndarray) else found

    def __getitem__(self, index):
        return self._card.call("getitem", operator.getitem, self, index)

    def __setitem__(self, index, value):
        self._card.call("setitem", operator.setitem, self, index, value)

    def __len__(self):
        return len(self._array)

    def get(self):
        self._card.calls["get"] += 1
        return self._array.copy()


def _forward(name):
    setattr(CardArray, name, lambda self, *rest: self._card.call(name, getattr(np.ndarray, name), self, *rest))


def _download(name):
    setattr(CardArray, name, lambda self: getattr(self.get(), name)())


for _name in OPERATORS:
    _forward(_name)
for _name in DOWNLOADS:
    _download(_name)
