"""A circuit of unitary gates and Z measurements."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import cirq

from mipt_qsvt.circuits.gates import is_sound, portable
from mipt_qsvt.errors import InputError, brief

Record = tuple[int, ...]
MAX_STEPS = 1_000_000
MAX_QUBITS = 1000


@dataclass(frozen=True)
class Measure:
    qubit: cirq.Qid
    inverted: bool


@dataclass(frozen=True)
class Reset:
    qubit: cirq.Qid


Step = cirq.Operation | Measure | Reset


@dataclass(frozen=True)
class HybridCircuit:
    """A monitored circuit that starts in |0...0>. Make one with `from_cirq` or `brickwork`.

    Attributes:
        qubits: The circuit's qubits, sorted.
    """

    qubits: tuple[cirq.Qid, ...]
    _steps: tuple[Step, ...] = field(repr=False)
    _source: cirq.FrozenCircuit = field(repr=False, compare=False)

    @classmethod
    def from_cirq(cls, circuit: cirq.AbstractCircuit) -> "HybridCircuit":
        """Reads unitary gates, Z measurements, and resets of qubits that were just measured.

        A record has one bit per measured qubit, in the order of `circuit.all_operations()` with
        each sub-circuit expanded in its place. The bit is the one that Cirq reports, after any
        invert mask.

        >>> a, b = cirq.LineQubit.range(2)
        >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), cirq.measure(a))
        >>> HybridCircuit.from_cirq(bell).num_measurements
        1

        Raises:
            InputError: For noise, free symbols, classical control or qudits.
        """
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise InputError(f"expected a cirq.Circuit, not {type(circuit).__name__}")
        if not circuit.all_qubits():
            raise InputError("the circuit has no qubits")
        if (width := len(circuit.all_qubits())) > MAX_QUBITS:
            raise InputError(f"the circuit has {width:,} qubits; the limit is {MAX_QUBITS:,}")
        if _size(circuit, {}) > MAX_STEPS:
            raise InputError(f"the circuit has more than {MAX_STEPS:,} operations")
        return cls(tuple(sorted(circuit.all_qubits())), tuple(_steps(circuit)), circuit.freeze())

    def to_cirq(self) -> cirq.Circuit:
        """The circuit with its measurements, as it was given."""
        return self._source.unfreeze()

    @property
    def num_measurements(self) -> int:
        """The length of a record."""
        return sum(isinstance(step, Measure) for step in self._steps)


def parse_record(record: str | Iterable[int], length: int) -> Record:
    try:
        bits = tuple({"0": 0, "1": 1, 0: 0, 1: 1}[bit] for bit in record)
    except (KeyError, TypeError):
        raise InputError(
            f'record must be bits, such as "011" or [0, 1, 1], not {brief(repr(record))}'
        ) from None
    if len(bits) != length:
        raise InputError(f"record has {len(bits)} bits, but the circuit has {length} measurements")
    return bits


def _size(circuit: cirq.AbstractCircuit, known: dict[int, int]) -> int:
    """The number of operations, counted without unrolling any repetition or shared sub-circuit."""
    if id(circuit) in known:
        return known[id(circuit)]
    total = 0
    for op in circuit.all_operations():
        inner = op.untagged
        if isinstance(inner, cirq.CircuitOperation) and isinstance(inner.repetitions, int):
            total += abs(inner.repetitions) * max(1, _size(inner.circuit, known))
        else:
            total += 1
    return known.setdefault(id(circuit), total)


def flatten(circuit: cirq.AbstractCircuit) -> Iterator[cirq.Operation]:
    for tagged in circuit.all_operations():
        op = tagged.untagged
        if not isinstance(op, cirq.CircuitOperation):
            yield op
        elif op.repeat_until is not None:
            raise _unsupported(op, "repeats until a measured condition holds (classical control)")
        elif cirq.is_parameterized(op.repetitions):
            raise _unsupported(op, "has a free symbol for its repetitions")
        else:
            yield from flatten(op.mapped_circuit())


def _steps(circuit: cirq.AbstractCircuit) -> Iterator[Step]:
    unknown: set[cirq.Qid] = set()  # qubits that a gate has touched since their last measurement
    for op in flatten(circuit):
        gate = op.gate
        if any(qubit.dimension != 2 for qubit in op.qubits):
            raise _unsupported(op, "acts on a qudit; only qubits are supported")
        if cirq.control_keys(op):
            raise _unsupported(op, "uses classical control, which a static circuit cannot hold")
        if cirq.is_parameterized(op):
            if names := sorted(cirq.parameter_names(op)):
                raise _unsupported(op, f"has free symbols ({', '.join(names)}); resolve them first")
            op = cirq.resolve_parameters(op, {"": 0})  # turns sympy constants into floats
        if isinstance(gate, cirq.MeasurementGate):
            if gate.confusion_map:
                raise _unsupported(op, "has a confusion map, which is a noise channel")
            yield from map(Measure, op.qubits, map(bool, gate.full_invert_mask()))
            unknown -= set(op.qubits)
        elif isinstance(gate, cirq.ResetChannel):
            if op.qubits[0] in unknown:
                raise _unsupported(op, "would leave a mixed state; measure the qubit just before")
            yield Reset(op.qubits[0])
        elif cirq.is_measurement(op):
            raise _unsupported(op, "is not a Z measurement; rotate, then use cirq.measure")
        elif not math.isfinite(abs(getattr(gate, "exponent", 0) or 0)):
            raise InputError(f"a {type(gate).__name__} on {op.qubits[0]} has no finite exponent")
        elif cirq.has_unitary(op):
            for part in portable(op):
                if not is_sound(part):
                    raise _unsupported(op, "is not unitary, or has an angle that is not a number")
                unknown.update(part.qubits)
                yield part
        else:
            raise _unsupported(op, "is a noise channel, or has no unitary")


def _unsupported(op: cirq.Operation, reason: str) -> InputError:
    return InputError(f"the operation {brief(op)} {reason}")
