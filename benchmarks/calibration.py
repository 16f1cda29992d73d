"""How honest and how useful the error estimates are, on seeded random models with exact answers.

python benchmarks/calibration.py [--share FRACTION] [GROUP ...]
"""

import argparse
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


def _hvmps(sample, rng, **options):
    wrong_by = rng.choice([0, 0, 1e-6, 1e-3])
    return nhtn.hvmps(sample.H, sample.levels[0] + wrong_by, charge=sample.charge, **options)


def _gvmps(sample, rng, **options):
    step = "paper" if rng.random() < 0.25 else "two-sided"
    return nhtn.gvmps(sample.H, charge=sample.charge, theta=sample.theta, step=step, **{"max_sweeps": 40} | options)


def _ground_state(sample, _, **options):
    return nhtn.ground_state(sample.H, charge=sample.charge, theta=sample.theta, **options)


# The family of models, the solver, whether it is starved of bond or sweeps, and the number of seeds.
GROUPS = {
    "ground_state, small": (random_models.small, _ground_state, False, 200),
    "ground_state, interacting": (random_models.interacting, _ground_state, False, 60),
    "ground_state, free": (random_models.free, _ground_state, False, 100),
    "ground_state, small, starved": (random_models.small, _ground_state, True, 60),
    "ground_state, free, starved": (random_models.free, _ground_state, True, 100),
    "hvmps, small": (random_models.small, _hvmps, False, 40),
    "hvmps, small, starved": (random_models.small, _hvmps, True, 40),
    "gvmps, small": (random_models.small, _gvmps, False, 30),
    "gvmps, small, starved": (random_models.small, _gvmps, True, 30),
}


def trial(group, seed):
    family, solver, starved, _ = GROUPS[group]
    sample, rng = family(seed), np.random.default_rng([3, seed])
    options = {"max_bond": 128, "progress": False, "seed": seed} | (_starved(rng) if starved else {})
    with warnings.catch_warnings(action="ignore", category=nhtn.ConvergenceWarning):
        result = solver(sample, rng, **options)
    distances = np.abs(sample.levels - result.energy)
    # Only ground_state promises a particular level.
    error = sample.error(result.energy) if solver is _ground_state else distances.min()
    comparable = sample.density is not None and distances[0] <= error and np.sort(distances)[1] > 1e-7
    density_error = np.abs(result.expect(sample.observable) - sample.density).max() if comparable else 0.0
    name = f"{group}, seed {seed}: {sample.name}"
    return Trial(name, error, result.energy_error, density_error, result.state_error, result.converged)


def summary(group, trials):
    solved = [t for t in trials if t.converged]
    caution = [max(t.estimate, REFERENCE_ROUNDING) / max(t.error, REFERENCE_ROUNDING) for t in solved]
    cells = [
        group,
        len(trials),
        len(solved),
        f"{max(t.underestimate for t in trials):.2g}",
        f"{np.median(caution):.0f}" if solved else "",
        f"{max(t.density_error for t in solved):.0e}" if solved else "",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", default=[""], help="words in the names of the groups to run")
    parser.add_argument("--share", type=float, default=1.0, help="the fraction of the seeds to run")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print("| Runs | Count | Converged | Worst error ÷ estimate | Median estimate ÷ error | Worst density error |")
    print("|---|--:|--:|--:|--:|--:|")
    faults = []
    with multiprocessing.get_context("spawn").Pool() as pool:
        for group, (*_, count) in GROUPS.items():
            if any(word in group for word in options.groups):
                trials = pool.starmap(trial, [(group, seed) for seed in range(round(count * options.share))], 1)
                print(summary(group, trials), flush=True)
                found = [t for t in trials if t.underestimate > 10 or (t.converged and t.density_error > 1e-3)]
                print(*found, sep="\n", end="\n" * bool(found), file=sys.stderr)
                faults += found
    return bool(faults)


if __name__ == "__main__":
    raise SystemExit(main())
