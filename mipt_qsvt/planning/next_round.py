"""What a run with `error` adds after a round: shots, circuits, or shots of the calibration.

Only error bars are looked at, never values. Everything that is in keeps counting.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mipt_qsvt.analysis.uncertain import CALIBRATION, PAIRS, SHOTS, UNSEEN, Uncertain
from mipt_qsvt.estimation.circuit import CircuitEstimate
from mipt_qsvt.estimation.points import Point, targeted
from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.spec.values import MAX_TASKS, MOST_SHOTS
from mipt_qsvt.store.design import Budget, Design
from mipt_qsvt.store.merging import StoredTask

_TOLERANCE = 1.08  # an error this much above the one asked for is not worth another round
_MOST_AT_ONCE = 16
_CALIBRATION_SHARE = 0.25  # of the variance that is asked for


@dataclass
class NextRound:
    """`realizations` are by the name of each point's first task."""

    designs: list[tuple[StoredTask, Design]] = field(default_factory=list)
    realizations: dict[str, int] = field(default_factory=dict)


def next_round(spec: Spec, points: Sequence[Point]) -> NextRound:
    cap, found = spec.sampling.max_seconds or math.inf, NextRound()
    factors = [_factors(spec, point) for point in points]
    open_ = points[0].started[0][0].task.family_size is None
    # More shots pay for their jobs and settings again, so they are taken to cost in full.
    wanted = sum(
        (by > 1) * (by - open_) * point.seconds + (again > 1) * again * point.shared_seconds
        for point, (by, again) in zip(points, factors, strict=True)
    )
    lacking = [circuit for point in points for circuit in point.circuits if _lacks_pairs(circuit)]
    wanted += sum(c.shots.seconds * _for_pairs(c).shots / _budget(c).shots for c in lacking)
    left = max(0, cap - sum(point.seconds for point in points))
    share = min(1, left / wanted) if wanted > 0 else 1
    for point, (by, again) in zip(points, factors, strict=True):
        size = len(point.started)
        count = min(MAX_TASKS, int(size * (1 + (by - 1) * share) + share * 0.99))
        if open_ and count > size:
            found.realizations[point.started[0][0].task.name] = count
        for stored, circuit in point.started:
            design = circuit.design
            assert isinstance(design, Design)
            if _lacks_pairs(circuit) and share == 1:  # a part of them would give no value
                design = design.changed(budget=_for_pairs(circuit))
            elif not open_ and by * share > 1.1:
                design = _larger(design, by * share, next(iter(circuit.raw.values())).mean)
            if again * share > 1.1:
                shots = min(MOST_SHOTS, math.ceil(again * share * design.budget.calibration_shots))
                design = design.changed(budget={"calibration_shots": shots})
            if design.model_dump() != circuit.design.model_dump():
                found.designs.append((stored, design))
    return found


def _factors(spec: Spec, point: Point) -> tuple[float, float]:
    """By which the data should grow, and the calibration. 1 stands for enough."""
    error, (stored, first) = spec.sampling.error or 0, point.started[0]
    if any(map(_lacks_pairs, point.circuits)):  # nothing else helps until it has them
        return 1, 1
    values = [row.estimate.best for row in point.rows if targeted(spec, row.name)]
    worst = values[int(np.argmax([value.stderr for value in values]))]
    if worst.stderr <= _TOLERANCE * error:
        return 1, 1
    assert isinstance(first.design, Design)
    budget, calibration = first.design.budget, worst.variance(CALIBRATION)
    again = 1.0
    if "calibration_shots" in budget.free and calibration > _CALIBRATION_SHARE * error**2:
        again = min(1.5 * calibration / (_CALIBRATION_SHARE * error**2), _MOST_AT_ONCE)
        again = min(again, MOST_SHOTS / budget.calibration_shots)
    # No data lower the calibration's error, so they grow only until it dominates.
    room = math.sqrt(max(error**2 - calibration / again, error**2 / 4))
    by = _growth(worst.stderr**2 - calibration, worst.variance(UNSEEN, PAIRS), room, 1)
    if stored.task.family_size in (None, 1) or by == 1:
        return by, again
    # Nor do they lower the scatter of a fixed family.
    each = [next(iter(circuit.raw.values())).mean for _, circuit in point.started]
    own, quick = (
        sum(one.variance(*kinds) for one in each) / len(each) ** 2 for kinds in ((), (PAIRS,))
    )
    return 1 if math.isnan(own) else _growth(own, quick, error / 2, _TOLERANCE), again


def _growth(variance: float, quick: float, wanted: float, tolerance: float) -> float:
    """Of the data. The `quick` part of the variance falls with their square."""
    half = max(variance - quick, 0 * variance) / 2
    reached = math.sqrt(half + math.hypot(half, math.sqrt(quick) * wanted))
    if reached <= tolerance * wanted:
        return 1
    return 4 if math.isnan(reached) else min(_MOST_AT_ONCE, 1.05 * (reached / wanted) ** 2)


def _lacks_pairs(circuit: CircuitEstimate) -> bool:
    return circuit.pairs is not None and circuit.pairs.too_few


def _budget(circuit: CircuitEstimate) -> Budget:
    assert isinstance(circuit.design, Design)
    return circuit.design.budget


def _for_pairs(circuit: CircuitEstimate) -> Budget:
    """With more shots. A few pairs say little of how many it takes, so they grow by steps."""
    assert isinstance(circuit.design, Design) and circuit.pairs
    budget, most = _budget(circuit), circuit.design.most_shots
    shots = min(circuit.pairs.for_value, _MOST_AT_ONCE * budget.shots, most)
    grows = "shots" in budget.free and shots > 1.1 * budget.shots
    return budget.model_copy(update={"shots": shots}) if grows else budget


def _larger(design: Design, by: float, estimate: Uncertain) -> Design:
    """One circuit's design with about `by` times the data, as far as its counts are free."""
    budget, noise = design.budget, estimate.variance(SHOTS) / (estimate.variance() or 1)
    if design.facts.only_record is None and "records" in budget.free and not noise >= 0.8:
        # More records bring their own shots, until there are no more.
        sampled = budget.measured_records and math.ceil(by * budget.measured_records)
        records = min(MOST_SHOTS, math.ceil(by * budget.records))
        design = design.changed(budget={"records": records, "measured_records": sampled})
        if noise * by < 0.7:
            return design
    complete = 3**design.facts.read if design.sampling.bases == "pauli" else 100_000
    if "settings" in budget.free and budget.settings < complete:
        return design.changed(budget={"settings": min(complete, math.ceil(by * budget.settings))})
    # Where random bases have run out, their scatter is what is left, and no shots lower that.
    exhausted = "settings" in budget.free and design.sampling.bases != "pauli"
    if "shots" in budget.free and not exhausted:
        return design.changed(
            budget={"shots": min(design.most_shots, math.ceil(by * budget.shots))}
        )
    return design
