"""Random block arrays for the property tests."""

import numpy as np
from hypothesis import strategies

from nhtn.blocks import BlockArray, Leg, pack

generators = strategies.integers(0, 2**32).map(np.random.default_rng)


def random_leg(rng, components=1, size=None, grouped=False):
    """With no components, every charge is zero: no symmetry."""
    size = size or rng.integers(1, 6)
    charges = pack(rng.integers(-1, 2, (size, components))) if components else np.zeros(size, int)
    return Leg(np.sort(charges) if grouped else charges)


def random_array(rng, legs, flux=None, dtype=None):
    """Without `flux`, one is chosen that allows at least one entry."""
    flux = sum(rng.choice(leg.charges) for leg in legs) if flux is None else flux
    array = BlockArray.zeros(legs, flux)
    data = rng.normal(size=array.data.size)
    if (dtype or rng.choice([float, complex])) is complex:
        data = data + 1j * rng.normal(size=data.size)
    return array.with_data(data)
