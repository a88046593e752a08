"""One circuit's estimates: from its shots, or from no job at all.

Both are a `Level`, and go the same way from there.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mipt_qsvt import mitigations, protocols
from mipt_qsvt.analysis.averages import Draws
from mipt_qsvt.analysis.correlation import OF_A_PURE_STATE
from mipt_qsvt.analysis.levels import Average, Level
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.uncertain import DRAWS, Source, Uncertain, compacted
from mipt_qsvt.errors import InputError
from mipt_qsvt.estimation.shots import Shots, no_shots, read_shots
from mipt_qsvt.experiment import exact_values, later_questions
from mipt_qsvt.experiment.combinations import as_read, asked_of
from mipt_qsvt.mitigations.base import MITIGATED, Numbers
from mipt_qsvt.spec.observables import Size
from mipt_qsvt.store.design import Design, Draft
from mipt_qsvt.store.merging import StoredTask


@dataclass(frozen=True)
class CircuitEstimate:
    """Its mappings are by each observable's key.

    Attributes:
        shots: What was run, without its levels.
        raw: With all the noise left in.
        corrected: With the readout errors of the data bits undone; empty if that cannot be done.
        for_mitigation: What the design's mitigation measured.
        mitigated_records: Each record's mitigated value, if the mitigation has one.
        bounds: On the state on the chip, by their column, if the estimates lean on a simulation.
        known: The classical values that stand beside the estimates, by their column.
    """

    design: Draft
    size: Size
    observables: Sequence[Observable]
    shots: Shots
    raw: Mapping[str, Average]
    corrected: Mapping[str, Uncertain] = field(default_factory=dict)
    for_mitigation: Mapping[str, Numbers] = field(default_factory=dict)
    mitigated_records: Average | None = None
    known: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    bounds: Mapping[str, Numbers] = field(default_factory=dict)


def estimate(stored: StoredTask) -> CircuitEstimate | None:
    """None if there is nothing to estimate from yet."""
    if (design := stored.design()) is None:
        return None
    if stored.asked is None:
        known = stored.values(exact_values.FOLDER)
    elif reason := later_questions.missing(design, stored.asked):
        raise not_held(stored, reason)
    else:
        known = exact_values.values(design, stored.circuit(), stored.asked)
    read = as_read(design, stored.asked)
    shots = _uncut(design) if design.facts.needs_no_job else read_shots(stored, design, read)
    if shots is None or shots.raw is None:
        return None
    raw = {o.key: shots.raw.with_unseen(shots.raw.average(o), o.span) for o in read}
    corrected, measured = {}, {}
    if shots.corrected:
        corrected = {one.key: shots.corrected[1].average(one).mean for one in read}
    if shots.corrected and not shots.unmitigated:
        measure = mitigations.of(design).measure
        measured = {one.key: measure(one, shots.corrected, design) for one in read}
    records = next(iter(measured.values()), {}).get(MITIGATED)
    numbers = {
        key: {name: x.mean if isinstance(x, Average) else x for name, x in some.items()}
        for key, some in measured.items()
    }
    bounds = {one.key: _bounds(design, shots, one) for one in read}
    # A family holds thousands of these, each with a part for every shot.
    every = [{key: average.mean for key, average in raw.items()}, corrected, *numbers.values()]
    every += bounds.values()
    small = iter(compacted([number for some in every for number in some.values()]))
    for some in every:
        some.update({key: next(small) for key in some})
    return CircuitEstimate(
        design,
        design.facts.size,
        asked_of(design, design.facts.size, stored.asked),
        replace(shots, raw=None, corrected={}, estimator=None),
        {key: average._replace(mean=every[0][key]) for key, average in raw.items()},
        corrected,
        numbers,
        records._replace(mean=Uncertain(math.nan)) if isinstance(records, Average) else None,
        known,
        bounds,
    )


def _bounds(design: Design, shots: Shots, observable: Observable) -> dict[str, Uncertain]:
    if design.facts.needs_no_job:
        return dict(OF_A_PURE_STATE) if protocols.of(design).simulates else {}
    level = shots.corrected.get(1, shots.raw)
    if shots.estimator is None or level is None or level.counts is None:
        return {}
    return shots.estimator.bounds(observable.first, level.counts)


def not_held(stored: StoredTask, reason: str) -> InputError:
    return InputError(
        f"the shots of {stored.task.name} do not hold that: {reason}. Run a spec that asks for it, "
        "in another folder"
    )


def _uncut(design: Design) -> Shots:
    """Without a job: every subsystem is pure, and any qubit whose basis matters is known."""

    def values(quantity: Quantity) -> Uncertain:
        size = 0 if quantity.is_spectral else len(quantity.qubits)
        state = np.zeros((1, *(2,) * size))
        state[(0, *((design.facts.known[q] or [0])[0] for q in quantity.qubits[:size]))] = 1
        own = replace(quantity, qubits=tuple(range(size)))
        return Uncertain(np.array([own.exact_mean(own.of_states(state), np.ones(1))]))

    draws = Draws(Source(DRAWS, design.task), np.ones(1), certain=True)
    level = Level(values, [draws], overlaps=lambda other: other)
    corrected = dict.fromkeys(mitigations.of(design).folds, level) if design.on_device else {}
    return Shots(no_shots(["0" * design.facts.measurements], np.ones(1)), 1, level, corrected)
