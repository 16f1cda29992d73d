"""Local Hilbert spaces, with their operators and charges."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


class Site:
    """A `Site` is the local Hilbert space of one site of a chain. Sites with the same content are equal.

    Parameters
    ----------
    dim : int
        The number of basis states.
    charges : sequence or dict, optional
        The charge of each basis state: an integer, or a tuple of integers for several charges. Or a dict that gives
        each name an integer or half-integer for each basis state. The attribute is an array either way, with
        half-integers doubled, and `named_charges` is the dict.
    operators : dict of str to matrix, optional
        Names that `Chain.op` understands.
    parity : sequence of 0 or 1, optional
        The fermion parity of each basis state. Operators that change it get a Jordan–Wigner string.
    moduli : dict of str to int, optional
        The n of each named charge that is a Z_n charge, and so adds up modulo n. The others are U(1) charges.
    """

    def __init__(
        self,
        dim: int,
        charges: ArrayLike | Mapping[str, ArrayLike] | None = None,
        operators: Mapping[str, ArrayLike] | None = None,
        parity: ArrayLike | None = None,
        moduli: Mapping[str, int] | None = None,
    ) -> None:
        self.dim = checks.integer("dim", dim, least=1)
        self.named_charges: dict[str, np.ndarray] = {}
        self.moduli: dict[str, int] = {}
        self._name(charges if isinstance(charges, Mapping) else {}, moduli or {})
        self._declared = tuple(self.named_charges)
        if isinstance(charges, Mapping):
            charges = np.transpose([x * (1 + (x % 1).any()) for x in self.named_charges.values()]) if charges else None
        self.charges = None if charges is None else self._per_state("charges", charges).reshape(self.dim, -1)
        count = 0 if self.charges is None else self.charges.shape[1]
        self._moduli = tuple(map(self.moduli.get, self._declared)) or (None,) * count
        self.parity = self._per_state("parity", [0] * self.dim if parity is None else parity)
        if self.parity.ndim != 1 or not np.isin(self.parity, (0, 1)).all():
            raise ValueError(f"parity must be 0 or 1 for each basis state, not {parity!r}")
        if self.parity.any() and "parity" not in self.named_charges:
            self._name({"parity": self.parity}, {"parity": 2})
        self.operators = {str(name): self._matrix(f"operator {name!r}", m) for name, m in (operators or {}).items()}
        self._content = (
            None if self.charges is None else self.charges.tobytes(),
            self.parity.tobytes(),
            tuple((name, self.named_charges[name].tobytes(), self.moduli.get(name)) for name in self._declared),
            frozenset((name, (matrix + 0.0).tobytes()) for name, matrix in self.operators.items()),
        )
        self._label = f"Site({self.dim})"

    def _name(self, charges: Mapping[str, Any], moduli: Mapping[str, int]) -> None:
        """Check `charges` and `moduli`, and add them to the site's named charges."""
        if not isinstance(moduli, Mapping) or any(name not in charges for name in moduli):
            raise ValueError(
                f"moduli must be a dict whose names are among those of charges, {list(charges)}, not {moduli!r}"
            )
        for name, values in charges.items():
            array, step = checks.numeric(f"the charge {name!r}", values), 1 if name in moduli else 0.5
            if (
                not isinstance(name, str)
                or array.shape != (self.dim,)
                or array.dtype.kind == "c"
                or (array % step).any()
            ):
                raise ValueError(
                    f"the charge {name!r} needs a multiple of {step} for each of the {self.dim} basis states"
                )
            if name in moduli:
                self.moduli[name] = checks.integer(f"the modulus of {name!r}", moduli[name], least=1)
                array %= self.moduli[name]
            self.named_charges[name] = _frozen(array + 0.0)

    def _per_state(self, name: str, values: Any) -> np.ndarray:
        array = checks.numeric(name, values)
        if array.ndim not in (1, 2) or len(array) != self.dim or array.size == 0:
            raise ValueError(f"{name} needs one entry for each of the {self.dim} basis states, not shape {array.shape}")
        if (array != array.real.round()).any():
            raise ValueError(f"{name} must be integers, not {values!r}; double half-integer ones")
        return _frozen(array.astype(np.int64))

    def _matrix(self, name: str, values: Any) -> np.ndarray:
        matrix = checks.numeric(name, values)
        if matrix.shape != (self.dim, self.dim):
            raise ValueError(f"{name} must have shape {(self.dim, self.dim)}, not {matrix.shape}")
        return _frozen(matrix)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Site) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def __repr__(self) -> str:
        return self._label


