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
from mipt_qsvt.estimation.pairs import Pairs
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
        pairs: Of shots that share a record, if a mean by pairs is asked for.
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
    pairs: Pairs | None = None


def estimate(stored: StoredTask) -> CircuitEstimate | None:
    """None if there is nothing to estimate from yet."""
    if (design := stored.design()) is None:
        return None
    if stored.asked is None:
        known = stored.values(exact_values.FOLDER)
    elif reason := later_questions.missing(design, stored.asked, stored.circuit):
        raise not_held(stored, reason)
    else:
        known = exact_values.values(design, stored.circuit(), stored.asked)
    read = as_read(design, stored.asked)
    shots, pairs = dict[str, Shots](), None  # by each observable's key
    for by_pairs in sorted({one.first.by_pairs for one in read}):
        alike = [one for one in read if one.first.by_pairs == by_pairs]
        found = _uncut(design) if design.facts.needs_no_job else read_shots(stored, design, alike)
        if found is None:
            return None
        shots, pairs = shots | {one.key: found for one in alike}, found.pairs
    raw, corrected, measured = dict[str, Average](), {}, {}
    for one in read:
        own = shots[one.key]
        assert own.raw is not None
        raw[one.key] = own.raw.with_unseen(own.raw.average(one), one.span)
        if own.corrected:
            corrected[one.key] = own.corrected[1].average(one).mean
        if own.corrected and not own.unmitigated:
            measured[one.key] = mitigations.of(design).measure(one, own.corrected, design)
    records = measured.get(next(iter(shots)), {}).get(MITIGATED)
    numbers = {
        key: {name: x.mean if isinstance(x, Average) else x for name, x in some.items()}
        for key, some in measured.items()
    }
    bounds = {one.key: _bounds(design, shots[one.key], one) for one in read}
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
        replace(next(iter(shots.values())), raw=None, corrected={}, estimator=None),
        {key: average._replace(mean=every[0][key]) for key, average in raw.items()},
        corrected,
        numbers,
        records._replace(mean=Uncertain(math.nan)) if isinstance(records, Average) else None,
        known,
        bounds,
        pairs,
    )


def _bounds(design: Design, shots: Shots, observable: Observable) -> dict[str, Uncertain]:
    if design.facts.needs_no_job:
        simulated = protocols.of(design).simulates and not observable.first.by_pairs
        return dict(OF_A_PURE_STATE) if simulated else {}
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
