"""Arithmetic on packed charges. `cycles` has a row (shift, bias, mask, modulus) for each cyclic component."""

import numpy as np

from .compiling import inlined, inner


@inlined
def wrap(charge: int, cycles: np.ndarray) -> int:
    """Return the charge with every cyclic component between 0 and its modulus less one."""
    for row in range(len(cycles)):
        shift, mask = cycles[row, 0], cycles[row, 2]
        component = (((charge + cycles[row, 1]) >> shift) & mask) - (mask + 1) // 2
        charge += (component % cycles[row, 3] - component) << shift
    return charge


@inner
def sums(first: np.ndarray, second: np.ndarray, sign: int, offset: int, cycles: np.ndarray) -> np.ndarray:
    """Return the wrapped charges offset + sign · (first[i] + second[j]), in C order."""
    result = np.empty(len(first) * len(second), np.int64)
    for i in range(len(first)):
        for j in range(len(second)):
            result[i * len(second) + j] = wrap(offset + sign * (first[i] + second[j]), cycles)
    return result


@inlined
def find(values: np.ndarray, count: int, value: int) -> int:
    """Return the position of `value` among the first `count` values, or else -1."""
    for i in range(count):
        if values[i] == value:
            return i
    return -1


@inner
def classify(charges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the distinct charges in order of appearance, how often each occurs, and which of them each index has."""
    work, found, label = np.zeros((3, len(charges)), np.int64), 0, 0
    values, counts, labels = work[0], work[1], work[2]
    for i in range(len(charges)):
        if found == 0 or values[label] != charges[i]:
            label = 0
            while label < found and values[label] != charges[i]:
                label += 1
            if label == found:
                values[found] = charges[i]
                found += 1
        labels[i] = label
        counts[label] += 1
    return values[:found], counts[:found], labels
