"""The two-stage protocol: what is left to run, given the samples so far.

Round 1 draws records. Round 2 prepares each record's state and measures it in random bases.
Later rounds repeat round 2 for records that have too few flagged shots. Those decisions read the
flags alone, never the data bits, so they add no bias. On a device, round 0 runs beside round 2
and measures the readout errors.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress

from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import StoredCircuit, Task
from mipt_qsvt.experiment.store.folder import RunFolder
from mipt_qsvt.experiment.store.samples import Receipt, Samples

_SHOTS_PER_JOB = 2**16  # the most that an interruption can cost, unless one setting has more
_MOST_SHOTS = 5_000_000  # Quantum Engine's limit for a job
POINTS_PER_JOB = 1024
CALIBRATE, DRAW, MEASURE = 0, 1, 2


@dataclass(frozen=True)
class Request:
    """One job, in the protocol's terms. `points` are (record, setting); round 1 has none.

    Round 0 has no record, and its setting is the bit that every qubit is prepared in.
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
        self._usable[job.round].update(compress(job.records, job.usable))
        return True

    def pending(self) -> list[Request]:
        """The rest of the first unfinished round."""
        sampling = self._spec.sampling
        if not self.draws:
            return [Request(DRAW, (), sampling.records)]
        readout = []
        if self._circuit.on_device and None in self._circuit.known and not self._done[CALIBRATE]:
            readout = [
                Request(CALIBRATE, (("", 0), ("", 1)), self._spec.hardware.calibration_shots)
            ]
        due = sorted(self.draws)
        usable: Counter[str] = Counter()
        for retry in range(sampling.retries + 1):
            if requests := self._requests(retry, due):
                return readout + requests
            usable += self._usable[MEASURE + retry]
            due = [record for record in due if usable[record] < max(2, sampling.settings / 2)]
        return readout

    def _requests(self, retry: int, records: list[str]) -> list[Request]:
        sampling = self._spec.sampling
        # A retry doubles the degree, or the shots where the degree is fixed or would add noise.
        shots, lowering = sampling.shots, 4.0**-retry
        if self._circuit.degree is not None or self._circuit.on_device or not self._deepens:
            shots, lowering = min(sampling.shots << retry, _MOST_SHOTS), 1.0
        points = [(record, setting) for record in records for setting in range(sampling.settings)]
        size = min(self._circuit.points_per_job, max(1, _SHOTS_PER_JOB // shots))
        if size > sampling.settings:
            size -= size % sampling.settings  # a record's settings share their preparation
        done = self._done[MEASURE + retry]
        chunks = (points[i : i + size] for i in range(0, len(points), size))
        missing = (tuple(point for point in chunk if point not in done) for chunk in chunks)
        return [Request(MEASURE + retry, chunk, shots, lowering) for chunk in missing if chunk]
