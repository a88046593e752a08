"""Cirq operations on qsim's C++ simulator, each translated once.

`QSimSimulator` translates a whole circuit again for every call and every sweep point, which on
small circuits costs far more than simulating it. This module uses the bindings underneath.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cirq
import numpy as np
from qsimcirq import QSimOptions, qsim

Values = Mapping[str, float]
_THREADED_FROM = 18  # qubits; below this, starting threads costs more than they save


@dataclass(frozen=True, eq=False)
class Translated:
    """An operation on numbered qubits. `add(circuit, time, places, values)` appends it."""

    qubits: tuple[int, ...]
    symbols: frozenset[str]
    add: Callable[[Any, int, list[int], Values], None]
    copies: bool = False  # a CNOT
    measures: bool = False


def translate(op: cirq.Operation, numbers: Mapping[cirq.Qid, int]) -> Translated:
    gate, qubits = op.gate, tuple(numbers[qubit] for qubit in op.qubits)
    assert gate is not None
    symbols = frozenset(cirq.parameter_names(gate))
    if symbols:
        return Translated(qubits, symbols, _symbolic(gate))
    controls: list[int] = []
    if isinstance(gate, cirq.ControlledGate):
        (assignment,) = gate.control_values.expand()
        controls, gate = list(assignment), gate.sub_gate
    entries, count = _entries(cirq.unitary(gate)), len(controls)

    def add(circuit: Any, time: int, places: list[int], _: Values) -> None:
        qsim.add_matrix_gate(time, places[count:], entries, circuit)
        if count:
            qsim.control_last_gate(places[:count], controls, circuit)

    return Translated(qubits, symbols, add, copies=op.gate == cirq.CNOT)


def matrix(qubits: Sequence[int], array: np.ndarray) -> Translated:
    """Any matrix, unitary or not."""

    def add(circuit: Any, time: int, places: list[int], _: Values) -> None:
        qsim.add_matrix_gate(time, places, _entries(array), circuit)

    return Translated(tuple(qubits), frozenset(), add)


def measurement(qubit: int) -> Translated:
    def add(circuit: Any, time: int, places: list[int], _: Values) -> None:
        qsim.add_gate(qsim.kMeasurement, time, places, {}, circuit)

    return Translated((qubit,), frozenset(), add, measures=True)


class Register:
    """Gates on some qubits, the first of which is the most significant."""

    def __init__(self, qubits: Sequence[int], gates: Sequence[Translated], threads: int) -> None:
        place = {qubit: len(qubits) - 1 - i for i, qubit in enumerate(qubits)}
        self._width = len(qubits)
        bound = {gate: (gate.add, [place[qubit] for qubit in gate.qubits]) for gate in set(gates)}
        self._gates = [bound[gate] for gate in gates]
        self._options = _options(self._width, threads)

    def evolve(self, values: Values, state: np.ndarray | None = None, seed: int = 0) -> np.ndarray:
        """The state after the gates, from `state` or from all zeros. `seed` picks any outcomes."""
        if not self._gates:
            return np.eye(1, 2**self._width, dtype=np.complex64)[0] if state is None else state
        start = 0 if state is None else state.view(np.float32)
        options = {**self._bound(values), "s": seed}
        return qsim.qsim_simulate_fullstate(options, start).view(np.complex64)

    def _bound(self, values: Values) -> dict[str, Any]:
        circuit = qsim.Circuit()
        circuit.num_qubits = self._width
        for time, (add, places) in enumerate(self._gates):
            add(circuit, time, places, values)
        return {**self._options, "c": circuit}


def _options(width: int, threads: int) -> dict[str, Any]:
    return QSimOptions(
        max_fused_gate_size=3 if width < 20 else 4,
        cpu_threads=threads if width >= _THREADED_FROM else 1,
    ).as_dict()


def _symbolic(gate: cirq.Gate) -> Callable[[Any, int, list[int], Values], None]:
    def resolve(circuit: Any, time: int, places: list[int], values: Values) -> None:
        resolved = cirq.resolve_parameters(gate, dict(values))  # type: ignore[arg-type]
        qsim.add_matrix_gate(time, places, _entries(cirq.unitary(resolved)), circuit)

    if not isinstance(gate, cirq.PhasedXZGate):
        return resolve
    angles: dict[str, Any] = {
        name: getattr(gate, name) for name in ("x_exponent", "z_exponent", "axis_phase_exponent")
    }
    named = {key: value.name for key, value in angles.items() if hasattr(value, "name")}
    if any(cirq.is_parameterized(angles[key]) for key in angles.keys() - named.keys()):
        return resolve

    def look_up(circuit: Any, time: int, places: list[int], values: Values) -> None:
        bound = angles.copy()
        for key, name in named.items():
            bound[key] = values[name]
        if bound["x_exponent"] or bound["z_exponent"]:
            qsim.add_gate(qsim.kPhasedXZGate, time, places, bound, circuit)

    return look_up


def _entries(array: np.ndarray) -> list[float]:
    return np.ascontiguousarray(array, complex).view(float).ravel().tolist()
