"""A circuit together with the qubits that announce its success."""

from collections.abc import Mapping
from dataclasses import dataclass

import cirq

from mipt_qsvt.circuits.hybrid import Record
from mipt_qsvt.qsvt.program import Program


@dataclass(frozen=True)
class HeraldedCircuit:
    """A unitary circuit whose result is right whenever its flag holds.

    Attributes:
        circuit: Has no measurement and no free symbol.
        inputs: The qubits that hold the incoming state. All others start in 0.
        outputs: The qubits that hold the result.
        flag: Qubit -> bit. The run succeeded when these read so at the end. It may share qubits
            with `outputs`.
    """

    circuit: cirq.Circuit
    inputs: tuple[cirq.Qid, ...]
    outputs: tuple[cirq.Qid, ...]
    flag: Mapping[cirq.Qid, int]


def bind(program: Program, record: Record) -> HeraldedCircuit:
    moments = program.moments(lambda bit: cirq.X if bit(record) else None)
    # Simulators know only the qubits that some gate names.
    named = {q for moment in {id(m): m for m in moments}.values() for q in moment.qubits}
    if idle := sorted({*program.outputs, *program.flag} - named):
        moments.append(cirq.Moment(cirq.I.on_each(idle)))
    flag = {qubit: bit(record) for qubit, bit in program.flag.items()}
    return HeraldedCircuit(cirq.Circuit.from_moments(*moments), (), program.outputs, flag)
