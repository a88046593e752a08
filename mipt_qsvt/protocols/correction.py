"""A device's readout errors as measured, and what they do to shots."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mipt_qsvt.analysis import mitigation
from mipt_qsvt.protocols.rounds import Progress
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.samples import CALIBRATE, Samples


class Readout:
    """From the task's own calibration, or from the one that folded tasks share.

    Attributes:
        error: The calibration's own, which no number of settings reduces.
        seconds: Of the shared jobs.
    """

    def __init__(self, stored: StoredTask, design: Design) -> None:
        self.error = 0.0
        counts: defaultdict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, 2)))
        owner = design.calibration([]) if design.folded else design
        progress = Progress(owner)
        jobs = (job for folder in stored.folders for job in folder.samples(owner))
        for job in filter(progress.add, (job for job in jobs if job.round == CALIBRATE)):
            for setting, bits in zip(job.settings, job.data, strict=True):
                for place, read in zip(job.places, bits.T, strict=True):
                    counts[place][setting % 2] += np.bincount(read, minlength=2)
        self.seconds = progress.seconds * design.folded
        self._counts = {place: n for place, n in counts.items() if n.any(axis=1).all()}
        self._undo = {place: mitigation.readout(n) for place, n in self._counts.items()}
        self.complete = self._undo.keys() >= set(design.places)

    def undo(self, places: Sequence[str]) -> np.ndarray | None:
        """[place, true bit, read bit]. None if these were never calibrated, though others were."""
        if not self._undo.keys() >= set(places):
            return None if self._undo else np.full((len(places), 2, 2), np.nan)
        self.error = max(self.error, math.sqrt(sum(self._undo[place][1] for place in places)))
        return np.reshape([self._undo[place][0] for place in places], (-1, 2, 2))

    def tripled(self, job: Samples) -> Samples:
        """With the bits of the record and the flag misread twice more, as a fold cannot do."""
        rng, flag = np.random.default_rng(int(job.job, 16)), job.flag.copy()
        readings = None if job.readings is None else job.readings.copy()
        columns = [(flag[..., i], place, 0) for i, place in enumerate(job.flag_places)]
        if readings is not None:
            columns += ((readings[..., entry], *rest) for entry, *rest in job.holders)  # type: ignore[misc]
        for bits, place, inverted in columns:
            if place in self._counts:
                confusion = self._counts[place] / self._counts[place].sum(axis=1, keepdims=True)
                wrong = 1 - np.diag(confusion @ confusion)
                bits ^= rng.random(bits.shape) < wrong[bits ^ inverted]
        return replace(job, flag=flag, readings=readings)

    def true_draws(self, jobs: Iterable[Samples], records: Sequence[str]) -> np.ndarray:
        """How often each of `records` was drawn before the readout, or 0 for what is less."""
        wanted, total = _bits(records), np.zeros(len(records))
        for job in jobs:
            seen = Counter(job.records)
            bits, factors = _bits(list(seen)), np.ones((len(records), len(seen)))
            for entry, place, inverted in job.holders:
                undo = self._undo[place][0] if place in self._undo else np.eye(2)
                factors *= undo[np.ix_(wanted[:, entry] ^ inverted, bits[:, entry] ^ inverted)]
            total += factors @ list(seen.values())
        return np.maximum(total, 0)


def _bits(records: Sequence[str]) -> np.ndarray:
    return np.frombuffer("".join(records).encode(), np.uint8).reshape(len(records), -1) - ord("0")
