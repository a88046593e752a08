"""Splits a job's circuit into pieces that can be simulated apart, or once for many points.

heralded part   The connected parts of the flag's past light cone. Each is simulated alone, and
                its flag qubits are projected away before anything joins it to another.
output part     What is left, joined by the remaining gates.
readout         The one-qubit gates that end each data qubit: all that settings differ in.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import networkx as nx

from mipt_qsvt.backends.job import JobCircuit
from mipt_qsvt.backends.simulation.branching import Stage, stages
from mipt_qsvt.backends.simulation.kernel import Translated, measurement, translate
from mipt_qsvt.memo import kept


@dataclass(frozen=True)
class Heralded:
    flag: tuple[int, ...]
    rest: tuple[int, ...]
    gates: tuple[Translated, ...]


@dataclass(frozen=True)
class Output:
    """`qubits` lists the rest of each heralded part in `sources`, then the qubits still in 0."""

    qubits: tuple[int, ...]
    sources: tuple[int, ...]
    gates: tuple[Translated, ...]
    readout: tuple[Translated, ...]


@dataclass(frozen=True)
class Partition:
    """Qubits are numbered as they are measured; any that are not come last."""

    heralded: tuple[Heralded, ...]
    outputs: tuple[Output, ...]
    shared_symbols: tuple[str, ...]  # those that the state before the readout depends on


@kept
def partition(circuit: JobCircuit) -> Partition:
    moments = {id(moment): moment for moment in circuit.body}
    measured = (*circuit.data, *circuit.flag)
    others = sorted({q for moment in moments.values() for q in moment.qubits} - set(measured))
    numbers = {qubit: i for i, qubit in enumerate((*measured, *others))}
    translated = {key: [translate(op, numbers) for op in m] for key, m in moments.items()}
    gates = [gate for moment in circuit.body for gate in translated[id(moment)]]

    flag = set(range(len(circuit.data), len(measured)))
    live, entangled = set(flag), set[int]()
    core: list[Translated] = []
    tail: list[Translated] = []
    readout: list[Translated] = []
    for gate in reversed(gates):
        if not live.isdisjoint(gate.qubits):
            live.update(gate.qubits)
            core.append(gate)
        elif len(gate.qubits) == 1 and gate.qubits[0] not in entangled:
            readout.append(gate)
        else:
            entangled.update(gate.qubits)
            tail.append(gate)
    # A fixed gate is shared by the settings unless it follows one that they change.
    varying: set[int] = set()
    tail, late, readout = tail[::-1], readout[::-1], []
    for gate in late:
        if gate.symbols:
            varying.update(gate.qubits)
        (readout if gate.qubits[0] in varying else tail).append(gate)

    heralded = tuple(
        Heralded(tuple(sorted(part & flag)), tuple(sorted(part - flag)), _on(part, reversed(core)))
        for part in _connected(live, {gate.qubits for gate in core})
    )
    links = {gate.qubits for gate in tail} | {part.rest for part in heralded}
    outputs = []
    for part in _connected(set(numbers.values()) - flag, links):
        sources = tuple(i for i, source in enumerate(heralded) if part.intersection(source.rest))
        qubits = (*(q for i in sources for q in heralded[i].rest), *sorted(part - live))
        outputs.append(Output(qubits, sources, _on(part, tail), _on(part, readout)))
    shared = {symbol for gate in (*core, *tail) for symbol in gate.symbols}
    return Partition(heralded, tuple(outputs), tuple(sorted(shared)))


@kept
def undeferred(part: Output) -> tuple[list[Stage], list[int]]:
    """Turns each copy onto an otherwise unused qubit back into a mid-circuit measurement.

    Returns stages that measure every qubit, and whose bit each stage reads.
    """
    gates = [*part.gates, *part.readout]
    uses = Counter(qubit for gate in gates for qubit in gate.qubits)
    reads: dict[Translated, int] = {}
    for i, gate in enumerate(gates):
        if gate.copies and uses[gate.qubits[1]] == 1 and gate.qubits[0] not in reads.values():
            gates[i] = measurement(gate.qubits[0])
            reads[gates[i]] = gate.qubits[1]
    final = {measurement(qubit): qubit for qubit in part.qubits if qubit not in reads.values()}
    found = stages([*gates, *final])
    return found, [(reads | final)[stage.measurement] for stage in found]


def _connected(qubits: set[int], links: Iterable[tuple[int, ...]]) -> list[set[int]]:
    parts = nx.utils.UnionFind(qubits)
    for link in links:
        parts.union(*link)
    return sorted(parts.to_sets(), key=min)


def _on(qubits: set[int], gates: Iterable[Translated]) -> tuple[Translated, ...]:
    return tuple(gate for gate in gates if gate.qubits[0] in qubits)
