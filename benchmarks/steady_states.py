"""The driven XX chain beside QuTiP's `steadystate`: time, error in <Z> and peak memory, on one thread each.

Then two chains that no bond holds exactly, with the estimated error.

python benchmarks/steady_states.py
"""

import sys

import numpy as np
from finite_bonds import driven_bosons, spin_currents
from open_models import driven_xx_profile, driven_xxz
from peers import measure
from timing import report

import nhtn

LENGTHS = {"QuTiP": range(5, 12), "nhtn": (5, 6, 7, 8, 10, 20, 50, 100)}
CAP = {"QuTiP": 60}


def ours(L):
    rho = nhtn.steady_state(L, progress=False)
    return 2 * rho.expect(L.chain.op("sz")), (
        f"{len(rho.history)} sweeps" if rho.method == "mps" else "exact"
    ) + ", not converged" * (not rho.converged)


def with_qutip(L):
    import qutip

    rho = qutip.steadystate(qutip.Qobj(L.H.to_sparse()), [qutip.Qobj(jump.to_sparse()) for jump in L.jumps])
    return [2 * qutip.expect(qutip.Qobj(sz.to_sparse()), rho).real for sz in L.chain.op("sz")], ""


def diffusion(length):
    L = driven_xxz(length, delta=1.5, bias=0.1)
    return L, {"tol": 1e-3, "max_bond": 160}, spin_currents(L.chain)[length // 2], "current"


def bosons(length):
    L = driven_bosons(length, n_max=3)
    return L, {"tol": 1e-3}, L.chain.op("n")[length // 2], "density"


FINITE_BONDS = {"XXZ": (diffusion, 48), "Bose–Hubbard": (bosons, 10)}


def prepare_finite_bond(name, length):
    L, options, observable, what = FINITE_BONDS[name][0](length)
    nhtn.steady_state(FINITE_BONDS[name][0](3)[0], tol=1e-3, method="mps", progress=False)

    def job():
        rho = nhtn.steady_state(L, progress=False, **options)
        (value, error), bond = rho.expect(observable, error=True), rho.to_mpo().max_bond()
        return rho.error, f"{what} {value:.5f} ± {error:.5f}, bond {bond}" + ", not converged" * (not rho.converged)

    return job


def prepare(name, length):
    if name in FINITE_BONDS:
        return prepare_finite_bond(name, length)
    solve, wanted = {"QuTiP": with_qutip, "nhtn": ours}[name], driven_xx_profile(length)
    for warm_up in (3, 10) if name == "nhtn" else (3,):
        solve(driven_xxz(warm_up))

    def job():
        profile, remark = solve(driven_xxz(length))
        return np.abs(profile - wanted).max(), remark

    return job


def main():
    print("| Sites | Solver | Seconds | Error | Peak MB | Note |\n|--:|---|--:|--:|--:|---|")
    for name, lengths in (LENGTHS | {name: [length] for name, (_, length) in FINITE_BONDS.items()}).items():
        for length in lengths:
            row = measure(sys.executable, __file__, [name, str(length)], CAP.get(name, 600))
            if isinstance(row, str):
                print(f"| {length} | {name} | | | | {row} |", flush=True)
                break
            figures = f"{row['seconds']:.2g} | {row['error']:.0e} | {row['megabytes']:.0f} | {row['note']}"
            print(f"| {length} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    report(lambda: prepare(sys.argv[1], int(sys.argv[2]))) if sys.argv[1:] else main()
