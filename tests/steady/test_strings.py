import numpy as np
import open_models
from numpy.testing import assert_allclose

import nhtn
from nhtn.steady import strings
from nhtn.transforms.superoperators import doubled_mpo


def test_the_two_point_functions_of_free_fermions_close(rng):
    L, drift, _ = open_models.open_fermions(*open_models.baths(rng, 4, np.arange(4)))
    operator, density = doubled_mpo(L._interleaved).transpose().to_open_chain(), np.array([[0, 3, 0, 0]])
    span, matrix = strings.closure(density, operator, most=17)
    rates = np.linalg.eigvals(drift)
    assert_allclose(
        np.sort(np.linalg.eigvals(matrix).real), np.sort([0, *-(rates[:, None] + rates).real.ravel()]), atol=1e-12
    )
    weights = rng.normal(size=len(span)) + 1j * rng.normal(size=len(span))
    state = strings.as_arrays(span, weights, [4] * 4)
    assert_allclose(strings.amplitudes(span[:5], state), weights[:5] / np.linalg.norm(weights))
    interacting = nhtn.Lindbladian(L.H + L.chain.op("n")[1] * L.chain.op("n")[2], L.jumps)
    assert strings.closure(density, doubled_mpo(interacting._interleaved).transpose().to_open_chain(), most=17) is None
