"""A Cirq circuit as the four steps that the package knows: gate, flip, Z measurement and reset."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import cirq

from mipt_qsvt.circuits.feedback import conditioned
from mipt_qsvt.circuits.gates import inverse, portable, sound
from mipt_qsvt.circuits.records import Gate
from mipt_qsvt.circuits.subcircuits import with_lasting_conditions
from mipt_qsvt.errors import InputError, brief


@dataclass(frozen=True)
class Measure:
    qubit: cirq.Qid
    inverted: bool


@dataclass(frozen=True)
class Reset:
    """Of a qubit that is in a basis state."""

    qubit: cirq.Qid


Step = Gate | Measure | Reset


def flatten(circuit: cirq.AbstractCircuit, *, lossy: bool = False) -> Iterator[cirq.Operation]:
    """If `lossy`, conditions in sub-circuits lose their index and mask where they do in Cirq."""
    for tagged in circuit.all_operations():
        controls = tagged.classical_controls
        op = tagged.without_classical_controls().untagged
        if not isinstance(op, cirq.CircuitOperation):
            yield op.with_classical_controls(*controls)
        elif op.repeat_until is not None:
            raise _named(op, "repeats under classical control, which a static circuit cannot hold")
        elif cirq.is_parameterized(op.repetitions):
            raise _named(op, "has a free symbol for its repetitions")
        else:
            expanded = (op if lossy else with_lasting_conditions(op)).mapped_circuit()
            for one in flatten(expanded, lossy=lossy):
                yield one.with_classical_controls(*controls)


def steps_of(circuit: cirq.AbstractCircuit, *, lossy: bool = False) -> tuple[Step, ...]:
    reader = _Reader()
    for op in flatten(circuit, lossy=lossy):
        try:
            reader.add(op)
        except InputError as error:
            raise _named(op, str(error)) from None
    return tuple(step for step in reader.steps if step is not None)


class _Reader:
    def __init__(self) -> None:
        self.steps: list[Step | None] = []
        self._measured: dict[cirq.MeasurementKey, list[range]] = {}
        self._entries = 0
        # Since each qubit was last in a basis state: whether it has met another, and its own gates.
        self._entangled: set[cirq.Qid] = set()
        self._alone: defaultdict[cirq.Qid, list[int]] = defaultdict(list)

    def add(self, op: cirq.Operation) -> None:
        if any(qubit.dimension != 2 for qubit in op.qubits):
            raise InputError("acts on a qudit; only qubits are supported")
        conditions, op = list(op.classical_controls), op.without_classical_controls()
        if cirq.is_parameterized(op):
            if names := sorted(cirq.parameter_names(op)):
                raise InputError(f"has free symbols ({', '.join(names)}); resolve them first")
            op = cirq.resolve_parameters(op, {"": 0})  # turns sympy constants into floats
        gate = op.gate
        resets = isinstance(gate, cirq.ResetChannel) or getattr(gate, "is_reset_gate", bool)()
        if conditions and (resets or len(op.qubits) > 1):
            kind = "a reset" if resets else "a gate on several qubits"
            raise InputError(f"is {kind} under classical control; only one-qubit gates may be")
        if isinstance(gate, cirq.MeasurementGate):
            if gate.confusion_map:
                raise InputError("has a confusion map, which is a noise channel")
            self._measure(gate.mkey, *map(Measure, op.qubits, map(bool, gate.full_invert_mask())))
        elif isinstance(gate, cirq.PauliMeasurementGate):
            self._pauli(gate.mkey, gate.observable().on(*op.qubits))
        elif resets:
            self._reset(op.qubits[0])
        elif cirq.is_measurement(op):
            raise InputError("is not a projective Z or Pauli measurement; use an ancilla for it")
        elif not math.isfinite(abs(getattr(gate, "exponent", 0) or 0)):
            raise InputError("has no finite exponent")
        elif not cirq.has_unitary(op):
            raise InputError("is a noise channel, or has no unitary")
        else:
            for part in map(sound, portable(op)):
                if conditions:
                    matrix = cirq.unitary(part)
                    self._gates(*conditioned(matrix, part.qubits[0], conditions, self._measured))
                else:
                    self._gates(part)

    def _gates(self, *gates: Gate) -> None:
        for gate in gates:
            if len(gate.qubits) > 1:
                self._entangled.update(gate.qubits)
            else:
                self._alone[gate.qubits[0]].append(len(self.steps))
            self.steps.append(gate)

    def _measure(self, key: cirq.MeasurementKey, *steps: Measure) -> None:
        self._measured.setdefault(key, []).append(range(self._entries, self._entries + len(steps)))
        self._entries += len(steps)
        for step in steps:
            self._entangled.discard(step.qubit)
            self._alone.pop(step.qubit, None)
        self.steps += steps

    def _pauli(self, key: cirq.MeasurementKey, string: cirq.PauliString) -> None:
        """Gathers the string's value onto one of its qubits, measures that, and goes back."""
        first, *rest = string.qubits
        turns = {cirq.X: cirq.H, cirq.Y: cirq.X**0.5}
        gather = [turns[pauli].on(q) for q, pauli in string.items() if pauli in turns]
        gather += [cirq.CNOT(qubit, first) for qubit in rest]
        self._gates(*gather)
        self._measure(key, Measure(first, string.coefficient == -1))
        self._gates(*map(inverse, reversed(gather)))

    def _reset(self, qubit: cirq.Qid) -> None:
        if qubit in self._entangled:
            raise InputError(
                "resets a qubit that has met another since it was last measured, which can leave "
                "a mixed state; measure the qubit just before"
            )
        for i in self._alone.pop(qubit, ()):  # the reset erases what these did
            self.steps[i] = None
        self.steps.append(Reset(qubit))


def _named(op: cirq.Operation, reason: str) -> InputError:
    try:
        name = brief(op)
    except (ValueError, OverflowError):  # Cirq cannot print an exponent that is not finite
        name = f"{type(op.gate).__name__} on {op.qubits[0]}"
    return InputError(f"the operation {name} {reason}")
