"""From the nonzero entries of an MPO array to the loops that apply it."""

import numpy as np

from .allocation import empty, zeros
from .compiling import kernel


@kernel
def product(first: np.ndarray, second: np.ndarray, width: int) -> np.ndarray:
    """For every two entries that share a channel: the entry of their product, and their two numbers."""
    count = 0
    for i in range(first.shape[1]):
        for j in range(second.shape[1]):
            count += first[3, i] == second[0, j]
    entries, count = empty((6, count), np.int64), 0
    for i in range(first.shape[1]):
        for j in range(second.shape[1]):
            if first[3, i] == second[0, j]:
                entries[0, count], entries[3, count], entries[4, count], entries[5, count] = (
                    first[0, i],
                    second[3, j],
                    i,
                    j,
                )
                entries[1, count] = first[1, i] * width + second[1, j]
                entries[2, count] = first[2, i] * width + second[2, j]
                count += 1
    return entries


@kernel
def program(
    keys: np.ndarray, values: np.ndarray, order: np.ndarray, lefts: int, width: int, rights: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """`order` sorts the `keys`, which number (index out, right channel, left channel, index in). Equal ones add up."""
    inputs, outputs = empty((len(keys), 2), np.int64), empty((len(keys), 4), np.int64)
    sources, coefficients = empty(len(keys), np.int64), zeros(len(keys), np.complex128)
    slots, previous = zeros(lefts * width, np.int64), -1
    used = made = terms = 0
    for entry in order:
        key = keys[entry]
        if key != previous:
            target, source = key // len(slots), key % len(slots)
            if not slots[source]:
                inputs[used, 0], inputs[used, 1] = source // width, source % width
                used += 1
                slots[source] = used
            if previous < 0 or target != previous // len(slots):
                outputs[made, 0], outputs[made, 1], outputs[made, 2] = target // rights, target % rights, terms
                made += 1
            sources[terms] = slots[source] - 1
            terms += 1
            outputs[made - 1, 3], previous = terms, key
        coefficients[terms - 1] += values[entry]
    return inputs[:used], outputs[:made], sources[:terms], coefficients[:terms]
