"""What a run with `error` adds after a round: shots to circuits, or circuits to families."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from mipt_qsvt.planning import growth
from mipt_qsvt.results.notes import error_reached
from mipt_qsvt.results.results import Point
from mipt_qsvt.spec.sections import MAX_TASKS
from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.merging import StoredTask


@dataclass
class Growth:
    """`realizations` are by the name of each point's first task."""

    designs: list[tuple[StoredTask, Design]] = field(default_factory=list)
    realizations: dict[str, int] = field(default_factory=dict)


def next_round(spec: Spec, points: Sequence[Point]) -> Growth:
    cap, found = spec.sampling.max_seconds or math.inf, Growth()
    spent = [point.rows[0].get("processor_seconds", 0) for point in points]
    factors = [_factor(spec, point) for point in points]
    open_ = points[0].started[0][0].task.family_size is None
    # More shots pay for their jobs and settings again, so they are taken to cost in full.
    wanted = sum(s * (f - open_) for s, f in zip(spent, factors, strict=True) if f > 1)
    share = min(1, max(0, cap - sum(spent)) / wanted) if wanted else 1
    for point, by in zip(points, factors, strict=True):
        if open_:
            size = len(point.started)
            if (count := min(MAX_TASKS, int(size * (1 + (by - 1) * share) + share * 0.99))) > size:
                found.realizations[point.started[0][0].task.name] = count
            continue
        for stored, task in point.started if by * share > 1.1 else ():
            first = next(iter(task.raw.values()))
            design = growth.larger(
                task.design, by * share, first.noise / (first.mean.variance or 1)
            )
            if design.model_dump() != task.design.model_dump():
                found.designs.append((stored, design))
    return found


def _factor(spec: Spec, point: Point) -> float:
    error, size = spec.sampling.error or 0, point.started[0][0].task.family_size
    reached = error_reached(spec, pd.DataFrame(point.rows))
    if size in (None, 1) or growth.factor(reached, error) == 1:
        return growth.factor(reached, error)
    # No shots lower the scatter of a fixed family, so they grow only until it dominates.
    firsts = (next(iter(task.raw.values())) for _, task in point.started)
    own = math.sqrt(sum(first.mean.variance for first in firsts)) / len(point.started)
    return 1 if math.isnan(own) else growth.factor(own, error / 2)
