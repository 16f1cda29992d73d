"""A Néel state of free fermions beside TeNPy and block2: time and the largest error of a density, on one thread each.

    python benchmarks/quenches.py [PYTHON WITH THE PEERS]

Each solver runs at several settings, so that equal errors can be compared.
"""

import sys
import tempfile

import numpy as np
import scipy.linalg
from peers import cells, measure, peers_python
from timing import report

# Sites, g and the last time.
QUENCHES = {"Hermitian": (32, 0.0, 2.0), "Hatano–Nelson": (24, 0.5, 3.0)}
# For nhtn `tol`; for the others the step and the smallest singular value.
JOBS = {
    "Hermitian": {"nhtn": [[1e-4], [1e-5], [1e-6]], "TeNPy": [[0.1, 1e-5], [0.05, 1e-6]]},
    "Hatano–Nelson": {"nhtn": [[1e-4], [1e-5], [1e-6]], "block2": [[0.1, 1e-5], [0.05, 1e-6]]},
}
MAX_BOND = 256


def exact(length, g, time):
    matrix = -np.exp(g) * np.eye(length, k=-1) - np.exp(-g) * np.eye(length, k=1)
    return (np.abs(np.linalg.qr(scipy.linalg.expm(-1j * time * matrix)[:, ::2])[0]) ** 2).sum(axis=1)


def ours(length, g, time, tol):
    import nhtn

    H = nhtn.models.hatano_nelson(length, g)
    start = nhtn.product_state(H.chain, [1, 0] * (length // 2))
    run = nhtn.evolve(H, start, [time], {"n": H.chain.op("n")}, tol, method="mps", max_bond=MAX_BOND, progress=False)
    return run["n"][0], f"its estimate: {run.error[0]:.0e}"


def tenpy(length, _, time, step, least):
    from tenpy.algorithms.tdvp import TwoSiteTDVPEngine
    from tenpy.models.fermions_spinless import FermionChain
    from tenpy.networks.mps import MPS

    model = FermionChain({"L": length, "J": 1.0, "V": 0.0, "mu": 0.0, "bc_MPS": "finite", "conserve": "N"})
    state = MPS.from_lat_product_state(model.lat, [["full"], ["empty"]])
    options = {"dt": step, "N_steps": round(time / step), "trunc_params": {"chi_max": MAX_BOND, "svd_min": least}}
    options["lanczos_params"] = {"P_tol": least**2, "N_min": 2}
    TwoSiteTDVPEngine(state, model, options).run()
    return state.expectation_value("N"), ""


def block2(length, g, time, step, least):
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    with tempfile.TemporaryDirectory() as scratch:
        driver = DMRGDriver(scratch=scratch, symm_type=SymmetryTypes.SGF | SymmetryTypes.CPX, n_threads=1)
        driver.initialize_system(n_sites=length, n_elec=length // 2)
        hops = driver.expr_builder()
        for i in range(length - 1):
            hops.add_term("CD", [i + 1, i], -np.exp(g))
            hops.add_term("CD", [i, i + 1], -np.exp(-g))
        start = driver.get_mps_from_csf_coefficients(["a0" * (length // 2)], [1.0], "KET", dot=2, iprint=0)
        options = {"bond_dims": [MAX_BOND], "cutoff": least**2, "hermitian": False, "normalize_mps": True}
        state = driver.td_dmrg(
            driver.get_mpo(hops.finalize()), start, 1j * step, 1j * time, final_mps_tag="T", **options
        )
        densities = driver.get_1pdm(state).diagonal().real
    return densities * (length // 2) / densities.sum(), ""


def prepare(name, quench, setting):
    solve = {"nhtn": ours, "TeNPy": tenpy, "block2": block2}[name]
    solve(6, 0.0, 0.2, *setting)

    def job():
        densities, remark = solve(*quench, *setting)
        return np.abs(densities - exact(*quench)).max(), remark

    return job


def main(other):
    print("| Quench | Solver | Setting | Seconds | Error | Note |\n|---|---|---|--:|--:|---|")
    for quench, solvers in JOBS.items():
        for name, settings in solvers.items():
            for setting in settings:
                python, words = sys.executable if name == "nhtn" else other, [f"{x:g}" for x in setting]
                row = measure(python, __file__, [name, quench, *words], 120)
                print(f"| {quench} | {name} | {', '.join(words)} | {cells(row)} |", flush=True)


if __name__ == "__main__":
    if sys.argv[2:]:
        report(lambda: prepare(sys.argv[1], QUENCHES[sys.argv[2]], [*map(float, sys.argv[3:])]))
    else:
        main(sys.argv[1] if sys.argv[1:] else peers_python())
