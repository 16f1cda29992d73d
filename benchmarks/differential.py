"""Every solver on structured models, against dense algebra. It fails on a crash, or an error ten times its estimate.

python benchmarks/differential.py [DRAWS [FIRST]] [--method mps] [--solvers NAME ...]
"""

import argparse
import multiprocessing
import os
import sys
import traceback
import warnings
from collections import Counter
from functools import partial

import numpy as np
import structured_models
from open_models import sparse_generator
from scipy.sparse.csgraph import connected_components
from trial import Trial

import nhtn

KINDS = structured_models.CLOSED + structured_models.OPEN
# Levels whose places in the order agree to this may count as tied.
TIE = 2e-5


def _totals(chain):
    """The charges of each state of the Kronecker basis."""
    totals = np.zeros((1, 1), int)
    for site in chain.sites:
        totals = (totals[:, None] + (np.zeros((site.dim, 1), int) if site.charges is None else site.charges)).reshape(
            -1, 1
        )
    return totals[:, 0]


def _inside(chain, charge):
    return np.flatnonzero(np.full(len(_totals(chain)), True) if charge is None else _totals(chain) == charge[0])


def _eigenvalues(matrix, noise=0.0):
    """Block by block of its triangular form, so that hops in one direction cost no digits."""
    matrix = matrix * (1 + noise * np.random.default_rng(0).normal(size=matrix.shape))
    count, labels = connected_components(matrix != 0, connection="strong")
    return np.concatenate([np.linalg.eigvals(matrix[np.ix_(labels == i, labels == i)]) for i in range(count)])


def _level(name, result, matrix, accepted, vector=None):
    """`accepted` picks the right ones among all eigenvalues. What rounding does to those is not held against it."""
    right, shaken = (accepted(_eigenvalues(matrix, noise)) for noise in (0, 1e-14))
    blur = np.abs(right[:, None] - shaken).min(axis=1).max()
    trials = [Trial(name, max(np.abs(right - result.energy).min() - blur, 0), result.energy_error, result.converged)]
    if vector is not None and result.converged:
        _, sizes, rows = np.linalg.svd(matrix - result.energy * np.eye(len(matrix)))
        outside = np.linalg.norm(rows[sizes > 10 * (result.energy_error + blur) + 1e-9] @ vector)
        trials.append(Trial(f"{name}, its vector", outside, result.state_error + 1e-9, True))
    return trials


def _ranked(theta, rank):
    def accepted(values):
        keys = -(np.exp(-1j * theta) * values).real
        return values[np.abs(keys - np.sort(keys)[rank]) <= TIE]

    return accepted


def _sector_matrix(model):
    inside = _inside(model.H.chain, model.charge)
    return model.H.to_dense()[np.ix_(inside, inside)], inside


def ground_state(model, rng, method):
    (matrix, inside), theta = _sector_matrix(model), np.pi * rng.choice([1, 1, 0, 0.5, -0.5])
    result = nhtn.ground_state(model.H, charge=model.charge, theta=theta, method=method, max_bond=model.max_bond)
    return _level(f"{theta=:.2f}", result, matrix, _ranked(theta, 0), np.ravel(result.state.to_dense())[inside])


def spectrum(model, _, method):
    matrix, _ = _sector_matrix(model)
    options = {"charge": model.charge, "method": method, "max_bond": model.max_bond, "vectors": "none"}
    results = nhtn.spectrum(model.H, min(2, len(matrix)), **options)
    return [x for rank, result in enumerate(results) for x in _level(f"{rank=}", result, matrix, _ranked(np.pi, rank))]


def companion(model, rng, _):
    """These may find any level, and have no other method."""
    matrix, options = _sector_matrix(model)[0], {"charge": model.charge, "max_bond": model.max_bond, "max_sweeps": 20}
    if rng.random() < 0.5:
        return _level("gvmps", nhtn.gvmps(model.H, **options), matrix, lambda values: values)
    return _level("hvmps", nhtn.hvmps(model.H, rng.choice(_eigenvalues(matrix)), **options), matrix, lambda x: x)


def _one_site_operators(chain):
    """A population and a coherence on each site."""
    dim = chain.sites[0].dim
    return [*chain.op(np.diag(np.eye(dim)[0])), *chain.op(np.eye(dim, k=1) * (not chain.sites[0].parity.any()))]


def _followed(generator, start, times):
    """In short steps, which keep the digits of a faint tail."""
    for span in np.diff(times, prepend=0):
        count = int(span * np.abs(generator).sum(axis=0).max()) + 1
        step = term = np.eye(len(start))
        for order in range(1, 20):
            step = step + (term := term @ generator * (span / count / order))
        for _ in range(count):
            start = step @ start
            start = start / np.linalg.norm(start)
        yield start


def _curve(run, wanted):
    errors, name = np.abs(run["O"] - np.array(wanted)).max(axis=1), f"tol={run._settings.tol:g}"
    return [Trial(f"{name}, {t=:.3g}", *x, t <= run.trusted_until) for t, *x in zip(run.times, errors, run.error)]


def evolve(model, rng, method):
    chain, times = model.H.chain, model.duration * np.array([0.1, 0.4, 0.7, 1])
    start, ops = nhtn.product_state(chain, model.filling), _one_site_operators(chain)
    ops.append(ops[0] * ops[len(chain) - 1])
    run = nhtn.evolve(
        model.H, start, times, {"O": ops}, rng.choice([1e-3, 1e-5]), method=method, max_bond=model.max_bond
    )
    (matrix, inside), vectors = _sector_matrix(model), np.zeros((len(times), len(_totals(chain))), complex)
    vectors[:, inside] = list(_followed(-1j * matrix, np.ravel(start.to_dense())[inside], times))
    return _curve(run, [[np.vdot(x, op.to_sparse() @ x) for op in ops] for x in vectors])


