"""Operators that change a charge, applied to states and taken between them, against dense algebra."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nhtn
from nhtn.networks.exchange import to_quimb
from nhtn.networks.observables import Observables
from nhtn.networks.state import random_state
from nhtn.networks.vectors import Vector, images
from nhtn.operators.build import mpo_from_terms
from nhtn.operators.sector import Sector

CHAINS = [
    (nhtn.Chain(nhtn.Fermion(), 5), 2),
    (nhtn.Chain(nhtn.SpinfulFermion(), 3), (2, 1)),
    (nhtn.Chain(nhtn.Clock(3), 4), 1),
    (nhtn.Chain(nhtn.Spin(1), 3), None),
    (nhtn.Chain(nhtn.Fermion(), 1), 1),
]


def dense(vector):
    return np.exp(vector.log) * np.ravel(to_quimb(vector.state).to_dense())


def random_operator(chain, rng):
    def factor():
        shape = (chain.sites[0].dim,) * 2
        return chain.op((rng.normal(size=shape) + 1j * rng.normal(size=shape)) * (rng.random(shape) < 0.6))[
            rng.integers(len(chain))
        ]

    return factor() * factor() + factor() + rng.normal()


@given(st.sampled_from(CHAINS), st.integers(0, 2**30))
def test_the_parts_of_an_image_add_up_and_have_matrix_elements(case, seed):
    (chain, charge), rng = case, np.random.default_rng(seed)
    ket, (A, B) = (
        Vector(random_state(Sector(chain.sites, charge), 4, rng), 0.3 + 1j),
        (random_operator(chain, rng) for _ in "AB"),
    )
    parts = [x for x, _ in images(mpo_from_terms(B._terms, chain.sites), ket, [site.parity for site in chain.sites])]
    assert_allclose(sum(map(dense, parts)), B.to_dense() @ dense(ket), atol=1e-11)
    observables = Observables([A, A.to_mpo()], [site.dim for site in chain.sites], None)
    for part in parts:
        bra, image = dense(Vector(ket.state)).conj(), dense(Vector(part.state))
        elements, overlap = observables.matrix_elements(ket.state, part.state)
        assert_allclose([*elements, overlap], [bra @ A.to_dense() @ image] * 2 + [bra @ image], atol=1e-11)
