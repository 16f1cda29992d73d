"""The benchmarks' own counts. Nothing here is timed."""

import scaling

import nhtn
from nhtn.networks.block_mpo import BlockMpo
from nhtn.networks.state import State, random_state
from nhtn.operators.hamiltonian import Hamiltonian
from nhtn.sweeps.two_site import TwoSiteProblem


def test_the_count_of_multiply_adds_leaves_out_identities_and_unused_slots(rng):
    """On each side, the finished terms take all four states of the pair, and each of the two hops takes half."""
    parsed = Hamiltonian.of(nhtn.models.hatano_nelson(12, 0.1), None)
    operator, state = BlockMpo(parsed.mpo, parsed.sector), random_state(parsed.sector, 8, rng)
    pair = TwoSiteProblem(operator, State(state.tensors, 5)).merged(5)
    assert scaling.multiply_adds(operator.forward.pair(5), pair) == 2 * (4 + 2 + 2) * 8**3