class Fermion(Site):
    """This site holds a spinless fermion, with basis (empty, occupied), operators `c` and `n`, and charge N."""

    def __init__(self) -> None:
        super().__init__(2, [0, 1], {"c": np.eye(2, k=1), "n": np.diag([0, 1])}, parity=[0, 1])
        self._name({"N": [0, 1]}, {})
        self._label = "Fermion()"


class SpinfulFermion(Site):
    """This site holds spin-½ fermions, with operators `c_up`, `c_down`, `n_up`, `n_down` and `n`.

    The basis is (empty, up, down, c†_up c†_down |empty>), and the charge is (N_up, N_down).
    """

    def __init__(self) -> None:
        up, down = np.diag([1, 0, 1], k=1), np.diag([1, -1], k=2)
        numbers = {"n_up": up.T @ up, "n_down": down.T @ down, "n": np.diag([0, 1, 1, 2])}
        super().__init__(4, [(0, 0), (1, 0), (0, 1), (1, 1)], {"c_up": up, "c_down": down, **numbers}, [0, 1, 1, 0])
        self._name({"N": [0, 1, 1, 2], "Sz": [0, 0.5, -0.5, 0], "N_up": [0, 1, 0, 1], "N_down": [0, 0, 1, 1]}, {})
        self._label = "SpinfulFermion()"


class Spin(Site):
    """This site holds a spin s, with basis Sz = s … −s, operators `sx`, `sy`, `sz`, `sp` and `sm`, and charge 2·Sz."""

    def __init__(self, s: float = 0.5) -> None:
        s = checks.positive("the spin s", s)
        if not (2 * s).is_integer():
            raise ValueError(f"the spin s must be a multiple of 1/2, not {s}")
        m = np.arange(s, -s - 1, -1)
        up = np.diag(np.sqrt(s * (s + 1) - m[1:] * (m[1:] + 1)), k=1)
        operators = {"sx": (up + up.T) / 2, "sy": (up - up.T) / 2j, "sz": np.diag(m), "sp": up, "sm": up.T}
        super().__init__(len(m), 2 * m, operators)
        self._name({"Sz": m, "parity": s - m}, {"parity": 2})
        self._label = f"Spin({s:g})"


class Boson(Site):
    """This site holds a boson mode, with occupations 0 … n_max, operators `b` and `n`, and charge N."""

    def __init__(self, n_max: int) -> None:
        n = np.arange(checks.integer("n_max", n_max, least=1) + 1)
        super().__init__(len(n), n, {"b": np.diag(np.sqrt(n[1:]), k=1), "n": np.diag(n)})
        self._name({"N": n, "parity": n}, {"parity": 2})
        self._label = f"Boson({len(n) - 1})"


class Clock(Site):
    """This site holds a clock of n states k, with operators `z` = diag(ω^k) and `x`: k → k + 1.

    Here ω = exp(2πi/n), and the charge is Z = k mod n.
    """

    def __init__(self, n: int) -> None:
        k = np.arange(checks.integer("the number of a clock's states", n, least=2))
        # The phases ±1 and ±i are exact, so that real chains stay real.
        phases = np.where(4 * k % len(k), np.exp(2j * np.pi * k / len(k)), np.array([1, 1j, -1, -1j])[4 * k // len(k)])
        operators = {"x": np.roll(np.eye(len(k)), 1, axis=0), "z": np.diag(phases)}
        super().__init__(len(k), {"Z": k}, operators, moduli={"Z": len(k)})
        self._label = f"Clock({len(k)})"


def built_in(label: str) -> Site | None:
    """Return the built-in site that prints as `label`, or None if there is none."""
    name, _, argument = label.removesuffix(")").partition("(")
    kinds: dict[str, Any] = {kind.__name__: kind for kind in (Fermion, SpinfulFermion, Spin, Boson, Clock)}
    numbers = [float(argument) if name == "Spin" else int(argument)] if argument and name in kinds else []
    return kinds[name](*numbers) if name in kinds else None
