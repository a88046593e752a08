"""A circuit together with the qubits that announce its success."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import cirq
from numpy.polynomial import Chebyshev

from mipt_qsvt.circuits.gates import unrounded
from mipt_qsvt.circuits.records import Bit, Record
from mipt_qsvt.circuits.steps import flatten
from mipt_qsvt.errors import InputError, brief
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
        polynomial: What was applied to the singular values, for a circuit that has inputs.
    """

    circuit: cirq.Circuit
    inputs: tuple[cirq.Qid, ...]
    outputs: tuple[cirq.Qid, ...]
    flag: Mapping[cirq.Qid, int]
    polynomial: Chebyshev | None = field(default=None, kw_only=True, repr=False, compare=False)
    _origin: "_Origin | None" = field(default=None, init=False, repr=False, compare=False)

    def __repr__(self) -> str:
        """Its size, degrees and flag. `circuit` has the gates."""
        distinct = {id(moment): moment for moment in self.circuit}
        wide = {key: sum(len(op.qubits) > 1 for op in moment) for key, moment in distinct.items()}
        qubits = {qubit for moment in distinct.values() for qubit in moment.qubits}
        blocks = self._origin.program.alternations if self._origin else ()
        degrees = " ".join(str(x.degree) for a in blocks if a.heralded for x in a.walk())
        flag = ", ".join(f"{qubit}={bit}" for qubit, bit in self.flag.items())
        parts = [
            f"{len(qubits)} qubits, of which {len(self.outputs)} are outputs",
            f"{sum(wide[id(moment)] for moment in self.circuit):,} gates on several qubits",
            f"{len(self.circuit):,} moments",
            f"degrees {degrees}" * bool(degrees),
            f"flag {brief(flag)}" if flag else "no flag",
        ]
        return f"<HeraldedCircuit: {'; '.join(filter(None, parts))}>"


@dataclass(frozen=True)
class _Origin:
    program: Program
    record: Record
    moments: list[cirq.Moment]
    flag: dict[cirq.Qid, int]


def bind(program: Program, record: Record, polynomial: Chebyshev | None = None) -> HeraldedCircuit:
    moments = program.moments(lambda bit: cirq.X if bit(record) else None)
    # Simulators know only the qubits that some gate names.
    named = {q for moment in {id(m): m for m in moments}.values() for q in moment.qubits}
    if idle := sorted({*program.inputs, *program.outputs, *program.flag} - named):
        moments.append(cirq.Moment(cirq.I.on_each(idle)))
    flag = {qubit: bit(record) for qubit, bit in program.flag.items()}
    circuit = cirq.Circuit.from_moments(*moments)
    heralded = HeraldedCircuit(
        circuit, program.inputs, program.outputs, flag, polynomial=polynomial
    )
    object.__setattr__(heralded, "_origin", _Origin(program, record, moments, dict(flag)))
    return heralded


def unbind(heralded: HeraldedCircuit) -> tuple[Program, Record]:
    """The structure behind a circuit. One that was built or changed by hand is all tail."""
    if not isinstance(heralded, HeraldedCircuit):
        raise InputError(f"expected a HeraldedCircuit, not {type(heralded).__name__}")
    circuit, origin = heralded.circuit, heralded._origin
    # Cirq's circuits can be edited in place.
    if origin and list(circuit.moments) == origin.moments and heralded.flag == origin.flag:
        return origin.program, origin.record
    gates = tuple(op.untagged for op in flatten(circuit))
    for op in gates:
        if not cirq.has_unitary(op) or any(qubit.dimension != 2 for qubit in op.qubits):
            raise InputError(f"the operation {brief(op)} is not a fixed unitary gate on qubits")
    gates = tuple(part for op in gates for part in unrounded(op))
    if not set(heralded.flag.values()) <= {0, 1}:
        raise InputError("flag must map qubits to 0 or 1")
    flag = {qubit: Bit(constant=int(bit)) for qubit, bit in heralded.flag.items()}
    return Program((), gates, tuple(heralded.outputs), flag, tuple(heralded.inputs)), ()
