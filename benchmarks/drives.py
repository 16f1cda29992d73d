"""A driven chain beside TeNPy, and a noisy one beside mqt.yaqs: time and the largest error, on one thread each.

    python benchmarks/drives.py [PYTHON WITH THE PEERS]

Both are free fermions, or XX spins, from a Néel state to t = 2. The first has 32 sites and a shaken potential, and its
error is that of a density. The second has 30 sites and the jumps √0.1 Z, and its error is that of the staggered
magnetisation, averaged over 40 trajectories. Each solver runs at several settings, to compare equal errors.
"""

import sys

import numpy as np
import scipy.integrate
from peers import cells, measure, peers_python
from timing import report

TIME, MAX_BOND, COUNT, RATE = 2.0, 256, 40, 0.1
LENGTHS = {"driven": 32, "noisy": 30}
# For nhtn `tol`. For TeNPy the step and the least singular value, and for yaqs the step and the discarded weight.
JOBS = {
    "driven": {"nhtn": [[1e-2], [1e-3], [1e-4]], "TeNPy": [[0.05, 1e-4], [0.02, 1e-5]]},
    "noisy": {"nhtn": [[1e-2], [1e-3]], "yaqs": [[0.1, 1e-6]]},
}


def shaking(t):
    return 3 * np.cos(5 * t)


def tilt(length):
    return np.arange(length) % 3 - 1.0


def exact(problem, length):
    hops = -np.eye(length, k=1) - np.eye(length, k=-1)

    def slope(t, flat):
        G, M = flat.reshape(length, length), hops + (problem == "driven") * shaking(t) * np.diag(tilt(length))
        return (-1j * (M @ G - G @ M) - (problem == "noisy") * 4 * RATE * (G - np.diag(G.diagonal()))).ravel()

    start = np.diag(np.arange(length) % 2 + 0j).ravel()
    end = scipy.integrate.solve_ivp(slope, (0, TIME), start, "DOP853", rtol=1e-11, atol=1e-12).y[:: length + 1, -1].real
    return end if problem == "driven" else staggered(2 * end - 1)


def staggered(z):
    """Of the values Z on the last axis. The Néel state has one."""
    return -(z * (-1) ** np.arange(z.shape[-1])).mean(axis=-1)


def mean_of(samples):
    return samples.mean(), f"standard error {samples.std(ddof=1) / len(samples) ** 0.5:.0e}"


def ours(problem, length, count, tol):
    import nhtn
    from nhtn.dynamics.jumps import workers

    # Like the peer, it gets one core.
    workers._WORTH_WORKERS = np.inf
    H = nhtn.models.hatano_nelson(length, 0)
    n, start = H.chain.op("n"), nhtn.product_state(H.chain, np.arange(length) % 2)
    options = {"tol": tol, "method": "mps", "max_bond": MAX_BOND, "progress": False}
    if problem == "driven":
        run = nhtn.evolve(
            [H, [sum(v * x for v, x in zip(tilt(length), n)), shaking]], start, [TIME], {"n": n}, **options
        )
        return run["n"][0], f"its estimate: {run.error[0]:.0e}"
    L = nhtn.Lindbladian(H, [RATE**0.5 * (2 * x - 1) for x in n])
    run = nhtn.trajectories(L, start, [TIME], {"n": n}, count, **options)
    mean, remark = mean_of(staggered(2 * run.samples["n"][:, 0] - 1))
    return mean, f"{remark}; its estimate of the bias: {run.error[0]:.0e}"


def tenpy(problem, length, count, step, least):
    """TEBD of second order, with the drive taken at the middle of each step."""
    from tenpy.algorithms.tebd import TimeDependentTEBD
    from tenpy.models.fermions_spinless import FermionChain
    from tenpy.networks.mps import MPS

    class Shaken(FermionChain):
        def init_terms(self, parameters):
            super().init_terms(parameters)
            self.add_onsite(shaking(parameters.get("time", 0.0) + step / 2) * tilt(length), 0, "N")

    model = Shaken({"L": length, "J": 1.0, "V": 0.0, "mu": 0.0, "bc_MPS": "finite", "conserve": "N"})
    state = MPS.from_lat_product_state(model.lat, [["empty"], ["full"]])
    options = {"dt": step, "N_steps": round(TIME / step), "order": 2}
    TimeDependentTEBD(state, model, options | {"trunc_params": {"chi_max": MAX_BOND, "svd_min": least}}).run()
    return state.expectation_value("N"), ""


def yaqs(problem, length, count, step, weight):
    from mqt import yaqs

    H = yaqs.Hamiltonian.heisenberg(length, 0.5, 0.5, 0.0)
    noise = yaqs.NoiseModel([{"name": "pauli_z", "sites": [i], "strength": RATE} for i in range(length)])
    observed, limits = (
        [yaqs.Observable("z", i) for i in range(length)],
        {"max_bond_dim": MAX_BOND, "svd_threshold": weight},
    )
    parameters = yaqs.AnalogSimParams(
        observed, TIME, step, count, order=2, sample_timesteps=False, random_seed=0, **limits
    )
    start = yaqs.State(length, initial="basis", basis_string="10" * (length // 2))
    result = yaqs.Simulator(parallel=False, show_progress=False).run(start, H, parameters, noise)
    return mean_of(staggered(np.real(result.trajectories)[:, :, -1].T))


def prepare(name, problem, setting):
    solve, length = {"nhtn": ours, "TeNPy": tenpy, "yaqs": yaqs}[name], LENGTHS[problem]
    solve(problem, 8, 2, *setting)

    def job():
        values, remark = solve(problem, length, COUNT, *setting)
        return np.abs(values - exact(problem, length)).max(), remark

    return job


def main(other):
    print("| Chain | Solver | Setting | Seconds | Error | Note |\n|---|---|---|--:|--:|---|")
    for problem, solvers in JOBS.items():
        for name, settings in solvers.items():
            for setting in settings:
                words = [f"{x:g}" for x in setting]
                row = measure(sys.executable if name == "nhtn" else other, __file__, [name, problem, *words], 900)
                print(f"| {problem} | {name} | {', '.join(words)} | {cells(row)} |", flush=True)


if __name__ == "__main__":
    if sys.argv[2:]:
        report(lambda: prepare(sys.argv[1], sys.argv[2], [*map(float, sys.argv[3:])]))
    else:
        main(sys.argv[1] if sys.argv[1:] else peers_python())
