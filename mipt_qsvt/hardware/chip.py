"""A device and its calibration, as plain numbers."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from statistics import median
from typing import Any

import cirq
import cirq_google
import networkx as nx

from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.hardware.calibration import Pair, Qubit, read
from mipt_qsvt.hardware.entanglers import CZ, SQRT_ISWAP, SYC, Entangler

PROCESSORS = ("willow_pink", "weber", "rainbow")
MAX_MOMENTS = 10_000  # Quantum Engine's limit
MAX_NANOSECONDS = 40_000  # about where Quantum Engine refuses a circuit

DeviceLike = str | cirq_google.GridDevice
CalibrationLike = cirq_google.Calibration | cirq_google.GoogleNoiseProperties | None

_OUTLIER = 4  # times the median error


@dataclass(frozen=True, eq=False)
class Chip:
    """The usable part of a device.

    Attributes:
        pairs: For each calibrated entangler, the Pauli error of each sorted pair.
        nanoseconds: The duration of each entangler, of "turn" and of "measure".
    """

    name: str
    device: cirq_google.GridDevice = field(repr=False)
    qubits: Mapping[cirq.GridQubit, Qubit] = field(repr=False)
    pairs: Mapping[Entangler, Mapping[Pair, float]] = field(repr=False)
    nanoseconds: Mapping[str, float] = field(repr=False)

    @property
    def key(self) -> tuple[Any, ...]:
        pairs = tuple((name, tuple(errors.items())) for name, errors in self.pairs.items())
        return self.name, tuple(self.qubits.items()), pairs, tuple(self.nanoseconds.items())

    def __hash__(self) -> int:
        return hash((self.name, len(self.qubits)))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Chip) and self.key == other.key)

    def typical(self, entangler: Entangler) -> float:
        return median(self.pairs[entangler].values()) if self.pairs[entangler] else 0.0

    def region(
        self, entangler: Entangler, keep: Collection[cirq.GridQubit], *, choosy: bool
    ) -> nx.Graph:
        """The largest connected part, or the one with `keep`. `choosy` leaves outliers out."""
        graph = nx.Graph(list(self.pairs[entangler]))
        graph.add_nodes_from(self.qubits)
        if choosy:
            limit = _OUTLIER * self.typical(entangler)
            graph.remove_edges_from(p for p, e in self.pairs[entangler].items() if e > limit)
            for measure in (lambda q: sum(q.readout), lambda q: q.idle):
                limit = _OUTLIER * median(map(measure, self.qubits.values()))
                bad = (q for q, rates in self.qubits.items() if measure(rates) > limit)
                graph.remove_nodes_from(q for q in bad if q not in keep)
        parts = sorted(map(sorted, nx.connected_components(graph)))
        return graph.subgraph(max(parts, key=lambda part: (len(set(keep) & set(part)), len(part))))

    def without(self, excluded: Iterable[Any]) -> "Chip":
        gone = set(self.own("exclude", excluded))
        if not gone:
            return self
        if gone >= set(self.qubits):
            raise InputError(f"exclude leaves no qubit of {self.name}")
        return replace(
            self,
            qubits={q: rates for q, rates in self.qubits.items() if q not in gone},
            pairs={
                entangler: {pair: e for pair, e in errors.items() if gone.isdisjoint(pair)}
                for entangler, errors in self.pairs.items()
            },
        )

    def lacks(self, circuit: cirq.AbstractCircuit) -> list[str]:
        """The qubits and couplers that `circuit` uses, and that are not usable here."""
        gone = sorted(circuit.all_qubits() - self.qubits.keys())
        usable = {(e.gate, pair) for e, errors in self.pairs.items() for pair in errors}
        used = {(op.gate, tuple(sorted(op.qubits))) for moment in circuit[:-1] for op in moment}
        pairs = sorted({on for _, on in used - usable if len(on) == 2 and not set(on) & set(gone)})
        return [*(f"qubit {q}" for q in gone), *(f"coupler {a}-{b}" for a, b in pairs)]

    def own(self, option: str, qubits: Iterable[Any]) -> tuple[cirq.GridQubit, ...]:
        """GridQubits or (row, column) pairs, checked to be on the device."""
        try:
            found = tuple(
                q if isinstance(q, cirq.GridQubit) else cirq.GridQubit(*q) for q in qubits
            )
        except TypeError:
            raise InputError(
                f"{option} must list GridQubits or (row, column) pairs, not {brief(repr(qubits))}"
            ) from None
        for qubit in found:
            if qubit not in self.device.metadata.qubit_set:
                raise InputError(f"{option}: {self.name} has no qubit {qubit}")
        return found


def load(device: DeviceLike, calibration: CalibrationLike = None, name: str = "the device") -> Chip:
    if isinstance(device, cirq_google.GridDevice):
        return _chip(name, device, calibration)
    if not isinstance(device, str) or device not in PROCESSORS:
        close = difflib.get_close_matches(str(device).lower(), PROCESSORS, 1)
        raise InputError(
            f"device must be one of {', '.join(PROCESSORS)} or a cirq_google.GridDevice, not "
            f"{brief(repr(device))}" + (f"; did you mean {close[0]!r}?" if close else "")
        )
    stock = _processor(device)
    return stock if calibration is None else _chip(device, stock.device, calibration)


@lru_cache
def _processor(name: str) -> Chip:
    device = cirq_google.engine.create_device_from_processor_id(name)
    return _chip(name, device, cirq_google.engine.load_device_noise_properties(name))


def _chip(name: str, device: cirq_google.GridDevice, calibration: CalibrationLike) -> Chip:
    gateset = device.metadata.gateset
    offered = [entangler for entangler in (SYC, SQRT_ISWAP, CZ) if entangler.gate in gateset]
    turn = cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.3, axis_phase_exponent=0.3)
    if not offered or turn not in gateset:
        raise InputError(f"{name} must offer PhasedXZGate, and one of CZ, SYC and sqrt-iSWAP")
    gates = {e.name: e.gate for e in offered} | {
        "turn": turn,
        "measure": cirq.MeasurementGate(1, "m"),
    }
    durations = (device.metadata.gate_durations or {}).items()
    times = {
        key: next((t.total_nanos() for family, t in durations if gate in family), 0)
        or {"turn": 25, "measure": 600}.get(key, 32)
        for key, gate in gates.items()
    }
    nanoseconds = {key: float(time) for key, time in times.items()}  # type: ignore[arg-type]
    couplers: list[Any] = sorted(tuple(sorted(pair)) for pair in device.metadata.qubit_pairs)
    names: list[Any] = sorted(device.metadata.qubit_set)
    if calibration is None:
        # A Sycamore chip accepts CZ, but only the other two are calibrated.
        usable = [entangler for entangler in offered if entangler != CZ] or [CZ]
        pairs = {entangler: dict.fromkeys(couplers, 0.004) for entangler in usable}
        return Chip(name, device, dict.fromkeys(names, Qubit()), pairs, nanoseconds)

    qubits, pairs = read(calibration, names, couplers, offered, nanoseconds["turn"])
    return Chip(name, device, qubits, pairs, nanoseconds)
