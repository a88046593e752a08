"""The causal structure of a hybrid circuit.

A measured qubit is in a known state, so each measurement cuts its wire into segments. Everything
here follows from the circuit's graph; no gate's matrix is looked at.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cirq
import networkx as nx

from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.records import ZERO, Bit, Flip, Gate, Record
from mipt_qsvt.circuits.steps import Measure, Reset
from mipt_qsvt.errors import InputError
from mipt_qsvt.memo import kept


@dataclass(frozen=True)
class Segment:
    """A stretch of one wire, from a known state to a measurement or to the end of the circuit."""

    wire: int
    start: Bit
    end: Bit | None = None
    idle: bool = True  # no gate acts on it; only a wire's last segment can stay so


@dataclass(frozen=True)
class Placed:
    """A gate on segments. A `Bit` stands for a flip."""

    gate: cirq.Gate | Bit
    segments: tuple[int, ...]

    def on(self, homes: Mapping[int, cirq.Qid]) -> Gate:
        qubits = [homes[i] for i in self.segments]
        return Flip(qubits[0], self.gate) if isinstance(self.gate, Bit) else self.gate.on(*qubits)


@dataclass(frozen=True)
class Cluster:
    """Gates that are amplified together, their segments, and how many measurements they hold.

    `inner` are groups of these gates, with no segment in common, that are amplified first.
    """

    gates: tuple[Placed, ...]
    segments: tuple[int, ...]
    measurements: int
    inner: tuple["Cluster", ...] = ()

    @property
    def own_gates(self) -> list[Placed]:
        """Those in no inner group."""
        taken = {id(placed) for group in self.inner for placed in group.gates}
        return [placed for placed in self.gates if id(placed) not in taken]

    def walk(self) -> Iterator["Cluster"]:
        """Itself, then every group within it, each before those that it holds."""
        yield self
        for group in self.inner:
            yield from group.walk()


@dataclass(frozen=True)
class Wiring:
    """A hybrid circuit cut at its measurements.

    Attributes:
        segments: In time order along each wire.
        gates: In time order.
        last: Each wire's last segment.
        readings: Each entry of the record. Measuring a qubit in a known state cuts nothing, and
            its reading follows from earlier entries.
        inputs: The wires that start in an unknown state. Segment i is the first of wire i.
    """

    segments: tuple[Segment, ...]
    gates: tuple[Placed, ...]
    last: tuple[int, ...]
    readings: tuple[Bit, ...]
    inputs: tuple[int, ...]

    def check(self, record: Record) -> None:
        for entry, reading in enumerate(self.readings):
            if reading(record) != record[entry]:
                raise InputError(
                    f"the record is impossible: measurement {entry} (counted from 0) finds its "
                    f"qubit in a known state, and must read {reading(record)}"
                )

    def whole(self) -> Cluster:
        """The circuit as one block."""
        used = tuple(i for i, segment in enumerate(self.segments) if not segment.idle)
        return Cluster(self.gates, used, len(self.readings))

    def split(self) -> tuple[tuple[Cluster, ...], tuple[Placed, ...]]:
        """The connected parts of the measurements' past light cone, and the gates outside it."""
        measured = {i for i, segment in enumerate(self.segments) if segment.end is not None}
        live, core, tail = set(measured), [], []
        parts = nx.utils.UnionFind()
        for placed in reversed(self.gates):
            if live.isdisjoint(placed.segments):
                tail.append(placed)
            else:
                live.update(placed.segments)
                parts.union(*placed.segments)
                core.append(placed)
        clusters = tuple(
            Cluster(
                tuple(placed for placed in reversed(core) if placed.segments[0] in part),
                tuple(sorted(part)),
                len(part & measured),
            )
            for part in sorted(parts.to_sets(), key=min)
        )
        return clusters, tuple(reversed(tail))

    def joined(self, clusters: Sequence[Cluster]) -> Cluster:
        core = {id(placed) for cluster in clusters for placed in cluster.gates}
        return Cluster(
            tuple(placed for placed in self.gates if id(placed) in core),
            tuple(sorted(i for cluster in clusters for i in cluster.segments)),
            len(self.readings),
        )

    def measured(self, gates: Iterable[Placed]) -> set[int]:
        """The segments that are measured right after one of these gates."""
        return {
            i
            for placed in gates
            for i in placed.segments
            if self._final[i] is placed and self.segments[i].end is not None
        }

    @cached_property
    def _final(self) -> dict[int, Placed]:
        return {i: placed for placed in self.gates for i in placed.segments}

    def narrowest(self) -> int:
        """The fewest wires that one must cut to part the inputs from the outputs."""
        graph, latest = nx.DiGraph(), dict.fromkeys(self.inputs, -1)
        graph.add_nodes_from((-1, len(self.gates)))
        for time, segments in enumerate([*(placed.segments for placed in self.gates), self.last]):
            for i in segments:
                if i in latest:
                    for a, b in ((latest[i], time), (time, latest[i])):
                        known = graph.get_edge_data(a, b, {"capacity": 0})["capacity"]
                        graph.add_edge(a, b, capacity=known + 1)
                latest[i] = time
        return int(nx.maximum_flow_value(graph, -1, len(self.gates)))

    def parts(self) -> list[int]:
        """For each wire, the first wire whose output any gates connect to its own."""
        roots = [self._connections[i] for i in self.last]
        return [roots.index(root) for root in roots]

    def connected_to(self, wires: Iterable[int]) -> set[int]:
        """The segments that gates connect to these wires' outputs."""
        roots = {self._connections[self.last[wire]] for wire in wires}
        return {i for i in range(len(self.segments)) if self._connections[i] in roots}

    def entries_of(self, segments: Collection[int]) -> set[int]:
        """Of the record: those that start these segments, end them, or flip them."""
        bits = [self.segments[i].start for i in segments]
        bits += filter(None, (self.segments[i].end for i in segments))
        flips = (placed for placed in self.gates if placed.segments[0] in segments)
        bits += (placed.gate for placed in flips if isinstance(placed.gate, Bit))
        return {entry for bit in bits for entry in bit.entries}

    def not_independent_of(self, entries: Iterable[int]) -> set[int]:
        """These entries, and all others but those whose outcomes are independent of them.

        A record's probability has a factor for each connected part that holds a measurement, and
        that factor depends on the part's own entries.
        """
        linked, wanted = nx.utils.UnionFind(), set(entries)
        parts = {self._connections[i] for i, one in enumerate(self.segments) if one.end is not None}
        for part in self._connections.to_sets():
            if not parts.isdisjoint(part):
                linked.union(*self.entries_of(part))
        return wanted.union(*(some for some in linked.to_sets() if not wanted.isdisjoint(some)))

    @cached_property
    def _connections(self) -> nx.utils.UnionFind:
        joined = nx.utils.UnionFind(self.last)
        for placed in self.gates:
            joined.union(*placed.segments)
        return joined

    def reaches_output(self, cluster: Cluster) -> bool:
        return any(self.segments[i].end is None for i in cluster.segments)


