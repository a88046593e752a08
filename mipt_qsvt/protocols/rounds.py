"""What a task's samples add up to, and the jobs that its rounds still lack.

Round 1 draws records, and round 2 takes the data. Later rounds repeat round 2 for records that have
too few flagged shots. Those decisions read the flags alone, never the data bits, so they add no
bias. On a device, round 0 runs beside round 2 and measures the readout errors, and round -1 tries a
circuit that the server may find too long.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress, product

from mipt_qsvt.store.design import Design
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.samples import CALIBRATE, DRAW, MEASURE, TRIAL, Samples

_SHOTS_PER_JOB = 2**16  # the most that an interruption can cost, unless one setting has more
_MOST_SHOTS, _MOST_SECONDS = 1_500_000, 270  # within Quantum Engine's limits for a job


class Progress:
    def __init__(self, design: Design, samples: Iterable[Samples] = ()) -> None:
        self.design = design
        self.draws: Counter[str] = Counter()
        if design.only_record is not None:
            self.draws[design.only_record] = design.sampling.records
        self._done: defaultdict[int, set[tuple[str, int]]] = defaultdict(set)
        self._calibrated: set[tuple[str, int]] = set()
        self._usable: defaultdict[int, Counter[str]] = defaultdict(Counter)
        for job in samples:
            self.add(job)

    def add(self, job: Samples) -> bool:
        """Counts a job's shots, unless the same points were counted before."""
        if job.round == DRAW:
            if self.draws:
                return False
            self.draws.update(job.records)
            return True
        points = set(zip(job.records, job.settings.tolist(), strict=True))
        if not points.isdisjoint(self._done[job.round]):
            return False
        self._done[job.round] |= points
        if job.round == CALIBRATE:
            self._calibrated.update(product(job.places, (setting % 2 for _, setting in points)))
        self._usable[job.round].update(compress(job.records, job.flagged.sum(axis=1) > 1))
        return True

    def trial(self, example: Request) -> list[Request]:
        wanted = self.design.needs_trial and not (self._done[TRIAL] or self._done[MEASURE])
        return [Request(TRIAL, example.points, 2)] if wanted else []

    def calibration(self) -> list[Request]:
        """Due again if the qubits have changed."""
        design, done = self.design, self._done[CALIBRATE]
        if not design.on_device or None not in design.known:
            return []
        points = [
            ("", max((setting + 2 for _, setting in done if setting % 2 == bit), default=bit))
            for bit in (0, 1)
            if not (done and self._calibrated.issuperset(product(design.places, [bit])))
        ]
        shots = design.hardware.calibration_shots
        groups = [points] if 2 * shots <= self._most_shots() else [[point] for point in points]
        return [Request(CALIBRATE, tuple(group), shots) for group in groups if group]

    def measurements(self, records: Sequence[str], *, deepen: bool = False) -> list[Request]:
        """With the calibration. A retry doubles the shots, or with `deepen` the degree."""
        sampling, usable = self.design.sampling, Counter[str]()
        for retry in range(sampling.retries + 1):
            shots = max(sampling.shots, min(sampling.shots << retry, self._most_shots()))
            size = (sampling.shots, 4.0**-retry) if deepen else (shots, 1.0)
            if requests := list(self._jobs(MEASURE + retry, records, *size)):
                return self.calibration() + requests
            usable += self._usable[MEASURE + retry]
            records = [r for r in records if usable[r] < max(2, sampling.settings / 2)]
        return self.calibration()

    def _most_shots(self) -> int:
        per_setting, per_shot = self.design.rates
        return int(min(_MOST_SHOTS, (_MOST_SECONDS - 5 * per_setting) / (per_shot or 1e-9)))

    def _jobs(
        self, round_: int, records: Sequence[str], shots: int, lowering: float
    ) -> Iterator[Request]:
        settings, (per_setting, per_shot) = self.design.sampling.settings, self.design.rates
        in_time = int(_MOST_SECONDS / (per_setting + shots * per_shot or 1e-9))
        size = max(1, min(self.design.points_per_job, _SHOTS_PER_JOB // shots, in_time))
        if size > settings:
            size -= size % settings  # a record's settings share their preparation
        points, done = list(product(records, range(settings))), self._done[round_]
        for i in range(0, len(points), size):
            if missing := tuple(point for point in points[i : i + size] if point not in done):
                yield Request(round_, missing, shots, lowering)


def uncovered(due: Sequence[Request], out: Sequence[Request]) -> tuple[list[int], list[Request]]:
    """Which of the jobs that are `out` are still wanted, and what is due beside them."""
    open_, kept = {(r.round, point) for r in due for point in r.points or [None]}, []
    for i, request in enumerate(out):
        if open_ >= (points := {(request.round, point) for point in request.points or [None]}):
            open_ -= points
            kept.append(i)
    rest = (replace(r, points=tuple(p for p in r.points if (r.round, p) in open_)) for r in due)
    return kept, [r for r in rest if r.points or (r.round, None) in open_]
