import numpy as np
import pytest
from numpy.testing import assert_allclose

import nhtn
from nhtn.blocks import metrics, ops
from nhtn.networks.state import State, random_state
from nhtn.operators.sector import Sector
from nhtn.sweeps.many_frames import metrics_along

pytestmark = pytest.mark.usefixtures("each_back_end")


@pytest.mark.parametrize("phases", [0, 1j])
@pytest.mark.parametrize(("max_bond", "cutoff"), [(99, 1e-26), (99, 1e-3), (6, 0.0)])
def test_a_split_reports_what_each_norm_loses(rng, phases, max_bond, cutoff):
    state = random_state(Sector(nhtn.Chain(nhtn.Boson(2), 8).sites, 7), 14, rng)
    tensors = [x.with_data(x.data * np.exp(phases * rng.random(x.data.size))) for x in state.tensors]
    gauge, backward = [3 * rng.normal(size=3) for _ in tensors], State(tensors, 0).mirrored().tensors
    left, right = metrics_along(tensors[:3], gauge)[-1], metrics_along(backward[:3], gauge[::-1])[-1]
    arrays = [x.to_dense() * np.exp(logs)[:, None] for x, logs in zip(tensors, gauge)]

    def gauged_norm(pair):
        factors = *arrays[:3], pair.to_dense() * np.exp(gauge[3][:, None] + gauge[4])[:, :, None], *arrays[5:]
        return np.linalg.norm(np.einsum("aib,bjc,ckd,dlme,enf,fog,gph->ijklmnop", *factors, optimize=True))

    pair = tensors[3] @ tensors[4] / (tensors[3] @ tensors[4]).norm()
    found = ops.split_in_norms(pair, [metrics.PairNorm(left, gauge[3], gauge[4], right, 0.0)], max_bond, cutoff, 1)
    bond, lost, size = found.rest.shape[0], pair - found.isometry @ found.rest, gauged_norm(pair)
    isometry = found.isometry.to_dense().reshape(-1, bond)
    assert_allclose(isometry.conj().T @ isometry, np.eye(bond), atol=1e-13)
    assert found.logs == pytest.approx([np.log(size)])
    assert found.discarded == pytest.approx(max(lost.norm(), gauged_norm(lost) / size) ** 2, rel=1e-6, abs=1e-20)
    assert found.discarded <= cutoff or bond == max_bond
