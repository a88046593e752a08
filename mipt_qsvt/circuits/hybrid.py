"""A circuit of unitary gates and measurements."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile

import cirq

from mipt_qsvt.circuits.plain import plain_circuit
from mipt_qsvt.circuits.steps import Measure, Step, steps_of
from mipt_qsvt.circuits.subcircuits import tagged_qubits
from mipt_qsvt.errors import InputError

MAX_STEPS = 1_000_000
MAX_QUBITS = 1000
PROBE = "weak measurement"  # a tag on a gate of the ancilla that makes one
ANCILLA = "ancilla"  # a tag on any of a qubit's operations
Roles = Mapping[str, frozenset[cirq.Qid]]  # the qubits that each of these two tags applies to


@dataclass(frozen=True)
class HybridCircuit:
    """A monitored circuit that starts in |0...0>. Make one with `from_cirq` or `brickwork`.

    Attributes:
        qubits: The circuit's qubits, sorted.
    """

    qubits: tuple[cirq.Qid, ...]
    _steps: tuple[Step, ...] = field(repr=False)
    # A part of another circuit has no source, and inherits its qubits' roles.
    _source: cirq.FrozenCircuit | None = field(repr=False, compare=False)
    _inherited: Roles = field(default_factory=dict, repr=False, compare=False)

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
        if self._source is None:
            return plain_circuit(self.qubits, self._steps, self._roles)
        return self._source.unfreeze()

    @property
    def num_measurements(self) -> int:
        """The length of a record."""
        return sum(isinstance(step, Measure) for step in self._steps)

    def _part(self, qubits: Iterable[cirq.Qid], steps: Iterable[Step]) -> "HybridCircuit":
        """The circuit of `steps`, on some of these qubits."""
        qubits = tuple(qubits)
        roles = {tag: members.intersection(qubits) for tag, members in self._roles.items()}
        return HybridCircuit(qubits, tuple(steps), None, roles)

    @cached_property
    def _roles(self) -> Roles:
        if self._source is None:
            return self._inherited
        tagged = tagged_qubits(self._source)
        probes = takewhile(tagged.get(PROBE, set()).__contains__, reversed(self.qubits))
        return {PROBE: frozenset(probes), ANCILLA: frozenset(tagged.get(ANCILLA, ()))}

    @property
    def _probes(self) -> int:
        """How many of the last qubits only serve weak measurements."""
        return len(self._roles[PROBE])

    def _repr_svg_(self) -> str | None:
        from mipt_qsvt.circuits.picture import as_svg

        return as_svg(self.qubits, self._steps)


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
