"""A task's options before and after everything that its spec left open is settled."""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, Self

from pydantic import Field

from mipt_qsvt.analysis.observables import COLLISION
from mipt_qsvt.errors import InputError
from mipt_qsvt.spec.observables import Size
from mipt_qsvt.spec.sections import Section
from mipt_qsvt.spec.spec import Options, Spec
from mipt_qsvt.spec.tasks import Task, lineage
from mipt_qsvt.spec.values import MIDDLE, MOST_SHOTS

CALIBRATION = "readout"  # the task that calibrates the readout for the others


class Draft(Options):
    """The spec's options for one task. The exact backend needs no more than this.

    Attributes:
        point: The arguments of `brickwork`; empty for a circuit of the user's own.
        salt: Stands for a file's content, so that two files do not share their bases and shots.
        family_size: The circuits that share the error, or None if that is to be chosen.
    """

    task: str
    point: dict[str, Any]
    salt: str
    backend: str
    family_size: int | None = 1

    @classmethod
    def of(cls, spec: Spec, task: Task, salt: str = "", backend: str = "") -> Self:
        options = {name: getattr(spec, name) for name in Options.model_fields}
        if task.noise_scale is not None:
            options["hardware"] = spec.hardware.model_copy(
                update={"noise_scale": [task.noise_scale]}
            )
        if spec.mixed and spec.mixed.qubits == MIDDLE:
            if task.qubits is None:
                raise InputError(
                    f'mixed.qubits: "{MIDDLE}" is for a family or for `circuits`; for a `file`, '
                    "give the qubit's number"
                )
            options["mixed"] = spec.mixed.model_copy(update={"qubits": [task.qubits // 2]})
        return cls.model_construct(
            **options,
            family_size=task.family_size,
            task=task.name,
            point=dict(task.point),
            salt=salt,
            backend=backend,
        )

    @classmethod
    def each(cls, spec: Spec, tasks: Iterable[Task], salt: str, backend: str) -> Iterator[Self]:
        """`of` for each task, but quicker: those of one family differ only in their names."""
        for _, family in groupby(
            tasks, lambda t: (t.point, t.own and t.qubits, t.noise_scale, t.family_size)
        ):
            one, *others = family
            yield (first := cls.of(spec, one, salt, backend))
            yield from (first.model_copy(update={"task": task.name}) for task in others)

    @property
    def noise_scale(self) -> float:
        return (self.hardware.noise_scale or [1.0])[0]

    def seed_for(self, *purpose: object) -> int:
        """From what the task is, never from its place in a list or the worker that runs it."""
        name = lineage(self.task) if purpose == ("circuit",) else self.task
        text = "/".join(map(str, (self.seed, name + self.salt, *purpose)))
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16])


class Facts(Section):
    """What analysis must know of the circuit that runs. They never change.

    Attributes:
        probes: How many of the last `qubits` only serve weak measurements.
        only_record: The record, when no measurement is random and so none need be drawn. It is
            empty when each shot draws its own.
        known: For each qubit that ends in a known state: a bit, and the entries of the record
            whose parity is added to it. Reference qubits come last.
        parts: Qubits with different numbers here are never entangled.
        entries: With a window, the entries of the record that are kept. The others are stored as 0.
        sides: With a window, each subsystem and the qubits that are read in its place.
        read: The number of qubits that are read, in each copy.
    """

    qubits: int
    measurements: int
    known: list[list[int] | None]
    parts: list[int]
    only_record: str | None
    probes: int = 0
    entries: list[int] | None = None
    sides: list[list[list[int]]] = Field(default=[])
    read: int = 0

    @property
    def size(self) -> Size:
        return Size(self.qubits, self.probes)

    @property
    def system(self) -> list[int]:
        """The qubits of the pure state: the circuit's without its probes, then any references."""
        return [*range(self.size.system), *range(self.qubits, len(self.known))]

    @property
    def needs_no_job(self) -> bool:
        """No gate crosses a cut, so the answer is known."""
        return self.entries == [] and not self.read


class Budget(Section):
    """How much to run. It only grows, and what is due is this less what is stored.

    Attributes:
        free: The counts that were chosen for the error, and so may grow.
        measured_records: How many of the drawn records are measured; None for all.
        first_settings: Those of the first run. Further ones draw their bases apart.
        forecast: The processor seconds that the first round should take, if that was sized.
    """

    records: int
    settings: int
    shots: int
    calibration_shots: int
    free: list[str] = Field(default=[])
    measured_records: int | None = None
    first_settings: int = 0
    forecast: float = 0.0

    @classmethod
    def asked(cls, options: Options) -> Self:
        """The spec's counts, or their defaults."""
        return cls(
            **options.sampling.model_dump(include={"records", "settings", "shots"}),
            calibration_shots=options.hardware.calibration_shots,
            free=[*options.left_open("sampling"), *options.left_open("hardware")],
        )


class Placement(Section):
    """Where the jobs run on a device. It changes only if the device does.

    Attributes:
        places: The device's qubits that are read, as "row_column".
        rates: The processor's seconds for a setting and for a shot.
        points_per_job: The most that fit into a job's size.
        needs_trial: Whether the server may find the circuit too long.
        gates: The two-qubit gates of the circuit that takes the data.
        fidelity: Of that circuit, as the device's calibration forecasts it; 0 if unknown.
        folds_partly: Whether folding leaves some of its entangler's coherent errors as they are.
        layout: A text that draws it on the chip.
    """

    places: list[str] = Field(default=[])
    rates: list[float] = Field(default=[0, 0])
    points_per_job: int = 1024
    needs_trial: bool = False
    gates: int = 0
    fidelity: float = 0.0
    folds_partly: bool = False
    layout: str = ""


class Design(Draft):
    """A draft with every choice made. It is stored, and it is all that later stages get.

    The choices of protocol, readout, bases and degree stand in the spec's own sections. The counts
    that those sections hold are what was asked for; what runs is the `budget`.

    Attributes:
        stamp: Marks the samples that belong to this circuit and these options.
        mitigation: The name of its kind; empty if the jobs meet no device, and so no noise.
        degrees: Of the amplification in the circuit that takes the data.
        problem: Why the jobs are unlikely to work, if they are.
    """

    stamp: str
    facts: Facts
    budget: Budget
    mitigation: str = ""
    placement: Placement = Placement()
    degrees: str = ""
    problem: str = ""

    @property
    def on_device(self) -> bool:
        return bool(self.mitigation)

    @property
    def highest_degree(self) -> int:
        return max(map(int, self.degrees.split()), default=1)

    @property
    def most_shots(self) -> int:
        """That are chosen for a setting. A mean by pairs holds far less of each in memory."""
        return MOST_SHOTS * (10 if self.observable.names == [COLLISION] else 1)

    @property
    def is_calibration(self) -> bool:
        return self.task.startswith(CALIBRATION)

    def shared_calibration(self, places: list[str], shots: int) -> "Design":
        """The task that calibrates the readout for all that share one at this noise scale."""
        task = CALIBRATION + "".join(self.task.partition("-noise")[1:])
        stamp = hashlib.sha256(repr((task, self.seed, self.salt, self.backend)).encode())
        return self.changed(
            task=task,
            stamp=stamp.hexdigest()[:16],
            point={},
            placement=Placement(places=places),
            budget={"calibration_shots": shots},
        )
