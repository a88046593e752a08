"""From a task's jobs to `Counts`. This is where the order of the shots is forgotten."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from mipt_qsvt.analysis.counts import Counts, distinct_rows, is_among, row_keys, tallied
from mipt_qsvt.estimation.readout import Readout
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.samples import MEASURE, Samples, bit_strings, bits_of

Cells = tuple[np.ndarray, np.ndarray, np.ndarray]  # the point, the bits and the count of each


class CountedJob(NamedTuple):
    """One job's shots.

    Attributes:
        job: It no longer holds its bits.
        variants: The flagged ones. Their bits are the record's kept entries, if each shot drew
            its own, and then the data. A folded job has several: see `Readout.further_errors`.
        as_read: All its shots, with the flag's bits first, and with no bit flipped.
    """

    job: Samples
    shots: int
    variants: list[Cells]
    as_read: Cells


def counted(
    job: Samples, design: Design, readout: Readout | None, spared: Collection[int]
) -> CountedJob:
    """Folding multiplies the gates' errors, but not the readout's. So the record's and the flag's
    bits of a folded job are misread that many times more here, at the calibrated rates. The
    `spared` entries of the record are not.
    """
    points, shots, _ = job.data.shape
    entries = [] if job.readings is None else _kept_entries(design)
    record = job.data[..., :0] if job.readings is None else job.readings[..., entries]
    every = np.concatenate([job.flag, record, job.data], axis=-1).reshape(points * shots, -1)
    point, bits, count = as_read = tallied(np.arange(points).repeat(shots), every)
    flags = job.flag.shape[-1]
    columns = [(i, place, 0) for i, place in enumerate(job.flag_places)]
    holders = (one for one in job.holders if one[0] in entries and one[0] not in spared)
    columns += ((flags + entries.index(entry), at, bit) for entry, at, bit in holders)
    variants = [as_read]
    if job.fold > 1 and readout and columns:
        point, bits = point.repeat(count), bits.repeat(count, axis=0)
        rng, flipped = np.random.default_rng(int(job.job, 16)), list[np.ndarray]()
        for column, place, inverted in columns:
            chances, luck = readout.further_errors(place, job.fold - 1), rng.random(len(bits))
            flipped = flipped or [bits.copy() for _ in chances]
            for variant, chance in zip(flipped, chances, strict=True):
                variant[:, column] ^= luck < chance[bits[:, column] ^ inverted]
        variants = [tallied(point, variant) for variant in flipped]

    def flagged(point: np.ndarray, bits: np.ndarray, count: np.ndarray) -> Cells:
        kept = ~bits[:, :flags].any(axis=1)
        return point[kept], bits[kept, flags:], count[kept]

    return CountedJob(job.without_bits(), shots, [flagged(*cells) for cells in variants], as_read)


def _kept_entries(design: Design) -> list[int]:
    entries = design.facts.entries
    return list(range(design.facts.measurements)) if entries is None else entries


def drawn_records(jobs: Sequence[CountedJob], design: Design) -> list[str]:
    """All that the shots of these jobs drew, in order."""
    return bit_strings(_records(jobs, design, 0)[0])


def colliding(jobs: Sequence[CountedJob], design: Design) -> tuple[list[CountedJob], list[str]]:
    """The jobs without the shots whose record came up only once; and the other records, in order.

    With a long record that is a small part of the shots, and all that a mean by pairs needs.
    """
    width, variants = len(entries := _kept_entries(design)), max(len(j.variants) for j in jobs)
    if any(one.job.readings is None for one in jobs):  # no measurement is random
        return list(jobs), drawn_records(jobs, design)
    twice = []
    for variant in range(variants):
        cells = [_variant(one, variant) for one in jobs]
        keys = np.concatenate(
            [row_keys(bits[:, :width]).repeat(n.clip(max=2)) for _, bits, n in cells]
        )
        keys.sort()
        twice.append(np.unique(keys[1:][keys[1:] == keys[:-1]]))
    wanted, found, rows = np.unique(np.concatenate(twice)), [], list[np.ndarray]()
    for one in jobs:
        kept = [is_among(row_keys(bits[:, :width]), wanted) for _, bits, _ in one.variants]
        cells = [(p[k], b[k], n[k]) for (p, b, n), k in zip(one.variants, kept, strict=True)]
        found.append(one._replace(variants=cells))
        rows += (bits[:, :width] for _, bits, _ in cells)
    distinct = distinct_rows(np.concatenate(rows))[0]
    records = np.zeros((max(1, len(distinct)), design.facts.measurements), np.uint8)
    records[: len(distinct), entries] = distinct
    return found, bit_strings(records)


def _records(
    jobs: Sequence[CountedJob], design: Design, variant: int
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct records as bits[record, entry], and each cell's row of them."""
    entries, each = _kept_entries(design), []
    for one in jobs:
        point, bits, _ = _variant(one, variant)
        drawn = one.job.readings is not None
        each.append(
            bits[:, : len(entries)] if drawn else bits_of(one.job.records)[:, entries][point]
        )
    distinct, codes = distinct_rows(np.concatenate(each))
    records = np.zeros((len(distinct), design.facts.measurements), np.uint8)
    records[:, entries] = distinct
    return records, codes


