"""(s − M)⁻¹ b at many points s from one evolution.

For any T it is ∫₀ᵀ exp(−st) exp(Mt) b dt, plus the remainder (s − M)⁻¹ exp(−sT) exp(MT) b. On each panel of time the
values are interpolated by Legendre polynomials, whose integrals with exp(−st) are known for every s (Filon's method).
So the nodes have to resolve the signal, and not s.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.special
from numpy.polynomial import legendre
from numpy.random import Generator

from ..files.container import Tree
from .problem import Response
from .signal import Signal
from .verdict import Errors

_NODES = legendre.leggauss(16)[0]
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
# The first panel is this many inverse couplings long. One that interpolates this many times too roughly is done again.
_FIRST_PANEL, _TOO_ROUGH = 3.0, 5.0
# A weight exp(−Re s · t) with this logarithm is as good as infinite, and can still be multiplied by a norm.
_LARGEST_LOG = 100.0


def _weights(rates: np.ndarray, times: np.ndarray | float) -> np.ndarray:
    """Return exp(−rate · time), with a row for each rate."""
    return np.exp(np.minimum(-np.multiply.outer(rates, times), _LARGEST_LOG))


class Transform:
    """A `Transform` integrates `signal` for each of the `points`, panel by panel, up to the time `end`.

    The signal's mean `frequency` is taken out before it is interpolated, to the relative `precision`. `unit` is the
    size of a coupling.
    """

    def __init__(
        self, response: Response, signal: Signal, points: np.ndarray, frequency: float, unit: float, precision: float
    ) -> None:
        self._response, self.signal, self.points, self._frequency = response, signal, points, frequency
        self._precision, self._length, self.end = precision, _FIRST_PANEL / unit, 0.0
        self.values = np.zeros((len(points), len(signal.values)), complex)

    def advance(self, rate: float, most: float, rng: Generator) -> None:
        """Add a panel no longer than `most`. Its errors count with the weight exp(−`rate` · t)."""
        signal, before = self.signal, self.signal.figures()
        while True:
            half, rows = min(self._length, most) / 2, []
            for node in self.end + half * (1 + _NODES):
                while signal.time < node:
                    signal.step_toward(float(node), rng, float(_weights(np.array(rate), signal.time)))
                signal.measure()
                rows.append(signal.values * np.exp(-1j * self._frequency * node))
            coefficients, seen = _TO_COEFFICIENTS @ rows, signal.samples.seen[-len(_NODES) :]
            roughness = float(np.abs(coefficients[-2:]).max())
            # No shorter panel smooths what truncation has added to the values.
            noise = seen.max() + signal.reach * signal.samples.lost[-len(_NODES) :].max()
            aim = (
                0.1
                * self._precision
                * signal.reach
                * signal.samples.norm[0]
                / math.sqrt(_weights(np.array(rate), self.end) + 1e-30)
            )
            excess = roughness / (max(aim, noise) + 1e-300)
            self._length = 2 * half * min(max(0.95 * (excess + 1e-300) ** (-1 / len(_NODES)), 0.3), 2.0)
            if not excess > _TOO_ROUGH:
                break
            self._length = min(self._length, 1.4 * half)
            signal.restore(before)
        seen += roughness
        self.values += self._moments(half) @ coefficients
        self.end += 2 * half

    def _moments(self, half: float) -> np.ndarray:
        """Return the integrals of exp(−st) Pₖ over the panel, for each s and k. They are modified Bessel functions."""
        shifted, orders = self.points[:, None] - 1j * self._frequency, np.arange(len(_NODES))
        w = np.where(shifted == 0, 1e-30, shifted) * half
        bessel = (-1.0) ** orders * np.sqrt(2 * np.pi) / np.sqrt(w) * scipy.special.ive(orders + 0.5, w)
        log = np.abs(w.real) - shifted * (self.end + half)
        return half * bessel * np.exp(np.minimum(log.real, _LARGEST_LOG) + 1j * log.imag)

    def decay_rate(self, series: np.ndarray) -> float:
        """Return the rate at which the envelope of a series of samples has fallen, over the later half of the time."""
        times = self.signal.samples.time
        earlier, later = ((times >= a * times[-1]) & (times <= b * times[-1]) for a, b in ((0.4, 0.7), (0.7, 1.0)))
        if not earlier.any():
            earlier = times <= 0.7 * times[-1]
        apart = times[later].mean() - times[earlier].mean()
        return math.log((series[earlier].max() + 1e-300) / (series[later].max() + 1e-300)) / apart

    def time_to_go(self, series: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Return at each point how long it takes until a weighted series has fallen by the factor `excess`."""
        rates = self.points.real + self.decay_rate(series)
        with np.errstate(all="ignore"):
            return np.where(excess <= 1, 0, np.where(rates > 0, np.log(excess) / rates, np.inf))

    @property
    def unresolved(self) -> np.ndarray:
        """This share of the probe is left in the remainder at each point."""
        samples = self.signal.samples
        return _weights(self.points.real, self.end) * samples.probe[-len(_NODES) // 2 :].max() / samples.norm[0]

    def errors(self) -> Errors:
        """Return the errors at each point.

        The resolvent is taken to magnify an error as it does the source or the probe, whichever is more. For a series
        that decays at the rate γ, the part beyond the end is its last value over |Re s + γ|, which is the least
        distance of s from such a pole.
        """
        response, signal, rates = self._response, self.signal, self.points.real
        samples, first = signal.samples, signal.samples.norm[0] + 1e-300
        edges = np.concatenate([[0], (samples.time[1:] + samples.time[:-1]) / 2, [self.end]])
        widths = np.diff(edges) * scipy.special.exprel(np.minimum(-np.outer(rates, np.diff(edges)), _LARGEST_LOG))
        cells, last = _weights(rates, edges[:-1]) * widths, _weights(rates, self.end)

        def beyond(series: np.ndarray) -> np.ndarray:
            return 1 / (np.abs(rates + self.decay_rate(series)) + 1e-100) * series.any()

        tails = samples.norm[-1] * beyond(samples.norm), samples.probe[-len(_NODES) :].max() * beyond(samples.probe)
        gain = np.maximum(*((cells @ x + last * tail) / first for x, tail in zip((samples.norm, samples.probe), tails)))
        lost = signal.reach * gain * (_weights(rates, samples.time) * samples.lost).max(axis=1)
        state = (response.error * response.scale + response.energy_error * np.abs(self.values).max(axis=1)) * gain
        remainder = signal.reach * last * np.maximum(samples.norm[-1] * gain, tails[0])
        return Errors(cells @ np.minimum(samples.seen, 1e100), lost, state, remainder)

    def figures(self) -> Tree:
        return {"signal": self.signal.figures(), "values": self.values, "length": self._length, "end": self.end}

    def restore(self, figures: Tree) -> None:
        self.signal.restore(figures["signal"])
        self.values, self._length, self.end = figures["values"], figures["length"], figures["end"]
