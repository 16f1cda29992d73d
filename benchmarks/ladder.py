"""The 2 × 12 Hubbard ladder (U = 4, 10 + 10 particles) at a large bond, beside block2, on one thread each.

python benchmarks/ladder.py [PYTHON WITH THE PEERS]
"""

import sys
import tempfile

from peers import measure, peers_python
from timing import report

PAIRS = [(i, i + 1) for i in range(0, 24, 2)] + [(i, i + 2) for i in range(22)]
# The bond of 400 multiplets reaches the energy that 960 states do.
JOBS = [("nhtn", "U(1) × U(1)", 960), ("block2", "U(1) × U(1)", 960), ("block2", "U(1) × SU(2)", 400)]


def ours(_, dims):
    import nhtn

    def solve(dims):
        chain = nhtn.Chain(nhtn.SpinfulFermion(), 24)
        hops = sum(-c[i].dag() * c[j] for c in map(chain.op, ["c_up", "c_down"]) for i, j in PAIRS)
        H = hops + hops.dag() + 4 * sum(up * down for up, down in zip(chain.op("n_up"), chain.op("n_down")))
        dmrg = nhtn.DMRG2(H.to_mpo(charge=(10, 10)), bond_dims=dims, cutoffs=0.0)
        dmrg.solve(tol=0, max_sweeps=len(dims))
        return dmrg.energy, ""

    solve([16, 64])
    return lambda: solve(dims)


def block2(symmetry, dims):
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    if "SU(2)" in symmetry:
        kind, hops, repulsion = SymmetryTypes.SU2, {"(C+D)0": -(2**0.5)}, "((C+(C+D)0)1+D)0"
    else:
        kind, hops, repulsion = SymmetryTypes.SZ, {"cd": -1.0, "CD": -1.0}, "cdCD"

    def solve():
        with tempfile.TemporaryDirectory() as scratch:
            driver = DMRGDriver(scratch=scratch, symm_type=kind, n_threads=1, stack_mem=4 << 30)
            driver.bw.b.Random.rand_seed(1)
            driver.initialize_system(n_sites=24, n_elec=20, spin=0)
            terms = driver.expr_builder()
            for name, weight in hops.items():
                for i, j in PAIRS:
                    terms.add_term(name, [i, j, j, i], weight)
            for i in range(24):
                terms.add_term(repulsion, [i] * 4, 4.0)
            mpo, start = driver.get_mpo(terms.finalize()), driver.get_random_mps("KET", bond_dim=dims[0])
            setting = {"noises": [1e-4] * 4 + [0], "thrds": [1e-5] * 6 + [1e-7] * 3, "dav_max_iter": 4}
            return driver.dmrg(mpo, start, n_sweeps=len(dims), tol=0, bond_dims=dims, iprint=0, **setting), ""

    return solve


def main(other):
    print("| Solver | Symmetry | Bond | Seconds | Energy | Peak MB |\n|---|---|--:|--:|--:|--:|")
    for number, (name, symmetry, bond) in enumerate(JOBS):
        row = measure(sys.executable if name == "nhtn" else other, "ladder.py", ["--job", str(number)], 300)
        cells = row if isinstance(row, str) else f"{row['seconds']:.1f} | {row['error']:.6f} | {row['megabytes']:.0f}"
        print(f"| {name} | {symmetry} | {bond} | {cells} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        name, symmetry, bond = JOBS[int(sys.argv[2])]
        schedule = [bond >> shift for shift in (4, 4, 3, 3, 2, 2, 1, 0, 0)]
        report(lambda: (ours if name == "nhtn" else block2)(symmetry, schedule))
    else:
        main(sys.argv[1] if sys.argv[1:] else peers_python())
