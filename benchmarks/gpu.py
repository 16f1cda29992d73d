"""Whole calls on a graphics card, against all the cores of the same machine. It needs the extra `gpu`.

    python benchmarks/gpu.py [--bond BOND] [JOB ...]

Set no limit on BLAS's threads. A smaller solve runs on each device first, so that most kernels have compiled.
"""

import argparse
import os
import time
import warnings

import numpy as np

import nhtn


def cylinder(site, length, names):
    """The chain of a width-4 cylinder, its bonds, and hops with a flux through them."""
    chain, bonds = nhtn.Chain(site, 4 * length), nhtn.bonds(length, 4, cylinder=True)
    hops = sum(-np.exp(0.2j) * c[i].dag() * c[j] for c in map(chain.op, names) for i, j in bonds)
    return chain, bonds, hops + hops.dag()


def sweep(mpo, bond, device):
    """The job is the second sweep at `bond`, after sweeps that double the bond up to it."""
    dmrg = nhtn.DMRG2(mpo, cutoffs=0.0, device=device)
    dmrg.solve(bond_dims=[max(bond >> x, 8) for x in (6, 6, 5, 4, 3, 2, 1, 0)], max_sweeps=8, tol=0)

    def job():
        dmrg.solve(bond_dims=bond, max_sweeps=1, tol=0)
        return dmrg.energy, dmrg.state.max_bond()

    return job


def spins(bond, device):
    chain, bonds, hops = cylinder(nhtn.Spin(), 8, ["sm"])
    sz = chain.op("sz")
    return sweep((hops / 2 + sum(sz[i] * sz[j] for i, j in bonds)).to_mpo(charge=0), bond, device)


def hubbard(bond, device):
    chain, _, hops = cylinder(nhtn.SpinfulFermion(), 4, ["c_up", "c_down"])
    repulsion = 4 * sum(up * down for up, down in zip(chain.op("n_up"), chain.op("n_down")))
    return sweep((hops + repulsion).to_mpo(charge=(7, 7)), bond, device)


def ring(bond, device):
    H = nhtn.models.hatano_nelson(40, 0.1, 1.0, periodic=True)

    def job():
        result = nhtn.ground_state(H, charge=19, max_bond=bond, tol=1e-10, vectors="none", device=device)
        return result.energy, max(record.bond for record in result.history)

    return job


def lindbladian(bond, device):
    H = nhtn.models.xxz(16, 0.5)
    L, sz = nhtn.Lindbladian(H, [0.2 * x for x in H.chain.op("sm")]), H.chain.op("sz")
    start = nhtn.product_state(H.chain, [0, 1] * 8)

    def job():
        run = nhtn.evolve(L, start, [3.0], {"z": sz[8]}, 1e-4, max_bond=bond, device=device)
        return run["z"][0], max(record.bond for record in run.history)

    return job


# Each job has its bond as a share of --bond, and the least speed-up that is aimed for.
JOBS = {
    "spins": ("DMRG2 sweep, spin cylinder", spins, 1, 8),
    "hubbard": ("DMRG2 sweep, Hubbard cylinder", hubbard, 2, 8),
    "ring": ("ground_state, non-Hermitian ring", ring, 1, 5),
    "lindbladian": ("evolve, Lindbladian", lindbladian, 1, 5),
    "small-ring": ("ground_state, non-Hermitian ring", ring, 1 / 8, 1 / 1.2),
    "small-lindbladian": ("evolve, Lindbladian", lindbladian, 1 / 8, 1 / 1.2),
}


def timed(job):
    began = time.perf_counter()
    return *job(), time.perf_counter() - began


def row(name, bond):
    """Every job returns values on the host, so the card has finished when the clock stops."""
    title, prepare, share, aim = JOBS[name]
    with warnings.catch_warnings(action="ignore", category=nhtn.ConvergenceWarning):
        (ours, _, host), (theirs, reached, card) = (timed(prepare(int(share * bond), x)) for x in ("cpu", "gpu"))
    return (
        f"| {title} | {reached} | {host:.1f} | {card:.1f} | {host / card:.1f} | {aim:.1f} | {abs(ours - theirs):.0e} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=", ".join(JOBS))
    parser.add_argument("--bond", type=int, default=1024)
    options = parser.parse_args()
    # This is large enough to reach the card, and is refused at once without one.
    for device in "gpu", "cpu":
        spins(384, device)
    import cupy

    name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)["name"].decode()
    print(f"{name}, beside {len(os.sched_getaffinity(0))} cores\n")
    print(
        "| Call | Bond | Seconds, cores | Seconds, card | Speed-up | Aim | Difference |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for job in options.jobs:
        print(row(job, options.bond), flush=True)


if __name__ == "__main__":
    main()
