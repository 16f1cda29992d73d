"""How honest and how useful the error estimates are, on seeded random models with exact answers.

python benchmarks/calibration.py [--share FRACTION] [GROUP ...]
"""

import argparse
import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import blind_spots
import counted_models
import dense_response
import differential
import driven_models
import finite_bonds
import hard_models
import large_models
import numpy as np
import open_models
import random_models
import response_models
import skin_models
import structured_models
from trial import REFERENCE_ROUNDING, Trial

import nhtn

_SWEEPS = {"method": "mps", "progress": False}


def _starved(rng):
    return (
        {"max_bond": int(rng.choice([2, 4, 8, 16]))} if rng.random() < 0.5 else {"max_sweeps": int(rng.integers(1, 12))}
    )


# Each solver returns pairs of a result and the levels that would be right; hvmps and gvmps may find any.
def _hvmps(sample, rng, **options):
    wrong_by = rng.choice([0, 0, 1e-6, 1e-3])
    return [(nhtn.hvmps(sample.H, sample.levels[0] + wrong_by, **options), sample.levels)]


def _gvmps(sample, rng, **options):
    step = "paper" if rng.random() < 0.25 else "two-sided"
    return [(nhtn.gvmps(sample.H, theta=sample.theta, step=step, **{"max_sweeps": 40} | options), sample.levels)]


def _gvmps_nearby(sample, rng, **options):
    start = sample.levels[0] + 0.02 * complex(*rng.normal(size=2))
    return [(nhtn.gvmps(sample.H, start=start, **{"max_sweeps": 20} | options), sample.levels)]


def _ground_state(sample, _, **options):
    return [(nhtn.ground_state(sample.H, theta=sample.theta, **options), sample.ranked(0))]


def _first_four(sample, _, **options):
    results = nhtn.spectrum(sample.H, 4, theta=sample.theta, **options)
    return [(result, sample.ranked(rank)) for rank, result in enumerate(results)]


def _nearest(sample, rng, **options):
    point = rng.choice(sample.levels) + complex(*rng.normal(size=2))
    (result,) = nhtn.spectrum(sample.H, 1, near=point, **options)
    return [(result, sample.levels[np.abs(sample.levels - point).argmin()])]


@dataclass(frozen=True)
class Group:
    """`run` gives the trials of one seed. At least the share `converged` of them must converge, and
    their median estimate must be at most `caution` times the error. If it `counts_all`, that median
    includes the flagged ones."""

    run: Callable
    seeds: range
    converged: float
    caution: float = np.inf
    counts_all: bool = False


def _solved_by(family, solver, starved=False, **given):
    def run(seed):
        sample, rng = family(seed), np.random.default_rng([3, seed])
        options = {"charge": sample.charge, "max_bond": 128, "progress": False, "seed": seed} | given
        answers = solver(sample, rng, **options | (_starved(rng) if starved else {}))
        return [_judged(f"seed {seed}: {sample.name}", sample, *answer) for answer in answers]

    return run


def _large(*families):
    def run(seed):
        family = families[seed % len(families)]
        asked = large_models.question(family, seed)
        result = large_models.solve(asked, seed=seed)
        error, name = np.abs(asked.right - result.energy).min(), f"{family.__name__}, seed {seed}: {asked.name}"
        return [Trial(name, error, result.energy_error, result.converged)]

    return run


def _states(family, **options):
    def run(seed):
        skin = family(seed)
        result = nhtn.ground_state(skin.H, charge=skin.charge, vectors="both", seed=seed, **_SWEEPS | options)
        error = max(skin.distances(result))
        return [Trial(f"seed {seed}: {skin.name}", error, result.state_error, result.converged)]

    return run


def _steady(family, **options):
    def run(seed):
        known = family(seed)
        rho = nhtn.steady_state(
            known.L, start=known.start, seed=seed, **_SWEEPS | {"tol": 1e-5, "max_bond": 64} | options
        )
        # Where there are several steady states, none is the right one.
        error = 1.0 if known.values is None else np.abs(rho.expect(known.observable) - known.values).max()
        return [Trial(f"seed {seed}: {known.name}", error, rho.error, rho.converged)]

    return run


