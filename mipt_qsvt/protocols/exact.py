"""The classical values that stand beside an estimate: sums over every record."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mipt_qsvt.analysis import pure_states
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.circuits import reference
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.circuits.window import light_cone
from mipt_qsvt.protocols.base import Known, Protocol
from mipt_qsvt.protocols.programs import hybrid_of

_SUMMED_UP_TO = 22  # qubits plus random measurements; about a second
_MOST_MATRICES = 2**24  # numbers in every record's density matrix


def summed(protocol: Protocol, circuit: str | None) -> Known:
    """Nothing where that is not cheap."""
    whole = protocol.whole(hybrid := hybrid_of(protocol.design, circuit))
    if _is_small(whole):
        return protocol.known_means(hybrid, reference.branches(whole))
    window = protocol.window(hybrid)
    if window.labels is None or protocol.design.inputs or protocol.regions(len(hybrid.qubits))[1]:
        return {}
    cone, places = light_cone(window)
    if not _is_small(cone):
        return {}

    def moved(one: Observable) -> Observable:
        terms = ((replace(q, qubits=tuple(places[w] for w in q.qubits)), c) for q, c in one.terms)
        return replace(one, terms=tuple(terms))

    branches = reference.branches(cone)
    return {"exact": means(list(map(moved, protocol.as_read())), branches, branches)}


def _is_small(hybrid: HybridCircuit) -> bool:
    random = sum(segment.end is not None for segment in cut(hybrid).segments)
    return len(hybrid.qubits) + random <= _SUMMED_UP_TO


def means(
    observables: Sequence[Observable], states: np.ndarray, branches: np.ndarray
) -> dict[str, float]:
    """Of `states`, each weighted by the squared norm of its branch."""
    weights = reference.squared_norms(branches)
    cheap = (one for one in observables if len(weights) * _matrix_size(one) <= _MOST_MATRICES)
    return {one.key: float(_mean(one, states, weights)) for one in cheap}


def _matrix_size(observable: Observable) -> int:
    quantity = observable.terms[0][0]
    return (
        1
        if quantity.is_spectral
        else (16 if quantity.kind == "design" else 4) ** len(quantity.qubits)
    )


def _mean(observable: Observable, branches: np.ndarray, weights: np.ndarray) -> float:
    normalised, total = (branches.T / np.sqrt(reference.squared_norms(branches))).T, 0.0
    for quantity, factor in observable.terms:
        values = pure_states.values(quantity, normalised)
        if quantity.kind == "design":
            return float((np.abs(np.tensordot(weights, values, 1)) ** 2).sum())
        total += factor * weights @ (-np.log2(values) if observable.entropy else values)
    return total
