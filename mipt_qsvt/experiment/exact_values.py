"""The classical values that stand beside an estimate: sums over every record."""

from __future__ import annotations

from dataclasses import replace

from mipt_qsvt import late, protocols
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.experiment.combinations import as_read, asked_of
from mipt_qsvt.spec.sections import ObservableSection
from mipt_qsvt.states.base import Known, exact_means
from mipt_qsvt.states.programs import hybrid_of
from mipt_qsvt.store.design import Design

FOLDER = "exact"
_SUMMED_UP_TO = 22  # qubits plus random measurements; about a second


def values(design: Design, circuit: str | None, later: ObservableSection | None = None) -> Known:
    """Nothing where that is not cheap."""
    state, size = protocols.of(design).state, design.facts.size
    whole = state.whole(hybrid := hybrid_of(design, circuit))
    if _is_small(whole):
        branches = late.reference.branches(whole)
        return state.known_means(hybrid, asked_of(design, size, later), branches)
    window = state.window(hybrid)
    if window.labels is None or design.inputs or state.regions(size)[1]:
        return {}
    cone, places = late.window.light_cone(window)
    if not _is_small(cone):
        return {}

    def moved(one: Observable) -> Observable:
        terms = ((replace(q, qubits=tuple(places[w] for w in q.qubits)), c) for q, c in one.terms)
        return replace(one, terms=tuple(terms))

    branches = late.reference.branches(cone)
    return {"exact": exact_means(list(map(moved, as_read(design, later))), branches, branches)}


def _is_small(hybrid: late.hybrid.HybridCircuit) -> bool:
    random = sum(segment.end is not None for segment in late.segments.cut(hybrid).segments)
    return len(hybrid.qubits) + random <= _SUMMED_UP_TO