def _at_finite_bonds(family, each_value=False):
    def run(seed):
        known, done = family(seed), []
        for bond in 8, 16, 32:
            rho = nhtn.steady_state(known.L, tol=1e-3, max_bond=bond, seed=seed, **_SWEEPS)
            values, estimates = rho.expect(known.others, error=True)
            whole = [(np.abs(rho.expect(known.observable) - known.values).max(), rho.error)]
            pairs = zip(np.abs(values - known.other_values), estimates) if each_value else whole
            done += [Trial(f"seed {seed}: {known.name}, {bond=}", *pair, rho.converged) for pair in pairs]
        return done

    return run


def _counted(family, **options):
    def run(seed):
        known = family(seed)
        arguments = known.L, known.counts, known.fields
        curve = nhtn.large_deviations(*arguments, seed=seed, **_SWEEPS | {"tol": 1e-4, "max_bond": 64} | options)
        rows = zip(known.fields, np.abs(curve.values - known.values), curve.error, curve.trusted)
        return [Trial(f"seed {seed}: {known.name}, {s=:.2g}", *row) for s, *row in rows]

    return run


def _gap(seed):
    known = open_models.fermions(seed)
    (mode,) = nhtn.relaxation(known.L, tol=1e-5, max_bond=64, seed=seed, **_SWEEPS)
    error = abs(mode.energy.real + known.gap)
    return [Trial(f"seed {seed}: {known.name}", error, mode.energy_error, mode.converged)]


def _evolved(family, **options):
    def run(seed):
        quench = family(seed)
        arguments = quench.generator, quench.start, quench.times, {"O": quench.observable}
        done = nhtn.evolve(*arguments, **_SWEEPS | {"tol": 1e-5, "max_bond": 128} | options)
        errors = np.abs(done["O"] - quench.values).max(axis=1)
        return [
            Trial(f"seed {seed}: {quench.name}, {t=:g}", error, estimate, t <= done.trusted_until)
            for t, error, estimate in zip(quench.times, errors, done.error)
        ]

    return run


def _thermal(**options):
    def run(seed):
        H, beta, densities, log = driven_models.thermal(seed)
        rho = nhtn.thermal_state(H, beta, **_SWEEPS | {"tol": 1e-4, "max_bond": 128} | options)
        errors = (
            np.abs(rho.expect(H.chain.op("n")) - densities).max(),
            abs(np.log(np.exp(rho.log_partition - log))) / len(densities),
        )
        return [Trial(f"seed {seed}: {beta=}", max(errors), rho.error, rho.converged)]

    return run


def _unravelled(**options):
    """The bias is measured from exact trajectories of the same random numbers, as far as they make the same jumps."""

    def run(seed):
        L, start, n = driven_models.monitored(seed)
        arguments, own = (L, start, [0.5, 1, 2], {"n": n}, 6), {"tol": 1e-3, "seed": seed, "progress": False}
        swept, exact = nhtn.trajectories(*arguments, **own | _SWEEPS | options), nhtn.trajectories(*arguments, **own)
        trials = []
        for i, time in enumerate(swept.times):
            ours, theirs = ([[k for t, k in jumps if t <= time] for jumps in x.jumps] for x in (swept, exact))
            differences = (swept.samples["n"] - exact.samples["n"])[[a == b for a, b in zip(ours, theirs)], i]
            error = np.abs(differences.sum(axis=0)).max() / max(len(differences), 1)
            trials.append(Trial(f"seed {seed}, t={time:g}", error, swept.error[i], swept.error[i] <= 1e-3))
        return trials

    return run


def _curve_trials(name, curve, wanted):
    rows = zip(curve.points, dense_response.errors(curve, wanted), curve.error, curve.trusted)
    return [Trial(f"{name}, at {point:.3g}", *row) for point, *row in rows]


def _response(family, is_in_time, **options):
    def run(seed):
        asked = family(seed)
        arguments, own = (asked.state, asked.A, asked.B), _SWEEPS | {"tol": 1e-4, "max_bond": 96, "seed": seed}
        if is_in_time:
            curve = nhtn.correlation(*arguments, asked.times, asked.C, **own | asked.options | options)
        else:
            curve = nhtn.greens_function(*arguments, asked.points, **own | asked.options | options)
        return _curve_trials(f"seed {seed}: {asked.name}", curve, asked.in_time() if is_in_time else asked.at_points())

    return run


