import numpy as np

from nhtn import exact, models
from nhtn.eigen.refine.eigenpair import Eigenpair
from nhtn.eigen.refine.refinement import REFINE, Demands, Refinement
from nhtn.eigen.refine.vector import SweptVector
from nhtn.eigen.verdict.tolerances import Tolerances
from nhtn.operators.hamiltonian import Hamiltonian
from nhtn.transforms.framed import FramedOperator


def test_a_descent_has_not_stalled_while_it_falls_past_levels():
    H, rng = models.hatano_nelson(30, 0), np.random.default_rng(0)
    operator = FramedOperator.of(*Hamiltonian.of(H, 15).narrowed())
    pair = Eigenpair(operator, SweptVector.random(operator.right, 12, rng))
    pair.measure()
    # As if it had lingered near a level higher up, with residuals that this bond never reaches.
    pair.residuals = [1e-6] * 5
    refinement, demands = Refinement(pair), Demands(Tolerances(1e-12, 1.0, 0), [], is_variational=True)
    refinement.advance(REFINE, demands, rng)
    for _ in range(20):
        if stage := refinement.next_stage(demands):
            refinement.advance(stage, demands, rng)
    assert min(pair.residuals) > 1e-6
    assert pair.has_stalled()
    energy = pair.value * operator.frame.unit + operator.frame.offset
    assert abs(energy - exact.free_fermions(H, charge=15).energy) < 0.01
