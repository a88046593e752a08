"""What a task's samples add up to."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import compress

from mipt_qsvt.store import upgrade
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.job_info import DRAWS, Point
from mipt_qsvt.store.samples import CALIBRATE, DRAW, Samples


class Progress:
    """
    Attributes:
        draws: How often each record has been drawn in the round that draws them.
        calibrated: The calibration's shots, for each of the device's qubits and prepared bit.
        usable: For each round, the points that have two flagged shots or more.
    """

    def __init__(self, design: Design, samples: Iterable[Samples] = ()) -> None:
        self.design, self.seconds = design, 0.0
        self.draws, self.calibrated = Counter[str](), Counter[tuple[str, int]]()
        if design.facts.only_record is not None:
            self.draws[design.facts.only_record] = design.budget.records
        self.usable = defaultdict[int, set[Point]](set)
        # By round and fold: the shots that each point has, as (first, beyond the last).
        self._done = defaultdict[tuple[int, int], dict[Point, list[tuple[int, int]]]](dict)
        for job in samples:
            self.add(job)

    def add(self, job: Samples) -> bool:
        """Counts a job's shots, unless the same ones were counted before."""
        points = list(zip(job.records, job.settings.tolist(), strict=True))
        shots = job.data.shape[1]
        if job.round == DRAW:
            points, shots = [DRAWS], len(points)
        done, end = self._done[job.round, job.fold], job.first + shots
        if any(a < end and job.first < b for point in points for a, b in done.get(point, ())):
            return False
        for point in points:
            done.setdefault(point, []).append((job.first, end))
        self.seconds += upgrade.seconds(
            job.seconds, len(points), shots, self.design.placement.rates
        )
        if job.round == DRAW:
            self.draws.update(job.records)
        elif job.round == CALIBRATE:
            for bits in job.prepared.tolist():
                self.calibrated.update(dict.fromkeys(zip(job.places, bits, strict=True), shots))
        elif job.fold == 1:
            self.usable[job.round].update(compress(points, job.flagged.sum(axis=1) > 1))
        return True

    def points(self, round_: int, fold: int = 1) -> Iterable[Point]:
        """Those that have any shots."""
        return self._done[round_, fold].keys()

    def gaps(self, round_: int, fold: int, point: Point, shots: int) -> Iterator[range]:
        """The stretches that a point lacks of its first `shots`."""
        reached = 0
        for first, end in [*sorted(self._done[round_, fold].get(point, ())), (shots, shots)]:
            yield range(reached, min(first, shots))
            reached = end

    def sample(self) -> dict[str, float]:
        """The drawn records to measure, each with the chance that it had to be among them.

        A record's priority is its draws over a uniform number of its own, and the highest are
        taken. So the likely ones are certain, and a larger sample holds every smaller one.
        """
        size = self.design.budget.measured_records
        if size is None or len(self.draws) <= size:
            return dict.fromkeys(sorted(self.draws), 1.0)
        priority = {
            r: n / (1 - self.design.seed_for("priority", r) / 2**128) for r, n in self.draws.items()
        }
        *taken, next_ = sorted(priority, key=priority.__getitem__, reverse=True)[: size + 1]
        return {record: min(1, self.draws[record] / priority[next_]) for record in sorted(taken)}