def _liouvillian(model):
    """The dense generator in the sector, the entries of ρ that it acts on, and the rows of each <O> and the trace."""
    chain, inside = model.L.chain, _inside(model.L.chain, model.charge)
    size = len(totals := _totals(chain))
    entries, whole = (inside[:, None] * size + inside).ravel(), sparse_generator(model.L)
    difference, links = (totals[:, None] - totals).ravel(), abs(whole).tocoo()
    # As the solvers do, it keeps to the steady state's own charge of ket minus bra, or parity, where L conserves that.
    changes = (difference[links.row] - difference[links.col])[links.data > 1e-14]
    entries = entries[difference[entries] == 0] if not changes.any() else entries
    rows = np.array([op.to_dense().T.ravel()[entries] for op in _one_site_operators(chain)])
    return whole[entries][:, entries].toarray(), entries, rows, np.eye(size).ravel()[entries]


def steady_state(model, rng, method):
    """Where there are several, it must say so: its error then counts as one."""
    matrix, _, rows, trace = _liouvillian(model)
    _, sizes, vectors = np.linalg.svd(matrix)
    try:
        rho = nhtn.steady_state(model.L, model.charge, tol := rng.choice([1e-2, 1e-6]), method=method)
    except ValueError as refusal:
        if "not unique" not in str(refusal):
            raise
        return [Trial("refused", float(sizes[-2] > 1e-13 * sizes[0]), 0.0, False)]
    if sizes[-2] < 1e-14 * sizes[0]:
        return [Trial(f"{tol=:g}, not unique", 1.0, rho.error, rho.converged)]
    error = np.abs(
        rho.expect(_one_site_operators(model.L.chain)) - rows @ vectors[-1].conj() / (trace @ vectors[-1].conj())
    )
    return [Trial(f"{tol=:g}", max(error.max() - 1e-15 * sizes[0] / sizes[-2], 0), rho.error, rho.converged)]


def relaxation(model, _, method):
    matrix = _liouvillian(model)[0]
    try:
        (mode,) = nhtn.relaxation(model.L, charge=model.charge, method=method, tol=1e-6)
    except ValueError as refusal:
        if "not unique" not in str(refusal):
            raise
        return []
    return _level("", mode, matrix, _ranked(0, 1))


def evolve_open(model, rng, method):
    """From a product state; or from that times an operator on the left, which is not Hermitian."""
    (matrix, entries, rows, trace), chain, times = _liouvillian(model), model.L.chain, np.array([0.3, 1.5])
    ops, start = _one_site_operators(chain), nhtn.product_state(chain, model.filling)
    first = np.diag(np.ravel(start.to_dense())) + 0j
    if model.charge is None and rng.random() < 0.5:
        weights = 1 + 0.5j * ops[0]
        start, first = weights.to_mpo(), weights.to_dense()
    run = nhtn.evolve(model.L, start, times, {"O": ops}, 1e-4, charge=model.charge, method=method)
    return _curve(run, [rows @ x / (trace @ x) for x in _followed(matrix, first.ravel()[entries], times)])


def trials(seed, method="mps", kinds=KINDS, names=None):
    """Of every solver that applies to the model of this seed, or of those named."""
    kind = kinds[seed % len(kinds)]
    model = kind(np.random.default_rng([31, seed]))
    is_open, done = kind in structured_models.OPEN, []
    solvers = (steady_state, relaxation, evolve_open) if is_open else (ground_state, spectrum, companion, evolve)
    for solver in solvers:
        if names is None or solver.__name__ in names:
            with warnings.catch_warnings(action="ignore", category=nhtn.ConvergenceWarning):
                found = solver(model, np.random.default_rng([32, seed]), method)
            for trial in found:
                trial.name = f"{solver.__name__}: seed {seed}, {kind.__name__} ({model.name}), {trial.name}"
            done += found
    return done


def _attempt(seed, **options):
    warnings.simplefilter("error", RuntimeWarning)
    try:
        return trials(seed, **options)
    except Exception:
        return [Trial(f"crash: seed {seed}\n{traceback.format_exc(limit=-4)}", np.inf, 0.0, False)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("draws", nargs="?", type=int, default=500)
    parser.add_argument("first", nargs="?", type=int, default=0, help="the first seed")
    parser.add_argument("--method", default="mps")
    parser.add_argument("--solvers", nargs="+")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    attempt, counts = partial(_attempt, method=options.method, names=options.solvers), Counter()
    with multiprocessing.get_context("spawn").Pool(options.processes) as pool:
        for done in pool.imap_unordered(attempt, range(options.first, options.first + options.draws)):
            for trial in done:
                word = "wrong" if trial.is_wrong else "converged" if trial.converged else "flagged"
                counts[trial.name.partition(":")[0], word] += 1
                if trial.is_wrong:
                    print(trial, file=sys.stderr, flush=True)
    print("| Solver | Converged | Flagged | Wrong |\n|---|--:|--:|--:|")
    for solver in sorted({solver for solver, _ in counts}):
        print(f"| {solver} |", *(f"{counts[solver, word]} |" for word in ("converged", "flagged", "wrong")))
    return any(word == "wrong" for _, word in counts)


if __name__ == "__main__":
    raise SystemExit(main())
