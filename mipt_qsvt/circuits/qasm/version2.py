"""OpenQASM 2, through Qiskit's parser."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import cirq
from qiskit import qasm2
from qiskit.circuit import Barrier, IfElseOp, Measure, Reset

from mipt_qsvt.circuits.hybrid import check_size
from mipt_qsvt.circuits.qasm import common
from mipt_qsvt.errors import InputError, brief

_WAITS = ("delay", "u0")


def read(text: str) -> cirq.Circuit:
    """`text` has no comments."""
    for name in re.findall(r"""\binclude\s*["']([^"']*)""", text):
        common.check_include(name, "qelib1.inc")
    _check_registers(text)
    # Qiskit would put its own gate in place of one that the file defines under the same name. And
    # a name that is both its own and declared opaque shifts every gate that is defined after it.
    opaque = set(re.findall(r"\bopaque\s+(\w+)", text))
    own = opaque | set(re.findall(r"\b(?:gate|qreg|creg)\s+(\w+)", text))
    library = [g for g in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if g.name not in _WAITS]
    library += (
        qasm2.CustomInstruction(n, 1, 1, lambda _: Barrier(1), builtin=True) for n in _WAITS
    )
    try:
        parsed = qasm2.loads(
            text,
            include_path=(),
            custom_instructions=[gate for gate in library if gate.name not in own],
            custom_classical=[]
            if own & {"asin", "acos", "atan"}
            else qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
        reader = _Reader(own, opaque, parsed)
        check_size(operations=reader.size(parsed, 0)[0])
        ops = list(reader.operations(parsed, cirq.LineQubit.range(parsed.num_qubits), top=True))
    except qasm2.QASM2ParseError as error:
        raise InputError(re.sub(r"^<input>:(\d+),\d+", r"line \1", brief(error.message))) from None
    places = {r.name: [parsed.find_bit(qubit).index for qubit in r] for r in parsed.qregs}
    return common.finished(ops, parsed.num_qubits, places)


def _check_registers(text: str) -> None:
    """Before the parser builds them, or spreads a gate over one."""
    found = re.findall(r"\b([qc])reg\s+(\w+)\s*\[\s*(\d{1,100})", text)
    sizes = {name: int(size) for kind, name, size in found if kind == "q"}
    common.check_classical(sum(int(size) for kind, _, size in found if kind == "c"))
    check_size(qubits=sum(sizes.values()))
    statements = re.sub(r"\b(gate\s[^{};]*\{[^}]*\}|barrier\b[^;]*;)", "", text).split(";")
    whole = (re.findall(r"\b(\w+)\s*(?:,|->|$)", statement) for statement in statements)
    check_size(operations=sum(max((sizes.get(n, 0) for n in names), default=0) for names in whole))


class _Reader:
    def __init__(self, defined: set[str], opaque: set[str], parsed: Any) -> None:
        self._defined, self._opaque = defined, opaque
        self._keys = {bit: f"{r.name}_{i}" for r in parsed.cregs for i, bit in enumerate(r)}
        self._measured: set[str] = set()
        self._sizes: dict[str, tuple[int, int]] = {}

    def _is_defined(self, gate: Any) -> bool:
        """The built-in U and CX are called u and cx, and a file may define those names too."""
        return gate.name in self._defined and type(gate).__module__.startswith("qiskit.qasm2")

    def size(self, circuit: Any, level: int) -> tuple[int, int]:
        """Its operations and its levels of definitions, without unrolling any."""
        common.check_level(level)
        total = levels = 0
        for gate in (instruction.operation for instruction in circuit.data):
            count, depth = 1, 0
            if isinstance(gate, IfElseOp):
                count, depth = self.size(gate.blocks[0], level)
            elif self._is_defined(gate):
                if gate.name not in self._sizes:
                    self._sizes[gate.name] = self.size(gate.definition, level + 1)
                count, depth = self._sizes[gate.name]
            total, levels = total + max(1, count), max(levels, depth + 1)
        common.check_level(levels)
        return total, levels

    def operations(
        self, circuit: Any, qubits: Sequence[cirq.Qid], *, top: bool = False
    ) -> Iterator[cirq.Operation]:
        for instruction in circuit.data:
            gate = instruction.operation
            on = [qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
            if isinstance(gate, Measure):
                self._measured.add(key := self._keys[instruction.clbits[0]])
                yield cirq.measure(*on, key=key)
            elif isinstance(gate, Reset):
                yield cirq.reset(*on)
            elif isinstance(gate, IfElseOp):
                yield from self._conditioned(gate, on)
            elif self._is_defined(gate):
                inner = self.operations(gate.definition, on)
                # As one operation: its place in a moment decides the order of a record's bits.
                yield from [cirq.CircuitOperation(cirq.FrozenCircuit(inner))] if top else inner
            elif gate.name in self._opaque:
                if not re.fullmatch(r"delay(_\d+)?", gate.name):  # Qiskit numbers its delays
                    raise InputError(f"the gate {gate.name} is opaque, so its matrix is unknown")
            elif not isinstance(gate, Barrier):
                yield common.cirq_gate(gate).on(*on)

    def _conditioned(self, branch: Any, on: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        register, value = branch.condition
        places = {
            k: i for i, bit in enumerate(register) if (k := self._keys[bit]) in self._measured
        }

        def holds(bits: Mapping[str, int]) -> bool:
            return sum(bit << places[key] for key, bit in bits.items()) == value

        body = list(self.operations(branch.blocks[0], on))
        try:
            return common.conditioned(body, list(places), holds)
        except InputError as error:
            raise InputError(f"if({register.name}=={value}) {error}") from None
