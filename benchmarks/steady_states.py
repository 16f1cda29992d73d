"""The driven XX chain beside QuTiP's `steadystate`: time, error in <Z> and peak memory, on one thread each.

python benchmarks/steady_states.py
"""

import sys

import numpy as np
from open_models import driven_xx_profile, driven_xxz
from peers import measure
from timing import report

import nhtn

LENGTHS = {"QuTiP": range(5, 12), "nhtn": (5, 6, 7, 8, 9, 10, 20, 50, 100)}
CAP = {"QuTiP": 60, "nhtn": 600}


def ours(L):
    rho = nhtn.steady_state(L, progress=False)
    return 2 * rho.expect(L.chain.op("sz")), (
        f"{len(rho.history)} sweeps" if rho.method == "mps" else "exact"
    ) + ", not converged" * (not rho.converged)


def with_qutip(L):
    import qutip

    rho = qutip.steadystate(qutip.Qobj(L.H.to_sparse()), [qutip.Qobj(jump.to_sparse()) for jump in L.jumps])
    return [2 * qutip.expect(qutip.Qobj(sz.to_sparse()), rho).real for sz in L.chain.op("sz")], ""


def prepare(name, length):
    solve, wanted = {"QuTiP": with_qutip, "nhtn": ours}[name], driven_xx_profile(length)
    for warm_up in (3, 10) if name == "nhtn" else (3,):
        solve(driven_xxz(warm_up))

    def job():
        profile, remark = solve(driven_xxz(length))
        return np.abs(profile - wanted).max(), remark

    return job


def main():
    print("| Sites | Solver | Seconds | Error | Peak MB | Note |\n|--:|---|--:|--:|--:|---|")
    for name, lengths in LENGTHS.items():
        for length in lengths:
            row = measure(sys.executable, __file__, [name, str(length)], CAP[name])
            if isinstance(row, str):
                print(f"| {length} | {name} | | | | {row} |", flush=True)
                break
            figures = f"{row['seconds']:.2g} | {row['error']:.0e} | {row['megabytes']:.0f} | {row['note']}"
            print(f"| {length} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    report(lambda: prepare(sys.argv[1], int(sys.argv[2]))) if sys.argv[1:] else main()
