"""Random block arrays for the property tests."""

import numpy as np
from hypothesis import strategies

from nhtn.blocks import BlockArray, ChargeGroup, Leg

generators = strategies.integers(0, 2**32).map(np.random.default_rng)
# Z₁ is no symmetry at all.
groups = strategies.sampled_from([(1,), (None,), (2,), (5,), (None, None), (None, 2), (3, None), (2, 3)]).map(
    lambda moduli: ChargeGroup(*moduli)
)


def random_leg(rng, group, size=None, grouped=False):
    charges = group.pack(rng.integers(-1, 2, (size or rng.integers(1, 6), len(group))))
    return Leg(np.sort(charges) if grouped else charges, group)


def random_array(rng, legs, flux=None, dtype=None):
    """Without `flux`, one is chosen that allows at least one entry."""
    flux = sum(rng.choice(leg.charges) for leg in legs) if flux is None else flux
    array = BlockArray.zeros(legs, flux)
    data = rng.normal(size=array.data.size)
    if (dtype or rng.choice([float, complex])) is complex:
        data = data + 1j * rng.normal(size=data.size)
    return array.with_data(data)