def _singular_values(**options):
    def run(seed):
        H, points, wanted = response_models.singular_values(seed)
        curve = nhtn.pseudospectrum(H, points, 5, seed=seed, **_SWEEPS | options)
        return _curve_trials(f"seed {seed}", curve, wanted)

    return run


def _structured(method, kinds, *solvers):
    return lambda seed: differential.trials(seed, method, kinds, solvers or None)


_SEARCHES = {
    "any direction": (large_models.any_direction, 0.6),
    "near a point": (large_models.near_a_point, 0.6),
    "two scales": (large_models.two_scales, 0.8),
    "no charge": (large_models.no_charge, 0.6),
    "glass": (large_models.glass, 0.5),
    "bosons": (large_models.bosons, 0.6),
    "long chains": (large_models.long_chains, 0.8),
    "few interacting": (large_models.few_interacting, 0.6),
}
_HARD = {
    "interacting across the band": hard_models.interacting_across,
    "glass of triples": hard_models.glass_of_triples,
    "glass without a charge": hard_models.glass_without_charge,
}
# Each has its family, the share that must converge, and its options.
_RESPONSES = {
    "free": (response_models.free, 0.6, {}),
    "free, starved": (response_models.free, 0, {"max_bond": 12}),
    "free, rough state": (response_models.rough_state, 0.6, {}),
    "interacting": (response_models.interacting, 0.8, {}),
    "interacting, starved": (response_models.interacting, 0, {"max_bond": 8}),
    "faint tail": (response_models.faint_tail, 0.3, {}),
    "long hop, starved": (response_models.long_hop, 0, {"max_bond": 10}),
    "open fermions": (response_models.open_fermions, 0.3, {"tol": 1e-3}),
    "open spins": (response_models.open_spins, 0.5, {}),
    "open spins, starved": (response_models.open_spins, 0, {"max_bond": 10}),
    "exact, faint tail": (response_models.faint_tail, 0.8, {"method": "exact", "tol": 1e-6}),
}
_FINITE = finite_bonds.diffusion, finite_bonds.ising, finite_bonds.xyz, finite_bonds.bosons
_IDLE_OR_DIAGONAL = structured_models.diagonal, structured_models.markov, structured_models.idle
# Nothing was tuned on the groups that are held out. If they lead to a change, give them a new family and new seeds.
GROUPS = {
    "ground_state, small": Group(_solved_by(random_models.small, _ground_state), range(40), 1),
    "ground_state, small, starved": Group(_solved_by(random_models.small, _ground_state, True), range(20), 0.3),
    "spectrum, first four, small": Group(_solved_by(random_models.small, _first_four), range(12), 1),
    "spectrum, near a point, small": Group(_solved_by(random_models.small, _nearest), range(12), 1),
    "hvmps, small": Group(_solved_by(random_models.small, _hvmps), range(12), 0.25),
    "gvmps, small": Group(_solved_by(random_models.small, _gvmps), range(12), 0.5),
    "gvmps, fragile, starved": Group(_solved_by(random_models.fragile, _gvmps_nearby, True), range(6), 0),
    "ground_state, free": Group(_solved_by(random_models.free, _ground_state, **_SWEEPS), range(12), 0.7),
    "ground_state, free, starved": Group(_solved_by(random_models.free, _ground_state, True, **_SWEEPS), range(12), 0),
    "ground_state, fragile": Group(_solved_by(random_models.fragile, _ground_state, **_SWEEPS), range(6), 0.5),
    "state, no skin effect": Group(_states(skin_models.no_skin), range(12), 0.6, caution=10),
    "state, free": Group(_states(skin_models.free), range(18), 0.6, caution=10),
    "state, interacting": Group(_states(skin_models.interacting), range(18), 0.6, caution=10),
    "state, hidden tails": Group(_states(skin_models.hidden_tails), range(30, 54), 0.6),
    "state, starved": Group(_states(skin_models.free, max_bond=32), range(12), 0),
    "steady, transport": Group(_steady(open_models.transport), range(9), 0.6),
    "steady, fermions": Group(_steady(open_models.fermions, max_bond=128, tol=1e-3), range(6), 0.3),
    "steady, spins": Group(_steady(open_models.spins), range(6), 0.6),
    "steady, metastable": Group(_steady(open_models.metastable), range(9), 0),
    "steady, starved": Group(_steady(open_models.fermions, max_bond=8), range(9), 0),
    "steady, absorbing": Group(_steady(blind_spots.absorbing), range(8), 0),
    "steady, not unique": Group(_steady(blind_spots.several, max_bond=32), range(12), 0),
    "steady, gain and loss": Group(_steady(blind_spots.gain_and_loss), range(6), 1),
    "steady, loose tol": Group(_steady(blind_spots.xyz, tol=1e-2), range(4), 1),
    "steady, from a start, starved": Group(_steady(counted_models.limit_of_a_start, max_bond=6), range(12), 0),
    "steady, from a start": Group(_steady(counted_models.limit_of_a_start), range(12), 0.25),
    **{f"finite bond, {x.__name__}": Group(_at_finite_bonds(x), range(6), 0, 30, True) for x in _FINITE},
    "finite bond, each value": Group(
        _at_finite_bonds(lambda seed: _FINITE[seed % 4](seed // 4), True), range(16), 0, 30, True
    ),
    "counting, transport": Group(_counted(counted_models.transport), range(6), 0.5),
    "counting, East model": Group(_counted(counted_models.east), range(6), 0.5),
    "counting, emission": Group(_counted(counted_models.emission), range(8), 0.5),
    "counting, starved": Group(_counted(counted_models.transport, max_bond=8), range(6), 0),
    "relaxation, fermions": Group(_gap, range(6), 0.3),
    "evolve, free": Group(_evolved(open_models.free_quench), range(12), 0.6),
    "evolve, interacting": Group(_evolved(open_models.interacting_quench), range(6), 0.6),
    "evolve, open": Group(_evolved(open_models.open_quench, tol=1e-4), range(6), 0.6),
    "evolve, starved": Group(_evolved(open_models.free_quench, max_bond=10), range(18), 0),
    "evolve, faint tails": Group(_evolved(blind_spots.faint_tail, tol=1e-3), range(12), 0.25),
    "evolve, long term at a full bond": Group(_evolved(blind_spots.new_long_hop, max_bond=8), range(8), 0),
    "evolve, complex values": Group(_evolved(blind_spots.times_an_operator), range(4), 1),
    "driven, closed": Group(_evolved(driven_models.closed), range(18), 0.8),
    "driven, closed, loose tol": Group(_evolved(driven_models.closed, tol=1e-2), range(18), 0.8),
    "driven, closed, starved": Group(_evolved(driven_models.closed, max_bond=10), range(18), 0),
    "driven, open": Group(_evolved(driven_models.opened, tol=1e-4), range(6), 0.6),
    "driven, exact": Group(_evolved(driven_models.closed, method="exact", tol=1e-8), range(18), 1),
    "thermal": Group(_thermal(), range(12), 0.7),
    "thermal, starved": Group(_thermal(max_bond=10), range(12), 0),
    "trajectories": Group(_unravelled(), range(8), 0.9),
    "trajectories, starved": Group(_unravelled(max_bond=6), range(8), 0),
    **{
        f"{solver}, {name}": Group(_response(family, solver == "correlation", **options), range(12), share)
        for solver in ("correlation", "greens_function")
        for name, (family, share, options) in _RESPONSES.items()
    },
    "pseudospectrum": Group(_singular_values(), range(12), 0.6),
    "pseudospectrum, starved": Group(_singular_values(max_bond=12), range(12), 0),
    "structured, levels": Group(_structured("mps", _IDLE_OR_DIAGONAL, "ground_state", "spectrum"), range(30), 0.6),
    "structured, gaps": Group(_structured("mps", [structured_models.classical_jumps], "relaxation"), range(12), 0.5),
    "exact, structured": Group(_structured("exact", differential.KINDS), range(45), 0.6),
    "exact, faint tails": Group(_evolved(blind_spots.faint_tail, method="exact"), range(12), 1),
    "exact, cavity in time": Group(_evolved(blind_spots.cavity, method="exact"), range(6), 1),
    "exact, steady cavity": Group(_steady(blind_spots.steady_cavity, method="exact"), range(6), 1),
    "exact, from a start": Group(_steady(counted_models.limit_of_a_start, method="exact"), range(12), 1),
    "exact, counting": Group(_counted(counted_models.emission, method="exact"), range(8), 1),
    **{f"large, {name}": Group(_large(family), range(12), share) for name, (family, share) in _SEARCHES.items()},
    "large, interacting near the edge": Group(_large(large_models.interacting_near_edge), range(12), 0.6),
    "large, similar orbitals": Group(_large(large_models.similar_orbitals), range(12), 0.3),
    **{f"hard, {name}": Group(_large(family), range(12), 0.5) for name, family in _HARD.items()},
    "held out, two species": Group(_large(large_models.two_species), range(12), 0.5),
    "held out, fresh seeds": Group(_large(*(family for family, _ in _SEARCHES.values())), range(9000, 9040), 0.6),
    "held out, hard": Group(_large(*_HARD.values()), range(9000, 9036), 0.5),
    "held out, ladders in pieces": Group(_large(hard_models.pieces_across), range(9000, 9008), 0.25),
}


def trials(group, seed):
    with warnings.catch_warnings(action="ignore", category=nhtn.ConvergenceWarning):
        return GROUPS[group].run(seed)


def faults(group, done):
    """Trials that are wrong without saying so, and a shortage of converged ones."""
    found = [t for t in done if t.is_wrong]
    share, needed = np.mean([t.converged for t in done]), GROUPS[group].converged
    if share < needed:
        found.append(f"only {share:.0%} of '{group}' converged, and {needed:.0%} should")
    if _caution(group, done) > GROUPS[group].caution:
        found.append(f"the median estimate of '{group}' is {_caution(group, done):.0f} times the error")
    return found


def _caution(group, done):
    counted = [t for t in done if t.converged or GROUPS[group].counts_all]
    ratios = [max(t.estimate, REFERENCE_ROUNDING) / max(t.error, REFERENCE_ROUNDING) for t in counted]
    return np.median(ratios) if ratios else 0


def _judged(name, sample, result, right_levels):
    error, distances = np.abs(right_levels - result.energy).min(), np.abs(sample.levels - result.energy)
    comparable = sample.density is not None and distances[0] <= error and np.sort(distances)[1] > 1e-7
    density_error = np.abs(result.expect(sample.observable) - sample.density).max() if comparable else 0.0
    return Trial(name, error, result.energy_error, result.converged, density_error)


def summary(group, done):
    solved = [t for t in done if t.converged]
    cells = [
        group,
        len(done),
        sum(t.error < 1e-5 for t in done),
        len(solved),
        f"{max(t.underestimate for t in done):.2g}",
        f"{caution:.0f}" if (caution := _caution(group, done)) else "",
        f"{worst:.0e}" if (worst := max((t.density_error for t in solved), default=0)) else "",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", default=[""], help="words in the names of the groups to run")
    parser.add_argument("--share", type=float, default=1.0, help="the fraction of the seeds to run")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    counts = "Levels | Right to 1e-5 | Converged"
    print(f"| Runs | {counts} | Worst error ÷ estimate | Median estimate ÷ error | Worst density error |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    has_faults = False
    with multiprocessing.get_context("spawn").Pool() as pool:
        # All jobs are queued at once, so that no core waits for the slowest run of a group.
        queued = {
            name: [
                pool.apply_async(trials, (name, seed))
                for seed in group.seeds[: round(len(group.seeds) * options.share)]
            ]
            for name, group in GROUPS.items()
            if any(word in name for word in options.groups)
        }
        for name, jobs in queued.items():
            done = [trial for job in jobs for trial in job.get()]
            print(summary(name, done), flush=True)
            for fault in faults(name, done):
                has_faults = True
                print(fault, file=sys.stderr)
    return has_faults


if __name__ == "__main__":
    raise SystemExit(main())
