"""What `ground_state`, `spectrum` and the other eigenvalue solvers return."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from quimb.tensor import MatrixProductState

from ..files import codecs
from ..files.container import Tree
from ..networks import entanglement
from ..networks.exchange import to_quimb
from ..networks.observables import expectation_values
from ..networks.reduced import Reducible
from ..networks.state import State
from ..operators import checks
from ..runs.outcome import Outcome
from ..runs.shortfall import report_shortfall
from ..transforms.balance import Gauge
from ..transforms.liouville import described
from .settings import EigenSettings

# Above this relative error, a biorthogonal value may not have its second digit.
_FRAGILE = 0.03


@dataclass(frozen=True)
class Vectors:
    """`Vectors` holds the vectors in the user's frame, where asked for, and the pair in the frame of `gauge`.

    `pair_error` is the error of that pair over its overlap, and so the relative error of a biorthogonal value.
    """

    right: State | None
    left: State | None
    balanced_right: State
    balanced_left: State
    gauge: Gauge | None
    pair_error: float

    def transposed(self) -> Vectors:
        """Return the vectors of the transposed operator: right and left are exchanged and conjugated."""
        right, left = (state and state.conjugate for state in (self.left, self.right))
        pair, gauge = (self.balanced_left.conjugate, self.balanced_right.conjugate), self.gauge
        return Vectors(right, left, *pair, gauge and [-logs for logs in gauge], self.pair_error)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Outcome, Reducible, kind="nhtn result"):
    """A `Result` holds an eigenvalue of H, its vectors, and how far to trust them.

    Attributes
    ----------
    energy : complex
        An eigenvalue of H itself.
    energy_error : float
        Its estimated distance from the level that was asked for. In calibration, the true one is never ten times that.
    state, left : quimb MatrixProductState or None
        Of unit norm, with H|state> = E|state> and H†|left> = E*|left>. None unless `vectors` asked for it.
    state_error : float
        The estimated distance from the true vector; the larger of the two if both were asked for.
    residual, eta : float
        ‖(H − E)|state>‖ and its square.
    overlap : float
        ``|<left|state>|``, the inverse of the eigenvalue's condition number. It is only an estimate unless both
        vectors were asked for, and NaN where not even that is to be had.
    converged : bool
        Whether everything that was asked for is within its tolerance.
    verdict : str
        In words, what fell short, why, and what to try.
    coalesced : bool
        Whether another level has merged with this one, vector and all, as at an exceptional point.
    search : {"exhaustive", "confirmed", "unconfirmed"} or None
        The evidence that this is the level that was asked for: every level was seen; independent starts agree on it;
        or neither, and then it is not converged. None for `hvmps` and `gvmps`, and in files of format version 1.
    sector : str
        In words, where the level was searched for.
    method : {"mps", "exact"}
        Whether sweeps found the level, or the matrix of the sector did.
    history : list of Sweep
        A record per sweep.
    """

    energy: complex
    energy_error: float
    state_error: float
    residual: float
    overlap: float
    coalesced: bool
    search: str | None
    _vectors: Vectors
    _settings: EigenSettings

    _settings_class = EigenSettings

    @property
    def eta(self) -> float:
        return self.residual**2

    @property
    def sector(self) -> str:
        sector = self._space.sector
        if self._settings.solver == "relaxation":
            return described(sector)
        return "all sectors" if sector.charge is None else f"charge {sector.label}"

    @cached_property
    def state(self) -> MatrixProductState | None:
        return None if self._vectors.right is None else to_quimb(self._vectors.right)

    @cached_property
    def left(self) -> MatrixProductState | None:
        return None if self._vectors.left is None else to_quimb(self._vectors.left)

    def _right(self) -> State:
        if self._vectors.right is None:
            raise ValueError("this needs the right state, which vectors='none' left out: solve with vectors='right'")
        return self._vectors.right

    def _pure_or_mixed(self) -> State:
        return self._right()

    def _is_biorthogonal(self, kind: str) -> bool:
        """Check `kind` and return whether it is "biorthogonal". Warn the user if such values are unreliable."""
        if checks.choice("kind", kind, ("right", "biorthogonal")) == "right":
            return False
        if self.converged and (self._vectors.pair_error > _FRAGILE or self.coalesced or math.isnan(self.overlap)):
            report_shortfall(
                "Biorthogonal values may be far off, or undefined: the level is nearly degenerate, or at or near an "
                "exceptional point. Compare with a solve at a smaller tol and another seed.",
                stacklevel=3,
            )
        return True

    def expect(self, ops: Any, kind: str = "right") -> Any:
        """Return expectation values of an operator or a quimb MPO, or of any nested sequence of them, in that shape.

        `kind` is ``"right"`` for <r|O|r>, which is real if every O is Hermitian, or ``"biorthogonal"`` for
        <l|O|r>/<l|r>, which is complex and available whatever `vectors` was.
        """
        vectors, space = self._vectors, self._space
        if self._is_biorthogonal(kind):
            return expectation_values(ops, vectors.balanced_right, vectors.balanced_left, vectors.gauge, space)
        return expectation_values(ops, self._right(), space=space)

    def schmidt_values(self) -> list[np.ndarray]:
        """Return the Schmidt values of the right state, in descending order, for each cut."""
        return [np.sort(np.concatenate([*x.values()]))[::-1] for x in entanglement.schmidt_spectra(self._right())]

    def _spectra(self, is_biorthogonal: bool) -> list[entanglement.Spectrum]:
        """Return the eigenvalues of the reduced matrix at each cut, by charge."""
        if is_biorthogonal:
            return entanglement.biorthogonal_spectra(self._vectors.balanced_left, self._vectors.balanced_right)
        return [{q: x**2 for q, x in spectrum.items()} for spectrum in entanglement.schmidt_spectra(self._right())]

    def entropy(self, kind: str = "right") -> np.ndarray:
        """Return the von Neumann entropy for each cut, with the natural logarithm.

        It is that of the right state; or, if `kind` is ``"biorthogonal"``, the complex one of Tr_B |r><l| / <l|r>,
        with the principal logarithm.
        """
        if not self._is_biorthogonal(kind):
            return entanglement.entropies(self._right())
        return np.array([entanglement.entropy(np.concatenate([*x.values()])) for x in self._spectra(True)], complex)

    def entanglement_spectrum(self, cut: int, kind: str = "right") -> dict[Any, np.ndarray]:
        """Return the eigenvalues of the reduced matrix of the first `cut` sites, by the charge on those sites.

        The largest comes first. A key is a number, a tuple for several charges, or None if there is no charge. `kind`
        is as for `entropy`.
        """
        if not 0 < checks.integer("cut", cut) < len(self.chain):
            raise ValueError(
                f"cut counts the sites on the left, so it must be from 1 to {len(self.chain) - 1}, not {cut}"
            )
        sector, spectrum = self._space.sector, self._spectra(self._is_biorthogonal(kind))[cut - 1]
        if sector.charge is None:
            return {None: spectrum[0]}
        keyed = {sector.symmetry.values(sector.group.unpack(q).tolist()): values for q, values in spectrum.items()}
        return {key if len(key) > 1 else key[0]: keyed[key] for key in sorted(keyed)}

    def _tree(self) -> Tree:
        tree = super()._tree()
        vectors = tree.pop("vectors")
        return tree | vars(vectors) | {"gauge": vectors.gauge and codecs.encode_arrays(vectors.gauge)}

    @classmethod
    def _fields_from(cls, tree: Tree) -> dict[str, Any]:
        states = tree.get("right"), tree.get("left"), tree["balanced_right"], tree["balanced_left"]
        vectors = Vectors(*states, codecs.decode_arrays(tree["gauge"]) if "gauge" in tree else None, tree["pair_error"])
        return super()._fields_from({"search": None, "vectors": vectors} | tree)

    def _network(self) -> MatrixProductState:
        return to_quimb(self._right(), as_blocks=True)

    def _rows(self) -> list[tuple[str, str]]:
        digits = min(max(math.ceil(-math.log10(self.energy_error / (abs(self.energy) or 1) + 1e-300)) + 2, 3), 16)
        number = self.energy if abs(self.energy.imag) > self.energy_error / 100 else self.energy.real
        rows = [("energy", f"{number:.{digits}g} ± {self.energy_error:.1e}")]
        if self._vectors.right is not None:
            rows.append(("state", f"± {self.state_error:.1e}, residual {self.residual:.1e}"))
        charge, is_mode = self._space.sector.label, self._settings.solver == "relaxation"
        return [
            *rows,
            ("overlap", f"{self.overlap:.2g}"),
            ("chain", repr(self.chain) + ("" if charge is None or is_mode else f", charge {charge}")),
            *([("sector", self.sector)] if is_mode else []),
            self._run("sweeps", self._vectors.balanced_right.bond),
            *([("search", self.search)] if self.search else []),
        ]
