"""nhtn against itself and against NumPy, as ratios: `python benchmarks/scaling.py [NAME ...]`."""

import functools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import nhtn
from nhtn.blocks.kernels.plans import INDEX_IN, INDEX_OUT, MPO_INDEX_IN, MPO_INDEX_OUT
from nhtn.blocks.threads import single_threaded_blas
from nhtn.krylov import Davidson
from nhtn.networks.block_mpo import BlockMpo
from nhtn.networks.state import State, random_state, without_charges
from nhtn.operators.hamiltonian import Hamiltonian
from nhtn.sweeps.sweeper import Sweeper
from nhtn.sweeps.two_site import Truncation, TwoSiteProblem
from nhtn.transforms.hermitianize import Companion

RNG = np.random.default_rng(0)
TEN_PRODUCTS = Davidson(0, 0, steps=10, space=6)


def best_time(job, repeats=3):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return min(times)


def time_ratio(first, second, rounds):
    """The median of alternating runs, since the machine's own speed drifts."""
    return float(np.median([best_time(first, 1) / best_time(second, 1) for _ in range(rounds)]))


def peak_memory(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def swept(operator, state, bond, solver):
    sweeper = Sweeper(operator, state)
    sweeper.sweep(solver, Truncation(bond))
    return sweeper.state


def grown(operator, sector, bond):
    state = random_state(sector, 8, RNG)
    while state.bond < bond:
        state = swept(operator, state, bond, Davidson(0, steps=4))
    return state


@functools.cache
def critical_state(length, bond):
    """A ground state that really fills its bond, so that the blocks have realistic sizes."""
    parsed = Hamiltonian.of(nhtn.models.hatano_nelson(length, 0), length // 2)
    with single_threaded_blas():
        return grown(BlockMpo(parsed.mpo, parsed.sector), parsed.sector, bond)


def companion(length, charge, shift=0.0):
    parsed = Hamiltonian.of(nhtn.models.hatano_nelson(length, 0.01), charge)
    return BlockMpo(Companion(parsed.mpo).at(-2 * length / np.pi + 0.36 + shift), parsed.sector)


def sweep_job(length, bond, blocks=True):
    """One sweep with its environments, at ten matrix–vector products per site."""
    state, operator = critical_state(length, bond), companion(length, length // 2 if blocks else None)
    state = state if blocks else without_charges(state)
    return functools.partial(swept, operator, state, bond, TEN_PRODUCTS)


def multiply_adds(mpo_tensor, pair):
    """Count the block products that are really done: identity environments and unused slots cost nothing."""
    left, right = Counter(pair.legs[0].charges.tolist()), Counter((-pair.legs[2].charges).tolist())
    (inputs, outputs, _, _), (first, index, last) = mpo_tensor.program, (leg.charges for leg in mpo_tensor.legs)
    taken = [(w, k) for w, k in inputs[:, [MPO_INDEX_IN, INDEX_IN]] if w]
    opening = sum(left[q + first[w]] * n * right[q + index[k]] for w, k in taken for q, n in left.items())
    used = [(k, w) for k, w in outputs[:, [INDEX_OUT, MPO_INDEX_OUT]] if w != len(last) - 1]
    return opening + sum(
        n * right[q + index[k] - last[w]] * right[q + index[k]] for k, w in used for q, n in left.items()
    )


def kernel():
    state, middle = critical_state(40, 512), 19
    for kind, shift, flops in ("real", 0.0, 2), ("complex", 0.1j, 8):
        operator = companion(40, 20, shift)
        problem = TwoSiteProblem(operator, State(state.tensors, middle))
        pair = problem.merged(middle).astype(type(shift))
        apply, square = problem.at(middle, pair), RNG.normal(size=(2000, 2000)) + shift
        with threadpool_limits(1):
            jobs = (functools.partial(apply, pair.data), 10), (functools.partial(np.matmul, square, square), 1)
            times = np.min([[best_time(*job) for job in jobs] for _ in range(5)], axis=0)
        ours, numpy = np.array([multiply_adds(operator.forward.pair(middle), pair), len(square) ** 3]) / times
        yield (
            f"Companion product at bond 512, {kind}: share of NumPy's GEMM rate ({flops * numpy / 1e9:.0f} GFlop/s)",
            ours / numpy,
        )


def symmetry():
    blocks, dense = sweep_job(40, 256), sweep_job(40, 256, blocks=False)
    with threadpool_limits(1):
        yield "Companion sweep at bond 256: time without symmetry ÷ with U(1)", best_time(dense, 1) / best_time(blocks)
        yield "The same: memory with U(1) ÷ without", peak_memory(blocks) / peak_memory(dense)


def clock():
    H = nhtn.models.potts(12)
    blocks, dense = (BlockMpo(x.mpo, x.sector) for x in (Hamiltonian.of(H, 0), Hamiltonian.of(H, None)))
    with threadpool_limits(1):
        state = grown(blocks, Hamiltonian.of(H, 0).sector, 250)
        jobs = [
            functools.partial(swept, *x, 250, TEN_PRODUCTS) for x in ((dense, without_charges(state)), (blocks, state))
        ]
        yield "Sweep of the five-state Potts chain at bond 250: time without symmetry ÷ with Z₅", time_ratio(*jobs, 1)


def solve_ratio(first, second, rounds, **options):
    jobs = (functools.partial(nhtn.ground_state, H, progress=False, **options) for H in (first, second))
    with threadpool_limits(1):
        return time_ratio(*jobs, rounds)


def site_states():
    many, few = (nhtn.models.bose_hubbard(4, 2 - 1j, 0.2, n_max) for n_max in (100, 4))
    yield "Four bosons on four sites: `n_max=100` ÷ `n_max=4`", solve_ratio(many, few, 9, charge=4)


def long_range():
    chain = nhtn.Chain(nhtn.Spin(0.5), 60)
    sp, sm, sz = map(chain.op, ("sp", "sm", "sz"))

    def xxz(reach):
        pairs = [(i, j) for j in range(60) for i in range(max(j - reach, 0), j)]
        return sum(
            ((sp[i] * sm[j] + sm[i] * sp[j]) / 2 + (1.5 + 0.3j) * sz[i] * sz[j]) / (j - i) ** 3 for i, j in pairs
        )

    options = {"charge": 0, "max_bond": 48, "tol": 1e-5, "vectors": "none"}
    yield "60-site XXZ chain: 1/r³ couplings ÷ nearest neighbours", solve_ratio(xxz(60), xxz(1), 5, **options)


def length():
    short, long = sweep_job(50, 64), sweep_job(500, 64)
    with threadpool_limits(1):
        yield (
            "Sweep at bond 64: time for 500 sites ÷ for 50",
            10 * time_ratio(long, lambda: [short() for _ in range(10)], 9),
        )
        yield "The same: memory", peak_memory(long) / peak_memory(short)


def two_products():
    """Perfectly parallel work. What it gains is all that the machine's second core has to give just now."""
    block = RNG.normal(size=(150, 150))

    def products(_):
        for _ in range(2000):
            block @ block

    cores = min(library["num_threads"] for library in threadpool_info())
    with threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
        list(pool.map(products, range(2)))


def threads():
    H = nhtn.models.ssh(25, 1.8, 1.3)
    jobs = {f"companion sweep at bond {bond}": sweep_job(40, bond) for bond in (128, 256, 512)}
    jobs = {"25-cell SSH ground state": lambda: nhtn.ground_state(H, charge=25, progress=False), **jobs}
    jobs["two independent matrix products, for comparison"] = two_products
    # All in every round, since what the second core has to give drifts too.
    rounds = [[time_ratio(threadpool_limits.wrap(1)(job), job, 1) for job in jobs.values()] for _ in range(11)]
    for name, ratio in zip(jobs, np.median(rounds, axis=0)):
        yield f"One thread ÷ default threads: {name}", ratio


def start_up():
    def process(code, **environment):
        return lambda: subprocess.run([sys.executable, "-c", code], env=os.environ | environment, check=True)

    solve = "import nhtn; nhtn.ground_state(nhtn.models.ssh(5, 1.8, 1.3, {}), charge=5, progress=False)"
    quimb, warm = best_time(process("import quimb.tensor"), 5), best_time(process(solve.format(0)), 5)
    yield f"Seconds for `import nhtn` and a 10-site solve, beyond importing quimb ({quimb:.1f} s)", warm - quimb
    with tempfile.TemporaryDirectory() as cache:
        process("import quimb.tensor", NUMBA_CACHE_DIR=cache)()
        both = f"{solve.format(0)}; {solve.format(1j)}"
        yield (
            "Seconds of first-ever compilation, real and complex",
            best_time(process(both, NUMBA_CACHE_DIR=cache), 1) - warm,
        )


def excited():
    j, chain = np.arange(30), nhtn.models.hatano_nelson(30, 0)
    potential = 2 * np.cos(2 * np.pi * 0.618 * j + 0.3) - 3j * np.sin(2 * np.pi * 0.207 * j + 1) ** 2
    lossy = chain + sum(v * n for v, n in zip(potential, chain.chain.op("n")))
    for name, H, bond in ("25-cell SSH", nhtn.models.ssh(25, 1.8, 1.3), 100), ("lossy 30-site chain", lossy, 64):
        for vectors in "none", "right":
            options = {
                "charge": len(H.chain) // 2,
                "max_bond": bond,
                "tol": 1e-7,
                "vectors": vectors,
                "progress": False,
            }
            with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=nhtn.ConvergenceWarning):
                one, four = (best_time(functools.partial(nhtn.spectrum, H, k, **options), 2) for k in (1, 4))
            yield f"Four levels ÷ one: {name}, `vectors={vectors!r}`", four / one


def scan():
    def point(U):
        return {
            "energy": nhtn.ground_state(
                nhtn.models.ssh(40, 1.8, 1.3, U), charge=40, vectors="none", progress=False
            ).energy
        }

    values = np.linspace(0, 2, 40)
    with threadpool_limits(1):
        loop = best_time(lambda: [point(U) for U in values], 1)
    parallel = best_time(lambda: nhtn.scan(point, {"U": values}, progress=False), 1)
    yield f"40 points: one-thread loop ({loop:.0f} s) ÷ `scan`, with its start-up", loop / parallel


if __name__ == "__main__":
    print("| Measure | Value |\n|---|--:|")
    for benchmark in kernel, symmetry, clock, site_states, long_range, length, threads, start_up, excited, scan:
        if benchmark.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            for label, value in benchmark():
                print(f"| {label} | {value:.2f} |", flush=True)
