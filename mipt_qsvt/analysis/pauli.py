"""Purities and overlaps from measurements in products of X, Y and Z.

On n qubits, tr(rho sigma) is 2^-n times the sum of <P>_rho <P>_sigma over Pauli strings P. Every
pair of different shots whose settings both cover P estimates that product without bias.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mipt_qsvt.analysis.counts import AT_ONCE, Counts
from mipt_qsvt.analysis.uncertain import SHOTS, Part, Source, Uncertain

MOST_QUBITS, LEAST_SHOTS = 8, 16
BASES = np.array([[0, 0], [0.5, -0.5], [0.5, 0]], np.float32)  # Z, X, Y as (x, axis)
_SURE = 4.3  # standard deviations by which a string's shots must exceed one
_MOST_DRAWS = 256  # the cells' parts in an error are added up in this many groups
# The first 9 settings hold every pair of letters on any two of the first four qubits.
_COLUMNS = [[1], [1, 1], [1, 2, 1], [0, 1, 1, 1]]


def letters(qubits: int, settings: Sequence[int], rng: np.random.Generator) -> np.ndarray:
    """[setting, qubit]. The 3^n settings come in a fixed order, shifted at random on each qubit.

    So in any first few, all strings on the same qubits have the same, known chance to be covered.
    """
    code = np.triu(np.random.default_rng(0).integers(3, size=(MOST_QUBITS,) * 2), 1)
    code += np.eye(MOST_QUBITS, dtype=int)
    for j, column in enumerate(_COLUMNS):
        code[: j + 1, j] = column
    digits = np.array(settings)[:, None] // 3 ** np.arange(qubits) % 3
    return (digits @ code[:qubits, :qubits] + rng.integers(3, size=qubits)) % 3


@dataclass(frozen=True)
class _Strings:
    """The Pauli strings that were covered. A *plan* is a set of settings: the one that all records
    share, or a prepared record's own. A *support* is the qubits on which a string is not 1.

    Attributes:
        of: [plan, setting, support], the number of the string that is covered there.
        support: Each string's.
        shares: For each run, [plan, string]: the share of the plan's shots that cover it.
        totals: For each run, each plan's shots.
        complete: [plan, setting]: whether every run has it.
        repeats: [plan, string]: how many of those settings cover it.
        chance: [plan, string]: its chance to be among those that are covered.
    """

    of: np.ndarray
    support: np.ndarray
    shares: list[np.ndarray]
    totals: list[np.ndarray]
    complete: np.ndarray
    repeats: np.ndarray
    chance: np.ndarray


class _Sums(NamedTuple):
    """[record, string]: the shots that cover it, and the sums of their signs and squared signs."""

    shots: np.ndarray
    signs: np.ndarray
    squares: np.ndarray


def overlap(qubits: Sequence[int], first: Counts, second: Counts) -> Uncertain:
    """Of each record's states in two runs. With the same run twice it is the purity."""
    runs, columns = [first] if first is second else [first, second], first.columns(qubits)
    resolved = np.flatnonzero(first.flagged * (second.flagged - (first is second)) > 0)
    values = np.full(first.size, np.nan)
    values[resolved] = 2.0 ** -len(columns)
    if not columns or not len(resolved):
        return Uncertain(values)
    if (key := (*columns, *(run.fold for run in runs))) not in first.memo:
        first.memo[key] = _strings(columns, runs)
    strings, width = first.memo[key], min(_MOST_DRAWS, first.most_draws)
    size = first.size * first.errors
    left_out = 1 - strings.chance[resolved * (first.prepared is not None)].min()
    errors, from_pairs = np.zeros((len(runs), size, width)), np.zeros(size)
    from_choice = np.zeros((size, strings.of.shape[1] * (left_out > 0)))
    step = max(1, AT_ONCE // 4 // max(len(strings.support), strings.of[0].size))
    for records in (resolved[i : i + step] for i in range(0, len(resolved), step)):
        piece = _Piece(columns, runs, strings, records)
        values[records] += piece.terms.sum(axis=1)
        if first.errors:
            errors[:, records] = [piece.cell_errors(i, width) for i in range(len(runs))]
            from_pairs[records] = piece.pair_variances()
            from_choice[records] = piece.choice_errors() if from_choice.size else 0
    if not first.errors:
        return Uncertain(values)
    parts = _shot_parts(runs, errors, from_pairs, key)
    if from_choice.size:
        source = Source(SHOTS, (first.name, "choice of bases"), shared=first.prepared is None)
        # A scatter is known better when it is from much of what there is to choose from.
        parts[source] = Part(from_choice, max(1, from_choice.shape[1] - 1) / left_out)
    return Uncertain(values, parts)


def _shot_parts(
    runs: list[Counts], errors: np.ndarray, from_pairs: np.ndarray, key: object
) -> dict[Source, Part]:
    """Leaving out one shot at a time counts the noise of each pair twice, so once is taken off.

    What remains can fall below the pairs' own variance by chance. Such records rise to that, and
    the others make up for it.
    """
    jackknife, weights = (errors**2).sum(axis=(0, 2)), runs[0].flagged ** 2
    excess = jackknife - 2 * from_pairs
    positive = np.maximum(excess, 0)
    variances = from_pairs + positive * np.clip(weights @ excess / (weights @ positive or 1), 0, 1)
    errors *= np.sqrt(np.minimum(1, variances / np.maximum(jackknife, 1e-300)))[:, None]
    freedom = np.clip(runs[0].flagged - 1, 1, errors.shape[2])
    parts = {
        Source(SHOTS, (run.name, run.fold)): Part(own, freedom)
        for run, own in zip(runs, errors, strict=True)
    }
    missing = np.sqrt(np.maximum(variances - jackknife, 0))[:, None]
    return parts | {Source(SHOTS, (runs[0].name, key)): Part(missing, freedom)}


def _plans(counts: Counts) -> np.ndarray:
    return np.zeros(len(counts.shots), int) if counts.prepared is None else counts.prepared


def _strings(columns: list[int], runs: list[Counts]) -> _Strings:
    n, settings = len(columns), runs[0].settings
    plans = 1 if runs[0].prepared is None else runs[0].size + 1
    spelt, shots = np.ones((plans, settings, n), int), np.zeros((len(runs), plans, settings))
    for run, own in zip(runs, shots, strict=True):
        distances = np.abs(run.bases[:, columns, None] - BASES).sum(axis=-1)
        spelt[_plans(run), run.setting] = 1 + distances.argmin(axis=-1)
        np.add.at(own, (_plans(run), run.setting), run.shots)
    supports = np.arange(1, 2**n)[:, None] >> np.arange(n) & 1
    codes, of = np.unique((spelt * 4 ** np.arange(n)) @ supports.T, return_inverse=True)
    of, support = of.reshape(plans, settings, -1), np.zeros(len(codes), int)
    support[of] = np.arange(len(supports))

    def by_string(weights: np.ndarray) -> np.ndarray:
        keys = (np.arange(plans)[:, None, None] * len(codes) + of).ravel()
        found = np.bincount(keys, weights.repeat(len(supports)), plans * len(codes))
        return found.reshape(plans, -1)

    totals, complete = shots.sum(axis=2), shots.min(axis=0) > 0
    shares = [by_string(own / np.maximum(own.sum(axis=1, keepdims=True), 1)) for own in shots]
    repeats = by_string(complete)
    distinct = (repeats > 0) @ np.eye(len(supports))[support]
    chance = (distinct / 3.0 ** supports.sum(axis=1))[:, support]
    return _Strings(of, support, shares, list(totals), complete, repeats, chance)


class _Piece:
    """Some records, few enough for arrays [record, string]."""

    def __init__(
        self, columns: list[int], runs: list[Counts], strings: _Strings, records: np.ndarray
    ) -> None:
        self._columns, self._runs, self._strings, self._records = columns, runs, strings, records
        self._plan = 0 * records if runs[0].prepared is None else records
        self._same, self._chance = len(runs) == 1, strings.chance[self._plan]
        self._sums = [self._summed(run) for run in runs]
        self._flagged = [run.flagged[records, None] for run in runs]
        self._sure, pairs = self._pairs()
        weights = (strings.repeats[self._plan] > 0) / np.maximum(self._chance, 1e-300)
        self._scale = weights / 2 ** len(columns) / np.where(pairs > 0, pairs, np.inf)
        ours, theirs = self._sums[0], self._sums[-1]
        self.terms = self._scale * (ours.signs * theirs.signs - self._same * ours.squares)

    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Where a string is sure to have pairs, and the number of pairs to divide its sum by.

        That is the pairs which it has, if it is sure to have some. Otherwise it is those which it
        should have, so that a string without any does no harm.
        """
        sure, expected, strings = np.ones(1, bool), 1.0, self._strings
        for flagged, shares, totals in zip(
            self._flagged, strings.shares, strings.totals, strict=True
        ):
            share, total = shares[self._plan], totals[self._plan, None]
            mean = flagged * share
            sure = sure & (
                mean - 1 > _SURE * np.sqrt(mean * abs(1 - share) * (1 - flagged / total))
            )
            expected = expected * mean
        if self._same:
            expected = expected * (flagged - 1) * (share * total - 1) / (total - 1)
        found = self._sums[0].shots * (self._sums[-1].shots - self._same)
        return sure, np.where(sure, found, expected)

    def _cells(
        self, run: Counts
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Some cells at a time: their indices and their records' places in this piece; and by
        [cell, support], the place in an array [record, string] and the corrected sign.
        """
        start, stop = np.searchsorted(run.record, [self._records[0], self._records[-1] + 1])
        every = start + np.flatnonzero(np.isin(run.record[start:stop], self._records))
        step, tables = max(1, AT_ONCE >> len(self._columns)), [1, -1] @ run.undo
        for cells in (every[i : i + step] for i in range(0, len(every), step)):
            place, point = np.searchsorted(self._records, run.record[cells]), run.point[cells]
            signs = np.ones((len(cells), 1))
            for column in self._columns:
                sign = tables[run.layout[point], column, run.bits[cells, column]]
                signs = np.hstack([signs, signs * sign[:, None]])
            string = self._strings.of[self._plan[place], run.setting[point]]
            yield cells, place, place[:, None] * self._chance.shape[1] + string, signs[:, 1:]

    def _summed(self, run: Counts) -> _Sums:
        sums = np.zeros((3, self._chance.size))
        for cells, _, keys, signs in self._cells(run):
            terms = np.broadcast_to(run.count[cells, None], keys.shape)
            for total in sums:
                total += np.bincount(keys.ravel(), terms.ravel(), len(total))
                terms = terms * signs
        return _Sums(*sums.reshape(3, *self._chance.shape))

    def cell_errors(self, which: int, width: int) -> np.ndarray:
        """[record, group]: by how much the value moves when a shot of one run is left out.

        The cells are added up in `width` groups with random signs, which keeps every variance and
        covariance on average. A string that was covered only by chance has the rest of its noise in
        `choice_errors`.
        """
        run, own, other = self._runs[which], self._sums[which], self._sums[-1 - which]
        factor, flagged = (1 + self._same) * np.sqrt(self._chance), self._flagged[which]
        slope, centre = factor * self._scale, factor * self.terms
        if_covered = np.where(self._sure, centre / np.maximum(own.shots, 1), 0)
        # With few shots, a term is too noisy to stand for its own mean.
        always = (centre * ~self._sure * (flagged >= LEAST_SHOTS) / flagged).sum(axis=1)
        if "signs" not in run.memo:
            rng = np.random.default_rng([run.seed, run.fold])
            run.memo["signs"] = rng.choice([-1, 1], len(run.count)) * np.sqrt(run.count)
        errors = np.zeros(len(self._records) * width)
        for cells, place, keys, signs in self._cells(run):
            partners = other.signs.take(keys) - self._same * signs
            moved = (slope.take(keys) * signs * partners - if_covered.take(keys)).sum(axis=1)
            moved = (moved - always[place]) * run.memo["signs"][cells]
            errors += np.bincount(place * width + cells % width, moved, len(errors))
        return errors.reshape(-1, width)

    def pair_variances(self) -> np.ndarray:
        """The variance that is left if every <P> is 0."""
        ours, theirs = (
            own.squares - self._sure * own.signs**2 / np.maximum(own.shots, 1)
            for own in (self._sums[0], self._sums[-1])
        )
        distinct = 2 - 2 / np.maximum(self._sums[0].shots, 1) if self._same else 1
        return (self._chance * self._scale**2 * ours * theirs * distinct).sum(axis=1)

    def choice_errors(self) -> np.ndarray:
        """[record, setting]: the error from the strings that no setting covers."""
        strings, plan = self._strings, self._plan
        onto = np.eye(strings.of.shape[2])[strings.support]
        distinct = ((strings.repeats[plan] > 0) @ onto)[:, strings.support]
        apart = self.terms - (self.terms @ onto)[:, strings.support] / np.maximum(distinct, 1)
        apart *= np.sqrt(np.maximum(1 - self._chance, 0) * distinct / np.maximum(distinct - 1, 1))
        apart /= np.sqrt(np.maximum(strings.repeats[plan], 1))
        each = apart[np.arange(len(plan))[:, None, None], strings.of[plan]]
        return each.sum(axis=2) * strings.complete[plan]
