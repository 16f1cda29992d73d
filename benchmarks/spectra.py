"""A spectral function beside TeNPy: time and the largest error, on one thread each, with the ground state included.

    python benchmarks/spectra.py [PYTHON WITH THE PEERS]

It is <cᵢ (z + E − H)⁻¹ c†ⱼ> for every i and the middle j, at 141 points on the line Im z = 0.2, for free fermions at
half filling. Each solver runs at several settings, so that equal errors can be compared.
"""

import sys

import numpy as np
import scipy.integrate
import scipy.interpolate
from peers import cells, measure, peers_python
from timing import report

LENGTH, MAX_BOND, POINTS = 32, 256, np.linspace(-0.5, 3, 141) + 0.2j
# For nhtn `tol`. For TeNPy the order of TEBD, or 0 for TDVP; the step; the last time; and the least singular value.
JOBS = {
    "nhtn": [[3e-2], [1e-2], [1e-3], [1e-4]],
    "TeNPy": [[4, 0.5, 30, 1e-3], [4, 0.5, 30, 1e-4], [4, 0.4, 44, 1e-4], [0, 0.5, 30, 1e-3]],
}


def exact(length):
    levels, orbitals = np.linalg.eigh(-np.eye(length, k=1) - np.eye(length, k=-1))
    return 1 / (POINTS[:, None] - levels[levels > 0]) @ (orbitals * orbitals[length // 2])[:, levels > 0].T


def ours(length, tol):
    import nhtn

    H = nhtn.models.hatano_nelson(length, 0)
    c, options = H.chain.op("c"), {"method": "mps", "max_bond": MAX_BOND, "progress": False}
    state = nhtn.ground_state(H, charge=length // 2, **options)
    curve = nhtn.greens_function(state, c, c[length // 2].dag(), POINTS, tol, **options)
    return curve.values, f"its estimate: {curve.error.max():.0e}"


def tenpy(length, order, step, last, least):
    from tenpy.algorithms import dmrg, tdvp, tebd
    from tenpy.models.fermions_spinless import FermionChain
    from tenpy.networks.mps import MPS, MPSEnvironment

    model = FermionChain({"L": length, "J": 1.0, "V": 0.0, "mu": 0.0, "bc_MPS": "finite", "conserve": "N"})
    ground, truncation = (
        MPS.from_lat_product_state(model.lat, [["full"], ["empty"]]),
        {"chi_max": MAX_BOND, "svd_min": least},
    )
    limits = {"trunc_params": dict(truncation), "max_E_err": least**2, "max_S_err": 1e-2, "mixer": False}
    energy = dmrg.TwoSiteDMRGEngine(ground, model, limits).run()[0]
    state = ground.copy()
    state.apply_local_op(length // 2, "Cd", unitary=False, renormalize=False)
    options = {"dt": step, "N_steps": 1, "trunc_params": truncation, "preserve_norm": True}
    if order:
        engine = tebd.TEBDEngine(state, model, options | {"order": int(order)})
    else:
        engine = tdvp.TwoSiteTDVPEngine(state, model, options | {"lanczos_params": {"P_tol": least**2, "N_min": 2}})
    # The values are measured about every 0.4, and a spline of high order carries them to a fine grid.
    engine.options["N_steps"] = count = max(round(0.4 / step), 1)
    times, rows = np.arange(0, last + 1e-9, count * step), []
    for time in times:
        rows.append(np.exp(1j * energy * time) * MPSEnvironment(ground, state).expectation_value("C"))
        if time < times[-1]:
            engine.run()
    fine = np.linspace(0, times[-1], 4001)
    values = scipy.interpolate.make_interp_spline(times, rows, 7)(fine)
    weights = np.exp(1j * np.outer(POINTS, fine)) * scipy.integrate.simpson(np.eye(len(fine)), x=fine)
    return -1j * weights @ values, ""


def prepare(name, setting):
    solve = {"nhtn": ours, "TeNPy": tenpy}[name]
    solve(8, *setting[:2], *([4, 1e-3] if name == "TeNPy" else []))

    def job():
        values, remark = solve(LENGTH, *setting)
        return np.abs(values - exact(LENGTH)).max(), remark

    return job


def main(other):
    print("| Solver | Setting | Seconds | Error | Note |\n|---|---|--:|--:|---|")
    for name, settings in JOBS.items():
        for setting in settings:
            words = [f"{x:g}" for x in setting]
            row = measure(sys.executable if name == "nhtn" else other, __file__, [name, *words], 400)
            print(f"| {name} | {', '.join(words)} | {cells(row)} |", flush=True)


if __name__ == "__main__":
    if sys.argv[2:]:
        report(lambda: prepare(sys.argv[1], [*map(float, sys.argv[2:])]))
    else:
        main(sys.argv[1] if sys.argv[1:] else peers_python())
