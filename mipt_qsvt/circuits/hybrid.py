"""A circuit of unitary gates and measurements."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile

import cirq

from mipt_qsvt.circuits.steps import Measure, Step, steps_of
from mipt_qsvt.errors import InputError

MAX_STEPS = 1_000_000
MAX_QUBITS = 1000
PROBE = "weak measurement"  # a tag on a gate of the ancilla that makes one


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
        """Reads unitary gates, Z and Pauli measurements, resets, and conditioned one-qubit gates.

        A record has one bit per measured qubit or Pauli string, in the order of
        `circuit.all_operations()` with each sub-circuit expanded in its place. The bit is the one
        that Cirq reports, after any invert mask.

        >>> a, b = cirq.LineQubit.range(2)
        >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), cirq.measure(a))
        >>> HybridCircuit.from_cirq(bell).num_measurements
        1

        Raises:
            InputError: For noise, free symbols, qudits, a reset of a qubit that may be entangled,
                or a gate on several qubits under classical control.
        """
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise InputError(f"expected a cirq.Circuit, not {type(circuit).__name__}")
        if not circuit.all_qubits():
            raise InputError("the circuit has no qubits")
        check_size(qubits=len(circuit.all_qubits()), operations=_size(circuit, {}))
        return cls(tuple(sorted(circuit.all_qubits())), steps_of(circuit), circuit.freeze())

    def to_cirq(self) -> cirq.Circuit:
        """The circuit with its measurements, as it was given."""
        return self._source.unfreeze()

    @property
    def num_measurements(self) -> int:
        """The length of a record."""
        return sum(isinstance(step, Measure) for step in self._steps)

    @cached_property
    def _probes(self) -> int:
        """How many of the last qubits only serve weak measurements."""
        tagged = {q for op in self._source.all_operations() if PROBE in op.tags for q in op.qubits}
        return sum(1 for _ in takewhile(tagged.__contains__, reversed(self.qubits)))

    def _repr_svg_(self) -> str | None:
        from mipt_qsvt.circuits.picture import as_svg

        return as_svg(self)


def check_size(*, qubits: int = 0, operations: int = 0) -> None:
    if qubits > MAX_QUBITS:
        raise InputError(f"the circuit has {qubits:,} qubits; the limit is {MAX_QUBITS:,}")
    if operations > MAX_STEPS:
        raise InputError(f"the circuit has more than {MAX_STEPS:,} operations")


def _size(circuit: cirq.AbstractCircuit, known: dict[int, int]) -> int:
    """The number of operations, counted without unrolling any repetition or shared sub-circuit."""
    if id(circuit) in known:
        return known[id(circuit)]
    total = 0
    for op in circuit.all_operations():
        inner = op.without_classical_controls().untagged
        if isinstance(inner, cirq.CircuitOperation) and isinstance(inner.repetitions, int):
            total += abs(inner.repetitions) * max(1, _size(inner.circuit, known))
        else:
            total += 1
    return known.setdefault(id(circuit), total)
