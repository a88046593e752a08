"""What a task's samples add up to, and the jobs that its rounds still lack.

Round 1 draws records, and round 2 takes the data. Later rounds repeat round 2 for records that have
too few flagged shots. Those decisions read the flags alone, never the data bits, so they add no
bias. On a device, round 0 runs beside round 2 and measures the readout errors, and round -1 tries a
circuit that the server may find too long.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress, groupby, product

from mipt_qsvt.store.design import Design
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.samples import CALIBRATE, DRAW, MEASURE, TRIAL, Samples

_SHOTS_PER_JOB = 2**16  # the most that an interruption can cost, unless one setting has more
_MOST_SHOTS, _MOST_SECONDS = 1_500_000, 270  # within Quantum Engine's limits for a job


Point = tuple[str, int]
_DRAWS = "", 0  # the round that draws records has one point


class Progress:
    def __init__(self, design: Design, samples: Iterable[Samples] = ()) -> None:
        self.design, self.seconds = design, 0.0
        self.draws: Counter[str] = Counter()
        if design.only_record is not None:
            self.draws[design.only_record] = design.sampling.records
        # By round and fold: the shots that each point has, as (first, beyond the last).
        self._done: defaultdict[tuple[int, int], dict[Point, list[tuple[int, int]]]] = defaultdict(
            dict
        )
        self._calibrated: set[tuple[str, int]] = set()
        self._usable: defaultdict[int, set[Point]] = defaultdict(set)
        for job in samples:
            self.add(job)

    def add(self, job: Samples) -> bool:
        """Counts a job's shots, unless the same ones were counted before."""
        points, shots = (
            list(zip(job.records, job.settings.tolist(), strict=True)),
            job.data.shape[1],
        )
        if job.round == DRAW:
            points, shots = [_DRAWS], len(points)
        done, end = self._done[job.round, job.fold], job.first + shots
        if any(a < end and job.first < b for point in points for a, b in done.get(point, ())):
            return False
        for point in points:
            done.setdefault(point, []).append((job.first, end))
        per_setting, per_shot = self.design.rates
        older = 1.5 + max(5, len(points)) * per_setting + len(points) * shots * per_shot
        self.seconds += job.seconds if job.seconds >= 0 else older if per_shot else math.nan
        if job.round == DRAW:
            self.draws.update(job.records)
        elif job.round == CALIBRATE:
            self._calibrated.update(product(job.places, (setting % 2 for _, setting in points)))
        elif job.fold == 1:
            self._usable[job.round].update(compress(points, job.flagged.sum(axis=1) > 1))
        return True

    def trial(self, example: Request) -> list[Request]:
        wanted = self.design.needs_trial and not (
            self._done[TRIAL, example.fold] or self._done[MEASURE, 1]
        )
        return [replace(example, round=TRIAL, shots=2)] if wanted else []

    def drawing(self) -> list[Request]:
        if self.design.only_record is not None:
            return []
        gaps = self._gaps(DRAW, 1, _DRAWS, self.design.sampling.records)
        return [Request(DRAW, (), shots, first=first) for first, shots in gaps]

    def sample(self) -> dict[str, float]:
        """The drawn records to measure, each with the chance that it had to be among them.

        A record's priority is its draws over a uniform number of its own, and the highest are
        taken. So the likely ones are certain, and a larger sample holds every smaller one.
        """
        size = self.design.measured_records
        if size is None or len(self.draws) <= size:
            return dict.fromkeys(sorted(self.draws), 1.0)
        priority = {
            r: n / (1 - self.design.seed_for("priority", r) / 2**128) for r, n in self.draws.items()
        }
        *taken, next_ = sorted(priority, key=priority.__getitem__, reverse=True)[: size + 1]
        return {record: min(1, self.draws[record] / priority[next_]) for record in sorted(taken)}

    def calibration(self) -> list[Request]:
        """Due again if the qubits have changed."""
        design, done = self.design, self._done[CALIBRATE, 1]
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
        design, usable = self.design, Counter[str]()
        own = design.on_device and not design.folded and None in design.known
        sampling, calibration = design.sampling, self.calibration() if own else []
        for retry in range(sampling.retries + 1):
            shots = max(sampling.shots, min(sampling.shots << retry, self._most_shots()))
            shots, lowering = (sampling.shots, 4.0**-retry) if deepen else (shots, 1.0)
            requests = list(self._jobs(Request(MEASURE + retry, (), shots, lowering), records))
            if design.folded:  # its estimate has less weight in the result
                noisier = Request(MEASURE + retry, (), max(min(16, shots), shots // 2), fold=3)
                requests += self._jobs(noisier, records)
            if requests:
                return calibration + requests
            usable.update(record for record, _ in self._usable[MEASURE + retry])
            records = [r for r in records if usable[r] < max(2, sampling.settings / 2)]
        return calibration

    def _most_shots(self) -> int:
        per_setting, per_shot = self.design.rates
        return int(min(_MOST_SHOTS, (_MOST_SECONDS - 5 * per_setting) / (per_shot or 1e-9)))

    def _gaps(self, round_: int, fold: int, point: Point, shots: int) -> Iterator[tuple[int, int]]:
        """The first and the number of each stretch of shots that is missing, and fits a job."""
        reached, most = 0, max(self._most_shots(), 1)
        for first, end in [*sorted(self._done[round_, fold].get(point, ())), (shots, shots)]:
            stop = min(first, shots)
            yield from ((i, min(most, stop - i)) for i in range(reached, stop, most))
            reached = end

    def _jobs(self, every: Request, records: Sequence[str]) -> Iterator[Request]:
        design, missing = self.design, defaultdict[tuple[int, int], dict[int, Point]](dict)
        settings, (per_setting, per_shot) = design.sampling.settings, design.rates
        for i, point in enumerate(product(records, range(settings))):
            for gap in self._gaps(every.round, every.fold, point, every.shots):
                missing[gap][i] = point
        # Each job has its price on a processor, so there a run that is sized has few.
        most = _MOST_SHOTS if design.on_device and design.sampling.error else _SHOTS_PER_JOB
        for (first, shots), points in missing.items():
            in_time = int(_MOST_SECONDS / (per_setting + shots * per_shot or 1e-9))
            size = max(1, min(design.points_per_job, most // shots, in_time))
            if size > settings:
                size -= size % settings  # a record's settings share their preparation
            # By their places among all, so that a resumed run makes the jobs of an unbroken one.
            for _, some in groupby(points, key=lambda i: i // size):
                yield replace(
                    every, points=tuple(points[i] for i in some), shots=shots, first=first
                )


def uncovered(due: Sequence[Request], out: Sequence[Request]) -> tuple[list[int], list[Request]]:
    """Which of the jobs that are `out` are still wanted, and what is due beside them."""

    def keys(request: Request) -> list[tuple[int, int, int, Point]]:
        return [(request.round, request.fold, request.first, p) for p in request.points or [_DRAWS]]

    open_, kept = {key for request in due for key in keys(request)}, []
    for i, request in enumerate(out):
        if open_.issuperset(keys(request)):
            open_.difference_update(keys(request))
            kept.append(i)
    rest = ((r, tuple(key[-1] for key in keys(r) if key in open_)) for r in due)
    return kept, [replace(r, points=points) if r.points else r for r, points in rest if points]
