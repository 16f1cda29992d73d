"""How honest and how useful the error estimates are, on seeded random models with exact answers.

python benchmarks/calibration.py [--share FRACTION] [GROUP ...]
"""

import argparse
import itertools
import multiprocessing
import os
import sys
import warnings
from dataclasses import dataclass

import numpy as np
import random_models

import nhtn

# The references themselves are not better than this.
REFERENCE_ROUNDING = 1e-11


@dataclass
class Trial:
    name: str
    error: float
    estimate: float
    density_error: float
    state_estimate: float
    converged: bool

    @property
    def underestimate(self):
        return self.error / max(self.estimate, REFERENCE_ROUNDING)


def _starved(rng):
    return (
        {"max_bond": int(rng.choice([2, 4, 8, 16]))} if rng.random() < 0.5 else {"max_sweeps": int(rng.integers(1, 12))}
    )


# Each solver returns pairs of a result and the levels that would be right; hvmps and gvmps may find any.
def _hvmps(sample, rng, **options):
    wrong_by = rng.choice([0, 0, 1e-6, 1e-3])
    return [(nhtn.hvmps(sample.H, sample.levels[0] + wrong_by, **options), sample.levels)]


def _gvmps(sample, rng, **options):
    step = "paper" if rng.random() < 0.25 else "two-sided"
    return [(nhtn.gvmps(sample.H, theta=sample.theta, step=step, **{"max_sweeps": 40} | options), sample.levels)]


def _gvmps_nearby(sample, rng, **options):
    start = sample.levels[0] + 0.02 * complex(*rng.normal(size=2))
    return [(nhtn.gvmps(sample.H, start=start, **{"max_sweeps": 20} | options), sample.levels)]


def _ground_state(sample, _, **options):
    return [(nhtn.ground_state(sample.H, theta=sample.theta, **options), sample.ranked(0))]


def _first_four(sample, _, **options):
    results = nhtn.spectrum(sample.H, 4, theta=sample.theta, **options)
    return [(result, sample.ranked(rank)) for rank, result in enumerate(results)]


def _nearest(sample, rng, **options):
    point = rng.choice(sample.levels) + complex(*rng.normal(size=2))
    (result,) = nhtn.spectrum(sample.H, 1, near=point, **options)
    return [(result, sample.levels[np.abs(sample.levels - point).argmin()])]


# The family of models, the solver, whether it is starved of bond or sweeps, and the number of seeds.
GROUPS = {
    "ground_state, small": (random_models.small, _ground_state, False, 200),
    "ground_state, interacting": (random_models.interacting, _ground_state, False, 60),
    "ground_state, free": (random_models.free, _ground_state, False, 100),
    "ground_state, small, starved": (random_models.small, _ground_state, True, 60),
    "ground_state, free, starved": (random_models.free, _ground_state, True, 100),
    "ground_state, fragile": (random_models.fragile, _ground_state, False, 30),
    "ground_state, fragile, starved": (random_models.fragile, _ground_state, True, 40),
    "spectrum, first four, small": (random_models.small, _first_four, False, 50),
    "spectrum, near a point, small": (random_models.small, _nearest, False, 50),
    "hvmps, small": (random_models.small, _hvmps, False, 40),
    "hvmps, small, starved": (random_models.small, _hvmps, True, 40),
    "gvmps, small": (random_models.small, _gvmps, False, 30),
    "gvmps, small, starved": (random_models.small, _gvmps, True, 30),
    "gvmps, fragile, starved": (random_models.fragile, _gvmps_nearby, True, 30),
}


def trials(group, seed):
    family, solver, starved, _ = GROUPS[group]
    sample, rng = family(seed), np.random.default_rng([3, seed])
    options = {"charge": sample.charge, "max_bond": 128, "progress": False, "seed": seed}
    with warnings.catch_warnings(action="ignore", category=nhtn.ConvergenceWarning):
        answers = solver(sample, rng, **options | (_starved(rng) if starved else {}))
    return [_judged(f"{group}, seed {seed}: {sample.name}", sample, *answer) for answer in answers]


def _judged(name, sample, result, right_levels):
    error, distances = np.abs(right_levels - result.energy).min(), np.abs(sample.levels - result.energy)
    comparable = sample.density is not None and distances[0] <= error and np.sort(distances)[1] > 1e-7
    density_error = np.abs(result.expect(sample.observable) - sample.density).max() if comparable else 0.0
    return Trial(name, error, result.energy_error, density_error, result.state_error, result.converged)


def summary(group, done):
    solved = [t for t in done if t.converged]
    caution = [max(t.estimate, REFERENCE_ROUNDING) / max(t.error, REFERENCE_ROUNDING) for t in solved]
    cells = [
        group,
        len(done),
        sum(t.error < 1e-7 for t in done),
        len(solved),
        f"{max(t.underestimate for t in done):.2g}",
        f"{np.median(caution):.0f}" if solved else "",
        f"{worst:.0e}" if (worst := max((t.density_error for t in solved), default=0)) else "",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", default=[""], help="words in the names of the groups to run")
    parser.add_argument("--share", type=float, default=1.0, help="the fraction of the seeds to run")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    counts = "Levels | Right to 1e-7 | Converged"
    print(f"| Runs | {counts} | Worst error ÷ estimate | Median estimate ÷ error | Worst density error |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    faults = []
    with multiprocessing.get_context("spawn").Pool() as pool:
        for group, (*_, count) in GROUPS.items():
            if any(word in group for word in options.groups):
                jobs = [(group, seed) for seed in range(round(count * options.share))]
                done = list(itertools.chain(*pool.starmap(trials, jobs, 1)))
                print(summary(group, done), flush=True)
                found = [t for t in done if t.underestimate > 10 or (t.converged and t.density_error > 1e-3)]
                print(*found, sep="\n", end="\n" * bool(found), file=sys.stderr)
                faults += found
    return bool(faults)


if __name__ == "__main__":
    raise SystemExit(main())