@kept
def cut(hybrid: HybridCircuit, inputs: tuple[int, ...] = ()) -> Wiring:
    wires = {qubit: wire for wire, qubit in enumerate(hybrid.qubits)}
    segments = [Segment(wire, ZERO, idle=wire not in inputs) for wire in wires.values()]
    current = list(wires.values())
    gates = [Placed(cirq.I, (wire,)) for wire in inputs]  # so that no input is without a gate
    readings: list[Bit] = []
    for step in hybrid._steps:
        if isinstance(step, Reset):
            i = current[wires[step.qubit]]
            if not segments[i].idle:
                raise InputError(f"the input {step.qubit} is reset before it is measured")
            segments[i] = replace(segments[i], start=ZERO)
        elif isinstance(step, Measure):
            wire = wires[step.qubit]
            segment, mask = segments[current[wire]], Bit(constant=int(step.inverted))
            if segment.idle:
                readings.append(segment.start ^ mask)
            else:
                readings.append(Bit(frozenset({len(readings)})))
                segments[current[wire]] = replace(segment, end=readings[-1] ^ mask)
                current[wire] = len(segments)
                segments.append(Segment(wire, readings[-1] ^ mask))
        elif isinstance(step, Flip):
            i, bit = current[wires[step.qubit]], Bit(constant=step.bit.constant)
            for entry in step.bit.entries:
                bit ^= readings[entry]
            if segments[i].idle:
                segments[i] = replace(segments[i], start=segments[i].start ^ bit)
            elif bit != ZERO:
                gates.append(Placed(bit, (i,)))
        else:
            assert step.gate is not None
            gates.append(Placed(step.gate, tuple(current[wires[q]] for q in step.qubits)))
            for i in gates[-1].segments:
                if segments[i].idle:
                    segments[i] = replace(segments[i], idle=False)
    return Wiring(tuple(segments), tuple(gates), tuple(current), tuple(readings), inputs)
