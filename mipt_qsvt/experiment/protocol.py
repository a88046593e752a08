"""The two-stage protocol: what is left to run, given the samples so far.

Round 1 draws records. Round 2 prepares each record's state and measures it in random bases.
Later rounds repeat round 2 for records that have too few flagged shots. Those decisions read the
flags alone, never the data bits, so they add no bias. On a device, round 0 runs beside round 2
and measures the readout errors. Round -1 tries a circuit that the server may find too long.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, product

from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import StoredCircuit, Task
from mipt_qsvt.experiment.store.folder import RunFolder
from mipt_qsvt.experiment.store.samples import Receipt, Samples

_SHOTS_PER_JOB = 2**16  # the most that an interruption can cost, unless one setting has more
_MOST_SHOTS, _MOST_SECONDS = 1_500_000, 270  # within Quantum Engine's limits for a job
POINTS_PER_JOB = 1024
TRIAL, CALIBRATE, DRAW, MEASURE = -1, 0, 1, 2


@dataclass(frozen=True)
class Request:
    """One job, in the protocol's terms. `points` are (record, setting); round 1 has none.

    Round 0 has no record, and its setting's parity is the bit that every qubit is prepared in.
    """

    round: int
    points: tuple[tuple[str, int], ...]
    shots: int
    lowering: float = 1.0


class Progress:
    """What one task's samples add up to."""

    def __init__(self, spec: Spec, circuit: StoredCircuit) -> None:
        self._spec, self._circuit = spec, circuit
        self._deepens = spec.protocol.name == "two_stage" and not spec.inputs
        self.draws: Counter[str] = Counter()
        if circuit.only_record is not None:
            self.draws[circuit.only_record] = spec.sampling.records
        self._done: defaultdict[int, set[tuple[str, int]]] = defaultdict(set)
        self._calibrated: set[tuple[str, int]] = set()
        self._usable: defaultdict[int, Counter[str]] = defaultdict(Counter)

    @classmethod
    def resumed(
        cls, spec: Spec, task: Task, circuit: StoredCircuit, folder: RunFolder
    ) -> "Progress":
        """From the folder's samples. A damaged job is due again."""
        progress = cls(spec, circuit)
        for samples in folder.samples(task, circuit, repair=True):
            progress.add(samples.receipt())
        return progress

    def new(self, samples: Iterable[Samples]) -> Iterator[Samples]:
        """Adds each job, and passes on those that count."""
        return (job for job in samples if self.add(job.receipt()))

    def add(self, job: Receipt) -> bool:
        """Counts a job's shots, unless the same points were counted before."""
        if job.round == DRAW:
            if self.draws:
                return False
            self.draws.update(job.records)
            return True
        points = set(zip(job.records, job.settings, strict=True))
        if not points.isdisjoint(self._done[job.round]):
            return False
        self._done[job.round] |= points
        if job.round == CALIBRATE:
            self._calibrated.update(product(job.places, (setting % 2 for setting in job.settings)))
        self._usable[job.round].update(compress(job.records, job.usable))
        return True

    def pending(self) -> list[Request]:
        """The rest of the first unfinished round."""
        sampling = self._spec.sampling
        first = [] if self.draws else [Request(DRAW, (), sampling.records)]
        if self._circuit.needs_trial and not (self._done[TRIAL] or self._done[MEASURE]):
            record = self._circuit.only_record
            point = "0" * self._circuit.measurements if record is None else record, 0
            first.insert(0, Request(TRIAL, (point,), 2))
        if first:
            return first
        readout = self._calibration()
        due = sorted(self.draws)
        usable: Counter[str] = Counter()
        for retry in range(sampling.retries + 1):
            if requests := self._requests(retry, due):
                return readout + requests
            usable += self._usable[MEASURE + retry]
            due = [record for record in due if usable[record] < max(2, sampling.settings / 2)]
        return readout

    def uncovered(self, out: Sequence[Request]) -> tuple[list[int], list[Request]]:
        """Which of the jobs that are `out` are still wanted, and what is due beside them."""
        pending, kept = self.pending(), []
        open_ = {(r.round, point) for r in pending for point in r.points or [None]}
        for i, request in enumerate(out):
            if open_ >= (points := {(request.round, point) for point in request.points or [None]}):
                open_ -= points
                kept.append(i)
        rest = (
            replace(r, points=tuple(point for point in r.points if (r.round, point) in open_))
            for r in pending
        )
        return kept, [r for r in rest if r.points or (r.round, None) in open_]

    def _calibration(self) -> list[Request]:
        """Due again if the qubits have changed."""
        places, done = self._circuit.places, self._done[CALIBRATE]
        if not self._circuit.on_device or None not in self._circuit.known:
            return []
        points = [
            ("", max((setting + 2 for _, setting in done if setting % 2 == bit), default=bit))
            for bit in (0, 1)
            if not (done and self._calibrated.issuperset(product(places, [bit])))
        ]
        shots = self._spec.hardware.calibration_shots
        groups = [points] if 2 * shots <= self._most_shots() else [[point] for point in points]
        return [Request(CALIBRATE, tuple(group), shots) for group in groups if group]

    def _most_shots(self) -> int:
        per_setting, per_shot = self._circuit.rates
        return int(min(_MOST_SHOTS, (_MOST_SECONDS - 5 * per_setting) / (per_shot or 1e-9)))

    def _requests(self, retry: int, records: list[str]) -> list[Request]:
        sampling = self._spec.sampling
        # A retry doubles the degree, or the shots where the degree is fixed or would add noise.
        shots, lowering = sampling.shots, 4.0**-retry
        if self._circuit.degree is not None or self._circuit.on_device or not self._deepens:
            shots, lowering = max(shots, min(shots << retry, self._most_shots())), 1.0
        points = [(record, setting) for record in records for setting in range(sampling.settings)]
        per_setting, per_shot = self._circuit.rates
        in_time = int(_MOST_SECONDS / (per_setting + shots * per_shot or 1e-9))
        size = max(1, min(self._circuit.points_per_job, _SHOTS_PER_JOB // shots, in_time))
        if size > sampling.settings:
            size -= size % sampling.settings  # a record's settings share their preparation
        done = self._done[MEASURE + retry]
        chunks = (points[i : i + size] for i in range(0, len(points), size))
        missing = (tuple(point for point in chunk if point not in done) for chunk in chunks)
        return [Request(MEASURE + retry, chunk, shots, lowering) for chunk in missing if chunk]
