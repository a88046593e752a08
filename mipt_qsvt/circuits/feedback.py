"""A one-qubit gate under a classical condition, as fixed gates and flips.

Up to a phase the gate is V Rz(t) V^-1. Write the condition as a sum over the subsets S of its bits,
f = sum of w_S (-1)^(parity of S). Then Rz(t f) is the product of the Rz(t w_S), each between two
flips by the parity of S. So whatever can flip a qubit by the record can apply any such gate.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import cirq
import numpy as np
import sympy
from scipy.linalg import hadamard, schur

from mipt_qsvt.circuits.records import Bit, Flip, Gate
from mipt_qsvt.errors import InputError, brief

MOST_BITS = 6  # in one condition; each doubles the gates
Measured = Mapping[cirq.MeasurementKey, Sequence[Sequence[int]]]  # entries, for each use of a key


def check_bits(count: int) -> None:
    if count > MOST_BITS:
        raise InputError(f"has a condition on {count} measured bits; the limit is {MOST_BITS}")


def conditioned(
    matrix: np.ndarray, qubit: cirq.Qid, conditions: Sequence[cirq.Condition], measured: Measured
) -> Iterator[Gate]:
    entries = sorted({entry for one in conditions for entry in _entries(one, measured)})
    check_bits(len(entries))
    table = [
        _holds(conditions, measured, dict(zip(entries, bits, strict=True)))
        for bits in product((0, 1), repeat=len(entries))
    ]
    weights = hadamard(len(table)) @ np.array(table, float) / len(table)
    parities = [
        Bit(frozenset(entry for entry, used in zip(entries, subset, strict=True) if used))
        for subset in product((0, 1), repeat=len(entries))
    ]
    terms = [(bit, w) for bit, w in zip(parities, weights.tolist(), strict=True) if w]
    values, basis = schur(matrix, output="complex")
    angle = float(np.angle(values[1, 1] / values[0, 0]))
    if not terms or abs(angle) < 1e-12:
        return
    if len(terms) == 2 and np.isclose(abs(angle), np.pi, rtol=0, atol=1e-9):
        # Half a turn, on a parity: one flip does it, and a plain X leaves a known qubit known.
        bit, weight = terms[1]
        flip = Flip(qubit, bit ^ Bit(constant=int(weight > 0)))
        if cirq.equal_up_to_global_phase(matrix, cirq.unitary(cirq.X), atol=1e-9):
            yield flip
            return
        basis, turns = basis @ cirq.unitary(cirq.H), list[Gate]([flip])
    else:
        turns = []
        for bit, weight in terms:
            flips = [Flip(qubit, bit)] if bit.entries else []
            turns += [*flips, cirq.rz(angle * weight).on(qubit), *flips]
    yield cirq.MatrixGate(basis.conj().T).on(qubit)
    yield from turns
    yield cirq.MatrixGate(basis).on(qubit)


def _entries(condition: cirq.Condition, measured: Measured) -> Iterator[int]:
    """Those of the record that the condition may look at."""
    for key in condition.keys:
        if key not in measured:
            raise InputError(f"depends on the key {str(key)!r}, which is not measured before")
        uses, index = measured[key], getattr(condition, "index", -1)
        if not -len(uses) <= index < len(uses):
            raise InputError(
                f"depends on the key {str(key)!r} at index {index}, but that key is measured only "
                f"{len(uses)} time(s) before"
            )
        entries, mask = uses[index], getattr(condition, "bitmask", None)
        if places := _places(condition, key):
            if not all(-len(entries) <= place < len(entries) for place in places):
                raise InputError(f"indexes past the {len(entries)} bit(s) of the key {str(key)!r}")
            yield from (entries[place] for place in places)
        else:
            yield from (e for i, e in enumerate(reversed(entries)) if mask is None or mask >> i & 1)


def _places(condition: cirq.Condition, key: cirq.MeasurementKey) -> list[int]:
    """The i of each `key[i]` in a sympy condition."""
    if not isinstance(condition, cirq.SympyCondition):
        return []
    indexed = (one for one in condition.expr.atoms(sympy.Indexed) if one.base.name == str(key))
    places = [one.indices[0] for one in indexed]
    return list(map(int, places)) if all(place.is_Integer for place in places) else []


def _holds(conditions: Sequence[cirq.Condition], measured: Measured, bits: dict[int, int]) -> bool:
    store = cirq.ClassicalDataDictionaryStore()
    for key in {key for condition in conditions for key in condition.keys}:
        for entries in measured[key]:
            values = [bits.get(entry, 0) for entry in entries]
            store.record_measurement(key, values, cirq.LineQubit.range(len(entries)))
    try:
        return all(condition.resolve(store) for condition in conditions)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"has a condition that Cirq cannot evaluate: {brief(error)}") from None
