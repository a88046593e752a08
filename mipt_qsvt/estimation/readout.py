"""A device's readout errors as its calibration measured them, and how well it did so."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import hadamard

from mipt_qsvt import mitigations
from mipt_qsvt.analysis.averages import Draws
from mipt_qsvt.analysis.uncertain import CALIBRATION, Source
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.progress import Progress
from mipt_qsvt.store.samples import CALIBRATE, Samples, bits_of

_LEAST_CONTRAST, _GOOD_CONTRAST = 0.5, 0.8  # 1 less the chances to misread a 0 and a 1
_PATTERNS = hadamard(4) / 2  # orthogonal ways to shift the rates of all record bits at once


class Readout:
    """From the task's own calibration, or from the one that it shares.

    A *place* is a qubit of the device, and its *rates* are its chances to misread a 0 and a 1.

    Attributes:
        seconds: Of the shared calibration's jobs.
        complete: Whether every place that the task reads now has been calibrated.
    """

    def __init__(self, stored: StoredTask, design: Design) -> None:
        shared = mitigations.of(design).shares_calibration
        owner = design.shared_calibration([], 0) if shared else design
        progress, counts = Progress(owner), defaultdict[str, np.ndarray](lambda: np.zeros((2, 2)))
        jobs = (job for folder in stored.folders for job in folder.samples(owner))
        for job in filter(progress.add, (job for job in jobs if job.round == CALIBRATE)):
            misread = (job.data != job.prepared[:, None]).sum(axis=1)
            for place, bits, wrong in zip(job.places, job.prepared.T, misread.T, strict=True):
                counts[place] += (
                    np.bincount(bits, wrong, 2),
                    np.bincount(bits, minlength=2) * job.data.shape[1],
                )
        self._name = owner.seed, owner.salt, owner.task
        self._rates, self._stderrs = dict[str, np.ndarray](), dict[str, np.ndarray]()
        for place, (wrong, shots) in counts.items():
            if shots.all():
                self._rates[place] = rates = wrong / shots
                self._stderrs[place] = np.sqrt(rates * (1 - rates) / shots)
        self.seconds = progress.seconds * shared
        self.complete = self.covers(design.placement.places)

    def covers(self, places: Iterable[str]) -> bool:
        return self._rates.keys() >= set(places)

    def bad(self, places: Iterable[str]) -> dict[str, np.ndarray]:
        """The rates of those whose readings say too little to be corrected."""
        poor = self.poor(places)
        return {place: rates for place, rates in poor.items() if 1 - rates.sum() < _LEAST_CONTRAST}

    def poor(self, places: Iterable[str]) -> dict[str, np.ndarray]:
        """The rates of those whose errors are too large to be extrapolated away."""
        known = sorted(self._rates.keys() & set(places))
        return {p: self._rates[p] for p in known if 1 - self._rates[p].sum() < _GOOD_CONTRAST}

    def undo(self, layouts: Sequence[Sequence[str]]) -> np.ndarray:
        """[layout, place, true bit, read bit], the inverse of each place's confusion."""
        every = [[_inverse(self._rates[place]) for place in places] for places in layouts]
        return np.reshape(every, (len(layouts), -1, 2, 2))

    def shifted_undo(self, layouts: Sequence[Sequence[str]]) -> Iterator[tuple[Source, np.ndarray]]:
        """For each place, `undo` with the one and with the other rate one standard error higher."""
        undo, names = self.undo(layouts), np.array(layouts)
        for place in np.unique(names).tolist():
            both = np.array([undo, undo])
            for shifted, inverse in zip(both, self._shifted_inverses(place), strict=True):
                shifted[names == place] = inverse
            yield self._source(place), both

    def _shifted_inverses(self, place: str) -> list[np.ndarray]:
        return [_inverse(self._rates[place] + shift) for shift in np.diag(self._stderrs[place])]

    def _source(self, name: str) -> Source:
        return Source(CALIBRATION, (self._name, name), shared=True)

    @property
    def misreading(self) -> Source:
        """Of the error that `further_errors` has from the calibration."""
        return self._source("the record's bits")

    def further_errors(self, place: str, times: int) -> np.ndarray:
        """[variant, bit]: the chance that a bit is wrong after it is misread `times` more.

        The first variant has the measured rates. In the others they are shifted by their standard
        errors, with signs that make the squared effects add up to the variance on average.
        """
        if place not in self._rates:
            return np.zeros((1 + len(_PATTERNS), 2))
        lot = zlib.crc32(place.encode())
        signs = _PATTERNS[:, 2 * (lot % 2) :][:, :2] * [(-1) ** (lot >> i & 1) for i in (1, 2)]
        rates = self._rates[place] + np.vstack([[0, 0], signs]) * self._stderrs[place]
        powers = np.linalg.matrix_power(np.array(list(map(_confusion, rates))), times)
        return 1 - np.diagonal(powers, axis1=1, axis2=2)

    def true_draws(self, draws: Draws, records: Sequence[str], jobs: Sequence[Samples]) -> Draws:
        """How often each of `records` was drawn before its bits were read, by inversion."""
        wanted, total = bits_of(records), np.zeros(len(records))
        scatter, shifts = [], defaultdict[Source, np.ndarray](lambda: np.zeros((2, len(records))))
        for job in jobs:
            seen = Counter(job.records)
            bits, counts = bits_of(list(seen)), np.array(list(seen.values()))
            pairs, inverse = {}, np.ones((len(records), len(seen)))
            for entry, place, inverted in job.holders:
                pairs[place] = np.ix_(wanted[:, entry] ^ inverted, bits[:, entry] ^ inverted)
                inverse *= _inverse(self._rates[place])[pairs[place]]
            total += inverse @ counts
            scatter.append((inverse * np.sqrt(counts)).T)
            for place, pair in pairs.items():
                old = _inverse(self._rates[place])
                changes = (new / np.where(old, old, 1) - 1 for new in self._shifted_inverses(place))
                shifts[self._source(place)] += [inverse * c[pair] @ counts for c in changes]
        if np.maximum(total, 0).sum() < 2:
            return draws
        every = {draws.source: np.vstack(scatter), **shifts}
        return replace(draws, counts=np.maximum(total, 1e-9), shifts=every)


def _confusion(rates: np.ndarray) -> np.ndarray:
    """[read bit, true bit]"""
    return np.array([[1 - rates[0], rates[1]], [rates[0], 1 - rates[1]]])


def _inverse(rates: np.ndarray) -> np.ndarray:
    return np.linalg.inv(_confusion(rates))
