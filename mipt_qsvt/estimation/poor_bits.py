"""A record's bit that is misread too often for an extrapolation, and is corrected on its own.

Telling pooled shots apart by one more bit raises their purity by p0 p1 |rho_0 - rho_1|^2, where p
are the chances of its two values. If it is misread, with contrast c, its values seem to have the
chances q, and the gain is only c^2 p0 p1 / (q0 q1) of that. So the gain is measured, by comparing
with the same shots pooled over that bit, and is divided by this share. That is exact for all that
is of second order in the state.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mipt_qsvt.analysis.counts import Counts, distinct_rows
from mipt_qsvt.analysis.observables import Quantity
from mipt_qsvt.estimation.readout import Readout
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.samples import Samples, bits_of

Rates = Mapping[int, np.ndarray]  # by the record's entry, its chances to misread a 0 and a 1


def correctable(job: Samples, design: Design, read: Sequence[Quantity], readout: Readout) -> Rates:
    """Not a bit that is itself observed, as the state of a qubit that ends on its measurement."""
    pinned = (design.facts.known[q] for one in read if not one.is_spectral for q in one.qubits)
    observed = {entry for known in pinned if known for entry in known[1:]}
    poor = readout.poor(job.all_places)
    return {
        entry: poor[place][::-1] if inverted else poor[place]
        for entry, place, inverted in job.holders
        if place in poor and entry not in observed
    }


def coarser(records: Sequence[str], entry: int) -> np.ndarray:
    """Each record's number among those that differ in more than this entry."""
    return distinct_rows(np.delete(bits_of(records), entry, axis=1))[1]


def pooled_over(counts: Counts, groups: np.ndarray, entry: int) -> Counts:
    order = np.argsort(groups[counts.record], kind="stable")
    cells = {name: getattr(counts, name)[order] for name in ("point", "bits", "count", "drawn")}
    record, size = groups[counts.record][order], int(groups.max()) + 1
    return replace(counts, name=(counts.name, entry), size=size, record=record, memo={}, **cells)


def share_seen(shots: np.ndarray, ones: np.ndarray, groups: np.ndarray, rates: np.ndarray) -> float:
    """Of the gain, on average. Each record has its `shots`, and the bit's value in `ones`."""
    total, contrast = np.bincount(groups, shots), 1 - rates.sum()
    read = np.bincount(groups, shots * ones) / np.maximum(total, 1)
    true = np.clip((read - rates[0]) / contrast, 0.01, 0.99)
    read, spread = rates[0] + contrast * true, true * (1 - true)
    return float(np.average(contrast**2 * spread / (read * (1 - read)), weights=total * spread))
