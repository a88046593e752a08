"""Every parameter point of a run, with the values of its observables."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from mipt_qsvt import protocols
from mipt_qsvt.analysis.observables import ANNEALED, PURITY, QUENCHED, Observable
from mipt_qsvt.estimation import trajectories
from mipt_qsvt.estimation.circuit import CircuitEstimate, estimate
from mipt_qsvt.estimation.family import FamilyEstimate, family_estimate
from mipt_qsvt.experiment.trajectories import BACKEND
from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.merging import StoredTask

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


class Row(NamedTuple):
    """Of the summary. `name` is the observable's, but for the entropy of a mean purity."""

    name: str
    observable: Observable
    estimate: FamilyEstimate


@dataclass(frozen=True)
class Point:
    """
    Attributes:
        started: Its tasks that have an estimate.
        unfinished: The number of its tasks that have jobs due.
        alike: Whether the tasks are repeats of one circuit, under several seeds.
        shared_seconds: Its part of the calibration that the points at one noise scale share.
    """

    started: list[tuple[StoredTask, CircuitEstimate]]
    unfinished: int
    rows: list[Row]
    alike: bool = False
    flag_rate: float = math.nan
    shared_seconds: float = 0.0

    @property
    def circuits(self) -> list[CircuitEstimate]:
        return [circuit for _, circuit in self.started]

    @property
    def seconds(self) -> float:
        return sum(circuit.shots.seconds for circuit in self.circuits) + self.shared_seconds


def points(todo: list[StoredTask], mapper: Mapper = map) -> Iterator[Point]:
    sharing = Counter(dict(labels).get("noise_scale") for labels in {s.task.labels for s in todo})
    exact = todo and todo[0].draft.backend == BACKEND
    pairs = zip(
        todo, trajectories.estimates(todo) if exact else mapper(estimate, todo), strict=True
    )
    for labels, group in groupby(pairs, key=lambda pair: pair[0].task.labels):
        every = list(group)
        unfinished = sum(not (found and found.shots.finished) for _, found in every)
        if not (started := [(stored, found) for stored, found in every if found]):
            yield Point([], unfinished, [])
            continue
        circuits = [circuit for _, circuit in started]
        alike = not started[0][0].task.point and len({one.task.name for one, _ in started}) == 1
        rates = [rate for circuit in circuits if not math.isnan(rate := _flag_rate(circuit))]
        flag_rate = float(np.mean(rates)) if rates else math.nan
        with_shared = (circuit for circuit in circuits if circuit.shots.shared_seconds)
        shared = {(c.design.seed, c.design.salt): c.shots.shared_seconds for c in with_shared}
        seconds = sum(shared.values()) / sharing[dict(labels).get("noise_scale")]
        rows = list(_rows(circuits, alike, flag_rate))
        yield Point(started, unfinished, rows, alike, flag_rate, seconds)


def _rows(circuits: list[CircuitEstimate], alike: bool, flag_rate: float) -> Iterator[Row]:
    protocol = protocols.of(design := circuits[0].design)
    bias = protocol.bias(flag_rate) + protocol.state.bias() if isinstance(design, Design) else 0
    for observable in circuits[0].observables:
        found = family_estimate(observable, circuits, alike=alike, bias=bias)
        yield Row(observable.name, observable, found)
        if observable.name == PURITY:
            yield Row(ANNEALED, observable, found.entropy(len(observable.first.qubits)))


def _flag_rate(circuit: CircuitEstimate) -> float:
    table = circuit.shots.table
    if not (isinstance(circuit.design, Design) and (run := table["shots"] > 0).any()):
        return math.nan
    weights = table.get("weight", table["draws"])[run]
    return float(np.average(table["flagged"][run] / table["shots"][run], weights=weights))


def targeted(spec: Spec, name: str) -> bool:
    """Whether `error` applies to a row: not to the entropies that only come with a purity."""
    return name not in (ANNEALED, QUENCHED) or name in spec.observable.names
