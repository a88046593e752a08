"""One circuit for every record and basis of a program: both are values of its symbols."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np
import sympy

from mipt_qsvt.backends.job import JobCircuit
from mipt_qsvt.circuits.bases import basis_change
from mipt_qsvt.circuits.records import Bit, Record
from mipt_qsvt.states.programs import Preparation

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler.schedule import Schedule

Parameters = dict[str, np.ndarray]


@dataclass(frozen=True)
class Template:
    """`values(records, rows, bases)` gives the symbols at points whose record is records[row]."""

    circuit: JobCircuit
    values: Callable[[list[Record], np.ndarray, np.ndarray], Parameters]
    compiled: "Schedule | None" = None

    def parameters(self, records: Sequence[Record], bases: np.ndarray) -> Parameters:
        """Each symbol's value at each point, for bases[point, data qubit] = (x, axis)."""
        number = {record: i for i, record in enumerate(dict.fromkeys(records))}
        values = self.values(list(number), np.array([number[r] for r in records]), bases)
        # Quantum Engine carries single precision.
        return {name: column.astype(np.float32) for name, column in values.items()}


def logical(prepared: Preparation) -> Template:
    """On the program's own qubits."""
    program, data = prepared.program, prepared.data
    turned = len(prepared.qubits) * prepared.in_bases
    switches: dict[str, Bit] = {}

    def switch(bit: Bit) -> cirq.Gate | None:
        if not bit.entries:
            return cirq.X if bit.constant else None
        name = "not_" * bit.constant + "_".join(f"m{entry}" for entry in sorted(bit.entries))
        switches[name] = bit
        return rotation(name)

    def values(records: list[Record], rows: np.ndarray, bases: np.ndarray) -> Parameters:
        found = {name: np.array(list(map(bit, records)))[rows] for name, bit in switches.items()}
        for i in range(turned):
            found[f"x{i}"], found[f"a{i}"] = bases[:, i].T
        return found

    turns = [rotation(f"x{i}", f"a{i}").on(q) for i, q in enumerate(data[:turned])]
    # Success reads as all zeros for every record, and 0 is the value that hardware reads best.
    to_zero = [gate.on(q) for q, bit in program.flag.items() if (gate := switch(bit)) is not None]
    body = (*program.moments(switch), cirq.Moment(*turns, *to_zero))
    source = program, switch, turns
    return Template(JobCircuit(body, data, tuple(program.flag), source=source), values)


def native(prepared: Preparation, compiled: "Schedule", key: str) -> Template:
    """On a device."""
    from mipt_qsvt.hardware.compiler.ops import entries_of
    from mipt_qsvt.hardware.compiler.schedule import exponents, matrices, phased_xz

    layout, inner = compiled.layout, compiled.switched
    cells = [layout.ends[qubit] for qubit in prepared.data]
    turned = len(prepared.qubits) * prepared.in_bases
    flag = layout.flag if prepared.flagged else ()
    closing = {cell: compiled.closing.get(cell, ()) for cell in (*cells, *flag)}
    # The basis merges into the last gate. Without one, a gate gets symbols all the same: an empty
    # sweep that has been through JSON no longer serialises.
    varied = cells[:turned] or [*cells, *flag][:1]
    open_ = [c for c, slot in closing.items() if entries_of(slot) or c in varied]
    same = [cell for cell, slot in closing.items() if slot and cell not in open_]
    slots = [*inner, *(closing[cell] for cell in open_)]
    gates = [rotation(f"x{i}", f"a{i}", f"z{i}") for i in range(len(slots))]
    body = compiled.moments(gates[: len(inner)])
    if last := gates[len(inner) :] + phased_xz(matrices([closing[cell] for cell in same], ())):
        on = (layout.qubits[cell] for cell in open_ + same)
        body.append(cirq.Moment(gate.on(qubit) for gate, qubit in zip(last, on, strict=True)))

    def values(records: list[Record], rows: np.ndarray, bases: np.ndarray) -> Parameters:
        unitaries = np.array([matrices(slots, record) for record in records])[rows]
        if turned:
            read = slice(len(inner), len(inner) + turned)
            unitaries[:, read] = basis_change(bases) @ unitaries[:, read]
        return {
            f"{name}{i}": column
            for i, columns in enumerate(exponents(unitaries).transpose(1, 2, 0))
            for name, column in zip("xza", columns, strict=True)
        }

    read, flags = (tuple(layout.qubits[cell] for cell in side) for side in (cells, flag))
    return Template(JobCircuit(tuple(body), read, flags, key), values, compiled)


def rotation(x: str, axis: str | None = None, z: str | None = None) -> cirq.Gate:
    symbols: list[Any] = [0 if name is None else sympy.Symbol(name) for name in (x, z, axis)]
    return cirq.PhasedXZGate(
        x_exponent=symbols[0], z_exponent=symbols[1], axis_phase_exponent=symbols[2]
    )
