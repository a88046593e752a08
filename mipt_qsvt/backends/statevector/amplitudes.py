"""What each step does to a state, in place.

A state is `rows` rows of amplitudes. Steps act only on bits of the row's number, each given as its
power of two, so that all lanes of a row are treated alike.
"""

from typing import Any

import numpy as np

from mipt_qsvt.backends.statevector.compiling import helper
from mipt_qsvt.backends.statevector.rows import (
    add_overlap,
    add_scaled,
    exchanged_0,
    exchanged_1,
    exchanged_2,
    load,
    store,
    summed,
    zero,
)

_IN_SINGLE_PRECISION = 256  # the most rows that are summed so


@helper
def _without(bit: int, number: int) -> int:
    """The `number`-th row in which this bit is 0."""
    return number + (number & -bit)


@helper
def _product(matrix: np.ndarray, i: int, a: Any, b: Any, c: Any, d: Any) -> Any:
    total = add_scaled(add_scaled(zero(), matrix[i, 0], a), matrix[i, 1], b)
    return add_scaled(add_scaled(total, matrix[i, 2], c), matrix[i, 3], d)


@helper
def apply_two(
    state: np.ndarray, rows: int, first: int, second: int, flips: int, matrix: np.ndarray
) -> None:
    """A gate on two bits, after an X on those of them that are in `flips`."""
    low, high = min(first, second), max(first, second)
    for number in range(rows >> 2):
        row = _without(high, _without(low, number))
        old = row ^ flips
        a, b = load(state, old), load(state, old ^ second)
        c, d = load(state, old ^ first), load(state, old ^ first ^ second)
        store(state, row, _product(matrix, 0, a, b, c, d))
        store(state, row + second, _product(matrix, 1, a, b, c, d))
        store(state, row + first, _product(matrix, 2, a, b, c, d))
        store(state, row + first + second, _product(matrix, 3, a, b, c, d))


@helper
def apply_one(state: np.ndarray, rows: int, bit: int, flips: int, matrix: np.ndarray) -> None:
    for number in range(rows >> 1):
        row = _without(bit, number)
        a, b = load(state, row ^ flips), load(state, row ^ flips ^ bit)
        store(state, row, add_scaled(add_scaled(zero(), matrix[0, 0], a), matrix[0, 1], b))
        store(state, row + bit, add_scaled(add_scaled(zero(), matrix[1, 0], a), matrix[1, 1], b))


@helper
def exchange(state: np.ndarray, rows: int, bit: int, lane_bit: int) -> None:
    """Swaps a bit of the row's number with bit 0, 1 or 2 of the lane."""
    for number in range(rows >> 1):
        row = _without(bit, number)
        a, b = load(state, row), load(state, row + bit)
        if lane_bit == 0:
            a, b = exchanged_0(a, b)
        elif lane_bit == 1:
            a, b = exchanged_1(a, b)
        else:
            a, b = exchanged_2(a, b)
        store(state, row, a)
        store(state, row + bit, b)


@helper
def widen(state: np.ndarray, rows: int) -> None:
    """Adds a qubit in 0, as the highest bit."""
    for row in range(rows, 2 * rows):
        store(state, row, zero())


@helper
def copy(state: np.ndarray, rows: int, target: np.ndarray) -> None:
    for row in range(rows):
        store(target, row, load(state, row))


@helper
def weights(state: np.ndarray, rows: int, bit: int) -> tuple[float, float]:
    """The squared norms of the parts in which the bit is 0 and 1."""
    of_zero = of_one = 0.0
    for start in range(0, rows >> 1, _IN_SINGLE_PRECISION):
        zeros, ones = zero(), zero()
        for number in range(start, min(start + _IN_SINGLE_PRECISION, rows >> 1)):
            row = _without(bit, number)
            a, b = load(state, row), load(state, row + bit)
            zeros, ones = add_overlap(zeros, a, a), add_overlap(ones, b, b)
        of_zero += summed(zeros).real
        of_one += summed(ones).real
    return of_zero, of_one


@helper
def collapse(state: np.ndarray, rows: int, bit: int, value: int, factor: float) -> None:
    """Keeps the part in which the bit has this value. The higher bits move down."""
    for number in range(rows >> 1):
        kept = load(state, _without(bit, number) + value * bit)
        store(state, number, add_scaled(zero(), np.complex64(factor), kept))


@helper
def overlap(state: np.ndarray, rows: int, first: int, second: int, bra: int, ket: int) -> complex:
    """Of the parts in which two bits are as in `bra` and as in `ket`."""
    low, high, found = min(first, second), max(first, second), 0j
    for start in range(0, rows >> 2, _IN_SINGLE_PRECISION):
        total = zero()
        for number in range(start, min(start + _IN_SINGLE_PRECISION, rows >> 2)):
            row = _without(high, _without(low, number))
            total = add_overlap(total, load(state, row + bra), load(state, row + ket))
        found += summed(total)
    return found
