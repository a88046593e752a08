"""Each circuit's estimates from the exact backend's values.

A family has thousands of circuits and often one record of each, so the arithmetic is done for all
of a family's circuits at once.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from mipt_qsvt.analysis.averages import room_for_unseen
from mipt_qsvt.analysis.collisions import mean_of_weighted
from mipt_qsvt.analysis.levels import Average
from mipt_qsvt.analysis.observables import Observable, quantities
from mipt_qsvt.analysis.uncertain import DRAWS, Part, Source, Uncertain
from mipt_qsvt.estimation.circuit import CircuitEstimate, not_held
from mipt_qsvt.estimation.shots import Shots, no_shots
from mipt_qsvt.experiment.combinations import asked_of
from mipt_qsvt.spec.observables import Size
from mipt_qsvt.store.merging import StoredTask


def estimates(todo: Sequence[StoredTask]) -> Iterator[CircuitEstimate | None]:
    """None for a task that has no values yet."""
    folders = dict.fromkeys(folder for stored in todo for folder in stored.folders)
    held = {folder: folder.trajectories() for folder in folders}

    def found(stored: StoredTask) -> dict[str, Any]:
        return next(filter(None, (held[f].get(stored.task.name) for f in stored.folders)), {})

    def kind(pair: tuple[StoredTask, dict[str, Any]]) -> tuple[Any, ...]:
        stored, own = pair
        return own.get("qubits"), own.get("probes", 0), stored.task.point, stored.draft.seed

    for (qubits, probes, *_), group in groupby(zip(todo, map(found, todo), strict=True), kind):
        tasks, own = zip(*group, strict=True)
        if qubits is None:
            yield from [None] * len(tasks)
        else:
            yield from _of_alike(tasks, Size(qubits, probes), [one["values"] for one in own])


def _of_alike(
    tasks: Sequence[StoredTask], size: Size, values: Sequence[dict[str, list[Any]]]
) -> Iterator[CircuitEstimate]:
    first, count = tasks[0], tasks[0].draft.sampling.records
    asked = asked_of(first.draft, size, first.asked)
    kept = set(quantities(asked_of(first.draft, size) if first.asked else asked))
    for one in asked:
        if not kept.issuperset(quantities([one])):
            other = " with this matrix" * (one.first.key in values[0] and not one.terms[1:])
            reason = f"the exact backend keeps only the values asked for, not {one.key}{other}"
            raise not_held(first, reason)
    drafts = [stored.draft for stored in tasks]
    sources = [Source(DRAWS, (draft.seed, draft.salt, draft.task)) for draft in drafts]
    keys = [one.key for one in asked]
    averages = [(_weighted if o.first.by_pairs else _averages)(o, values, sources) for o in asked]
    shots = Shots(no_shots([f"#{i}" for i in range(count)], np.ones(count)), count)
    for draft, *own in zip(drafts, *averages, strict=True):
        yield CircuitEstimate(draft, size, asked, shots, dict(zip(keys, own, strict=True)))


def _averages(
    observable: Observable, values: Sequence[dict[str, list[Any]]], sources: Sequence[Source]
) -> Iterator[Average]:
    """What `Level.average` and `with_unseen` come to, for values without errors."""
    keys = [quantity.key for quantity, _ in observable.terms]
    tables = [Uncertain(np.array([own[key] for own in values])) for key in keys]
    each = observable.of_records(tables).value
    count, none = each.shape[1], np.zeros(each.shape[1])
    means = each[:, 0] + (each - each[:, :1]).mean(axis=1)  # exact if all are equal
    errors = (each - means[:, None]) / (np.sqrt(count * (count - 1)) or np.nan)
    ((unseen, room),) = room_for_unseen(None, observable.span, count, count).items()
    for source, row, mean, error in zip(sources, each, means.tolist(), errors, strict=True):
        parts = {source: Part(error, max(1, count - 1)), Source(unseen.kind, source.name): room}
        yield Average(Uncertain(mean, parts), row, none, 0.0)


def _weighted(
    observable: Observable, values: Sequence[dict[str, list[Any]]], sources: Sequence[Source]
) -> Iterator[Average]:
    """Its trajectories are not those of the table of records, and so it has no values there."""
    for own, source in zip(values, sources, strict=True):
        each, logarithms = np.transpose(own[observable.first.key])
        mean = mean_of_weighted(each, logarithms, drawn := Source(DRAWS, (source.name, "pairs")))
        effective = mean.parts[drawn].freedom + 1
        distinct = min(len(np.unique(each.round(5))), int(effective))
        room = room_for_unseen(source.name, observable.span, effective, distinct)
        yield Average(mean.plus(room), np.zeros(0), np.zeros(0), 0.0)