def _variant(one: CountedJob, variant: int) -> Cells:
    return one.variants[variant if one.variants[1:] else 0]


def joined(
    jobs: Sequence[CountedJob],
    design: Design,
    estimates: Sequence[str],
    layouts: Sequence[Sequence[str]],
    rounds: int,
    variant: int = 0,
) -> Counts:
    """The jobs of one fold together, with no readout error undone yet.

    `estimates` are the records to estimate; or [""], for one estimate from all shots together.
    `layouts` and `rounds` are those of all the task's folds.
    """
    jobs = sorted(
        jobs, key=lambda j: (j.job.round, j.job.first, j.job.records[0], j.job.settings[0])
    )
    number, first = {record: i for i, record in enumerate(estimates)}, jobs[0].job
    sizes, width = [len(one.job.records) for one in jobs], len(first.qubits)
    cells = [_variant(one, variant) for one in jobs]
    starts = np.cumsum([0, *sizes])
    point = np.concatenate([own[0] + start for own, start in zip(cells, starts, strict=False)])
    bits = np.concatenate([own[1][:, own[1].shape[1] - width :] for own in cells])
    records, drawn = _records(jobs, design, variant)
    names = [""] * len(records) if list(estimates) == [""] else bit_strings(records)
    record = np.array([number.get(name, -1) for name in names], int)[drawn]
    order = np.argsort(record, kind="stable")[np.count_nonzero(record < 0) :]
    setting = np.concatenate([one.job.settings for one in jobs]).astype(int)
    retry = np.repeat([one.job.round - MEASURE for one in jobs], sizes)
    shots, prepared = np.repeat([one.shots for one in jobs], sizes), None
    if first.readings is None:  # a record that is no longer in the sample counts as never run
        prepared = np.array([number.get(name, -1) for one in jobs for name in one.job.records])
        shots, prepared = shots * (prepared >= 0), np.where(prepared < 0, len(estimates), prepared)
    return Counts(
        name=(design.seed, design.salt, design.task),
        fold=first.fold,
        seed=design.seed_for("analysis"),
        qubits=first.qubits,
        known=design.facts.known,
        size=len(estimates),
        settings=design.budget.settings,
        most_labels=rounds * design.budget.settings,
        setting=setting,
        label=retry * design.budget.settings + setting,
        bases=np.concatenate([one.job.bases for one in jobs]),
        shots=shots,
        prepared=prepared,
        layout=np.repeat([layouts.index(one.job.places) for one in jobs], sizes),
        undo=np.broadcast_to(np.eye(2), (len(layouts), width, 2, 2)),
        point=point[order],
        bits=bits[order],
        count=np.concatenate([own[2] for own in cells])[order],
        record=record[order],
        drawn=drawn[order],
        records=records,
    )
