"""One solve by one library: `python contenders.py CONTENDER CHAIN`. Prints a JSON line.

Imports and compiled-code caches are loaded before the clock starts; building the Hamiltonian is timed.
"""

import sys
import tempfile

import numpy as np
from chains import CHAINS
from timing import report


def operator(chain):
    import nhtn

    sites = nhtn.Chain(nhtn.Fermion(), len(chain))
    c, n = sites.op("c"), sites.op("n")
    hopping = sum(weight * c[i].dag() * c[j] for i, j, weight in chain.terms())
    return hopping + sum(chain.repulsion * n[i] * n[i + 1] for i in range(len(chain) - 1)) + chain.constant


def ours(solver, **options):
    def prepare():
        import nhtn

        # Long enough to need every kernel.
        for U in 1, 1j:
            nhtn.ground_state(nhtn.models.ssh(10, 1.8, 1.3, U), charge=10, progress=False)

        def solve(chain):
            settings = {"charge": len(chain) // 2, "max_bond": chain.max_bond, "tol": chain.tol, "progress": False}
            known = [chain.energy] * (solver == "hvmps")
            result = getattr(nhtn, solver)(operator(chain), *known, **settings | options)
            note = f"η = {result.eta:.0e}" if solver == "hvmps" else ""
            return result.energy, note if result.converged else f"{note} not converged"

        return solve

    return prepare


def block2():
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    def solve(chain):
        symmetry = SymmetryTypes.SGF | SymmetryTypes.CPX if np.iscomplexobj(chain.matrix) else SymmetryTypes.SGF
        with tempfile.TemporaryDirectory() as scratch:
            driver = DMRGDriver(scratch=scratch, symm_type=symmetry, n_threads=1)
            driver.bw.b.Random.rand_seed(1)
            driver.initialize_system(n_sites=len(chain), n_elec=len(chain) // 2)
            expression = driver.expr_builder()
            for i, j, weight in chain.terms():
                expression.add_term("CD", [i, j], weight)
            for i in range(len(chain) - 1) if chain.repulsion else ():
                expression.add_term("CDCD", [i, i, i + 1, i + 1], chain.repulsion)
            energy = driver.dmrg(
                driver.get_mpo(expression.finalize()),
                driver.get_random_mps("KET", bond_dim=20),
                n_sweeps=30,
                tol=1e-10,
                bond_dims=[20, 20, 50, 50, chain.max_bond],
                noises=[1e-5, 1e-5, 1e-7, 1e-7, 0],
                thrds=[1e-6, 1e-6, 1e-9, 1e-9] + [1e-14] * 30,
                dav_type=None if np.array_equal(chain.matrix, chain.matrix.conj().T) else "NonHermitian",
                dav_max_iter=30,
                cutoff=1e-20,
            )
        return energy + chain.constant, ""

    return solve


def dmrgpy():
    from dmrgpy.fermionchain import Fermionic_Chain

    def solve(chain):
        np.random.seed(1)
        sites = Fermionic_Chain(len(chain), itensor_version="python")
        sites.maxm, sites.nsweeps, sites.cutoff, sites.noise = chain.max_bond, 6, 1e-12, 1e-7
        H = sum(weight * sites.Cdag[i] * sites.C[j] for i, j, weight in chain.terms())
        for i in range(len(chain) - 1) if chain.repulsion else ():
            H = H + chain.repulsion * sites.N[i] * sites.N[i + 1]
        sites.set_hamiltonian(H)
        sites.set_conserved_sector(Nf=len(chain) // 2)
        return sites.nhdmrg(krylovdim=20, restarts=2, ntries=1)[0] + chain.constant, ""

    return solve


def tenpy():
    from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
    from tenpy.models import lattice, model
    from tenpy.networks.mps import MPS
    from tenpy.networks.site import FermionSite

    def solve(chain):
        sites = lattice.Chain(len(chain), FermionSite(conserve="N"), bc="open", bc_MPS="finite")
        couplings = model.CouplingModel(sites)
        couplings.add_coupling(chain.matrix.diagonal(1), 0, "Cd", 0, "C", 1, plus_hc=True)
        couplings.add_coupling(chain.repulsion, 0, "N", 0, "N", 1)
        truncation = {"chi_max": chain.max_bond, "svd_min": 1e-10}
        options = {"mixer": False, "combine": True, "max_E_err": 1e-12, "max_S_err": 1e-4, "trunc_params": truncation}
        state = MPS.from_lat_product_state(sites, [["full"], ["empty"]])
        return TwoSiteDMRGEngine(state, model.MPOModel(sites, couplings.calc_H_MPO()), options).run()[0], ""

    return solve


def stock_quimb():
    """The companion at the exact energy, with no blocks and quimb's own local solver."""
    import quimb.tensor as qtn

    import nhtn

    def solve(chain):
        companion = nhtn.Hermitianize(operator(chain)).mpo(chain.energy)
        start = qtn.MPS_computational_state("01" * (len(chain) // 2))
        dmrg = qtn.DMRG2(companion, bond_dims=[16, 32, 64, chain.max_bond], cutoffs=1e-16, p0=start)
        dmrg.solve(tol=1e-14, max_sweeps=30)
        return chain.energy, f"η = {abs(dmrg.energy):.0e}"

    return solve


CONTENDERS = {
    "ground_state": ours("ground_state"),
    "ground_state, energy only": ours("ground_state", vectors="none"),
    "hvmps": ours("hvmps", tol=3e-7),
    "gvmps": ours("gvmps", tol=1e-9),
    "block2": block2,
    "block2, Hermitian twin": block2,
    "dmrgpy": dmrgpy,
    "TeNPy, Hermitian twin": tenpy,
    "stock quimb, companion": stock_quimb,
}


def prepare(name, problem):
    solve = CONTENDERS[name]()

    def job():
        found, remark = solve(problem.hermitian() if "twin" in name else problem)
        return problem.error(complex(found)), remark

    return job


if __name__ == "__main__":
    report(lambda: prepare(sys.argv[1], CHAINS[sys.argv[2]]))
