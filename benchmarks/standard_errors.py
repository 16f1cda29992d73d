"""How often the mean of 50 trajectories lies within one and two standard errors of the master equation's solution.

python benchmarks/standard_errors.py
"""

import numpy as np
from driven_models import monitored

import nhtn


def scores(length, runs, **options):
    """For one density in each of `runs` independent averages."""
    found = []
    for seed in range(runs):
        L, start, n = monitored(seed % 8, length)
        arguments = L, start, [1.5], {"n": n[seed % length]}
        run = nhtn.trajectories(*arguments, count=50, tol=1e-3, seed=seed, progress=False, **options)
        found.append(abs(run["n"] - nhtn.evolve(*arguments)["n"]) / run.standard_error["n"])
    return np.ravel(found)


if __name__ == "__main__":
    print("| Method | Averages | Within one | Within two |\n|---|--:|--:|--:|")
    for method, runs in ("exact", 300), ("mps", 40):
        found = scores(4, runs, method=method)
        print(f"| {method} | {runs} | {np.mean(found < 1):.0%} | {np.mean(found < 2):.0%} |", flush=True)
