"""Checks of the circuit, record and qubits that the public functions are given."""

from collections.abc import Iterable
from numbers import Integral

import cirq

from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.records import Record, parse_record
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.errors import InputError, brief

Qubits = Iterable[cirq.Qid | int] | cirq.Qid | int


def checked_record(
    hybrid: HybridCircuit, record: str | Iterable[int], inputs: tuple[int, ...] = ()
) -> Record:
    bits = parse_record(record, _checked_hybrid(hybrid).num_measurements)
    cut(hybrid, inputs).check(bits)
    return bits


def _checked_hybrid(hybrid: object) -> HybridCircuit:
    if not isinstance(hybrid, HybridCircuit):
        raise InputError(
            f"expected a HybridCircuit, not {type(hybrid).__name__}; see HybridCircuit.from_cirq"
        )
    return hybrid


def positions(hybrid: HybridCircuit, qubits: Qubits, name: str, least: int = 1) -> tuple[int, ...]:
    _checked_hybrid(hybrid)
    found = []
    for qubit in qubits if isinstance(qubits, Iterable) else [qubits]:
        if isinstance(qubit, cirq.Qid) and qubit in hybrid.qubits:
            found.append(hybrid.qubits.index(qubit))
        elif isinstance(qubit, Integral) and 0 <= int(qubit) < len(hybrid.qubits):
            found.append(int(qubit))
        else:
            raise InputError(
                f"{name}: {brief(repr(qubit))} is neither a qubit of the circuit nor a position "
                f"from 0 to {len(hybrid.qubits) - 1}"
            )
    if len(set(found)) < max(least, len(found)):
        raise InputError(f"{name} must list {'each qubit once' if found else 'at least one qubit'}")
    return tuple(found)
