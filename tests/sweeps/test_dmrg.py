from functools import partial
from unittest import mock

import numpy as np
import pytest
import quimb.tensor as qtn
from references import EVERY_SITE, dense_levels, distance

import nhtn
from nhtn import DMRG2, models
from nhtn.blocks import BlockArray
from nhtn.sweeps.sweeper import Sweeper

pytestmark = pytest.mark.usefixtures("each_back_end")

H = EVERY_SITE["fermion"][0] + EVERY_SITE["fermion"][0].dag()


@pytest.mark.parametrize("name", EVERY_SITE)
@pytest.mark.parametrize(("which", "theta"), [("SA", np.pi), ("LA", 0)])
def test_it_solves_the_operator_and_not_its_transpose(name, which, theta):
    operator, charge = EVERY_SITE[name]
    operator = (1 + 0.3j) * operator + (1 - 0.3j) * operator.dag() + 5
    energies, right, _ = dense_levels(operator, charge, theta)
    dmrg = DMRG2(operator.to_mpo(charge=charge), which, bond_dims=[8, 64], cutoffs=0)
    assert dmrg.solve(tol=1e-12, max_sweeps=20)
    assert dmrg.energy == pytest.approx(energies[0], abs=1e-10)
    assert distance(dmrg.state, right[:, 0]) < 1e-5  # the square root of what the energy shows
    assert {type(tensor.data) for tensor in dmrg.state} == {np.ndarray if charge is None else BlockArray}


def test_quimbs_solve_drives_our_sweeps_with_its_schedules(monkeypatch, capsys):
    calls, sweep = [], DMRG2.sweep

    def spy(self, direction, **options):
        energy = sweep(self, direction, **options)
        calls.append((direction, options["max_bond"], options["cutoff"], self.state.max_bond()))
        return energy

    monkeypatch.setattr(DMRG2, "sweep", spy)
    dmrg = DMRG2(H.to_mpo(charge=4), bond_dims=[2, 5], cutoffs=[1e-12, 1e-14])
    assert DMRG2.solve is qtn.DMRG2.solve
    assert not dmrg.solve(tol=0, max_sweeps=3, sweep_sequence="RRL", verbosity=2)
    dmrg.solve(bond_dims=16, cutoffs=0.0, max_sweeps=1)
    assert calls == [("R", 2, 1e-12, 2), ("R", 5, 1e-14, 5), ("L", 5, 1e-14, 5), ("R", 16, 0, 10)]
    assert [len(energies) for energies in dmrg.local_energies] == [7] * len(dmrg.energies) == [7] * 4
    assert dmrg.energy == pytest.approx(nhtn.expect(H, dmrg.state))
    assert "max_bond=(2/5)" in capsys.readouterr().out


def test_single_sweeps_leave_the_state_in_canonical_form():
    dmrg = DMRG2(qtn.MPO_ham_heis(8), p0=(start := qtn.MPS_neel_state(8)))
    assert dmrg.sweep_left(max_bond=16) >= dmrg.sweep("L", max_bond=16) >= -3.374933
    assert dmrg.state.calc_current_orthog_center() == (0, 0)
    dmrg.sweep_right()
    assert (dmrg.state.count_canonized()[0], start.max_bond()) == (7, 1)


def test_a_new_operator_keeps_the_state_and_forgets_the_convergence():
    dmrg = DMRG2(H.to_mpo(charge=4), bond_dims=16, cutoffs=1e-20)
    dmrg.solve(tol=1e-10)
    before = dmrg.state
    dmrg.set_operator((H + 1e-9 * H.chain.op("n")[0]).to_mpo(charge=4))
    assert nhtn.fidelity(dmrg.state, before) == pytest.approx(1)
    assert not dmrg.solve(max_sweeps=1)
    for other, words in (EVERY_SITE["fermion"][0].to_mpo(charge=4), "not Hermitian"), (H.to_mpo(charge=3), "charge 3"):
        with pytest.raises(ValueError, match=words):
            dmrg.set_operator(other)
    assert dmrg.solve()
    assert dmrg.energy == pytest.approx(dense_levels(H, 4)[0][0])


def test_long_hops_from_a_product_state():
    c = nhtn.Chain(nhtn.Fermion(), 9).op("c")
    hops = sum(c[i].dag() * c[i + 3] + c[i + 3].dag() * c[i] for i in range(6))
    dmrg = DMRG2(hops.to_mpo(charge=3), bond_dims=16, p0=nhtn.product_state(hops.chain, [1] * 3 + [0] * 6))
    dmrg.solve(tol=1e-10)
    assert dmrg.energy == pytest.approx(-3 * np.sqrt(2))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ham": models.ssh(2, 1, 1e-6).to_mpo()}, "not Hermitian.*Hermitianize"),
        ({"ham": (models.xxz(4, 1) + 1j).to_mpo()}, "not Hermitian"),
        ({"bond_dims": 0}, "bond dimension"),
        ({"cutoffs": []}, "cutoffs"),
        ({"which": "SR"}, "which"),
        ({"p0": qtn.MPS_neel_state(3)}, "length 3"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        DMRG2(**{"ham": H} | options)


@pytest.mark.parametrize("solver", ["gvmps", "hvmps"])
def test_every_sweep_of_the_papers_solvers_is_one_of_quimbs_solve(solver):
    H = models.hatano_nelson(4, 0.3, 1j)
    energy, spy = dense_levels(H, 2)[0][0], partial(mock.patch.object, autospec=True)
    with (
        spy(qtn.DMRG2, "solve", side_effect=qtn.DMRG2.solve) as solve,
        spy(Sweeper, "sweep", side_effect=Sweeper.sweep) as sweep,
    ):
        result = getattr(nhtn, solver)(H, *[energy] * (solver == "hvmps"), charge=2)
    assert result.energy == pytest.approx(energy)
    assert solve.call_count == sweep.call_count >= len(result.history)
    assert all(isinstance(call.args[0].ham, qtn.MatrixProductOperator) for call in solve.call_args_list)


@pytest.mark.parametrize("charge", [None, 2])
@pytest.mark.parametrize("change", ["none", "in place", "new array", "exponent"])
def test_a_companion_is_solved_as_it_is_now(charge, change):
    H = models.hatano_nelson(4, 0.3, 1j)
    companion = nhtn.Hermitianize(H).mpo(-9, charge=charge)
    before = DMRG2(companion.copy()).sweep("R")
    if change == "in place":
        (companion[1].data.data if charge else companion[1].data)[...] *= 10
    elif change == "new array":
        companion[1].modify(data=10 * companion[1].data)
    companion.exponent += change == "exponent"
    assert DMRG2(companion).sweep("R") == pytest.approx(before * (1 if change == "none" else 10), rel=1e-3)


def test_the_options_of_the_local_solver_count():
    start = nhtn.product_state(H.chain, [0, 1] * 4)
    for options in {"davidson_steps": 1}, {"davidson_atol": 1e9}:
        dmrg = DMRG2(H.to_mpo(charge=4), p0=start)
        dmrg.opts.update(options, noise=0)
        assert dmrg.sweep("R") == pytest.approx(nhtn.expect(H, start))
