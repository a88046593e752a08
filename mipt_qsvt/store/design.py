"""A task with everything that its spec left open settled. It is all that later stages get."""

import hashlib
from typing import Any

from pydantic import Field

from mipt_qsvt.spec.sections import ObservableSection
from mipt_qsvt.spec.spec import Options, Spec
from mipt_qsvt.spec.tasks import Task, lineage

CALIBRATION = "readout"


class Design(Options):
    """The spec's options for one task, with `degree = "auto"` decided, and facts about its circuit.

    Attributes:
        point: The arguments of `brickwork`; empty for a circuit of the user's own.
        family_size: The circuits that share the error, or None if that is to be chosen.
        probes: How many of the last `qubits` only serve weak measurements.
        asked_later: Other observables that the stored shots are asked for. It is never stored.
        salt: Stands for a file's content, so that two files do not share their bases and shots.
        stamp: Marks the samples that belong to this circuit and these options.
        only_record: The record, when no measurement is random and so none need be drawn. It is
            empty when each shot draws its own.
        known: For each qubit that ends in a known state: a bit, and the entries of the record
            whose parity is added to it. Reference qubits come last.
        parts: Qubits with different numbers here are never entangled.
        labels: With a window, the entries of the record that are kept. The others are stored as 0.
        sides: With a window, each subsystem and the qubits that are read in its place.
        read: The number of qubits that are read, in each copy.
        chosen: The keys whose values were chosen for the error, and may grow.
        measured_records: How many of the drawn records are measured; None for all.
        first_settings: Those of the first run. Further ones draw their bases apart.
        folded: Whether each job also runs at three times the noise, for mitigation.
        forecast: The processor seconds that its first round should take, if that was sized.
        gates, degrees: Of the circuit that takes the data; its two-qubit gates on a device.
        layout: A text that draws it on the chip.
        problem: Why the jobs are unlikely to work, if they are.
        on_device: Whether the jobs are compiled for a device, and so meet its noise.
        points_per_job: The most that fit into a job's size.
        places: The device's qubits that are read, as "row_column".
        rates: The processor's seconds for a setting and for a shot.
        needs_trial: Whether the server may find the circuit too long.
    """

    task: str
    point: dict[str, Any]
    salt: str
    backend: str

    family_size: int | None = 1
    probes: int = 0
    asked_later: ObservableSection | None = Field(default=None, exclude=True)
    stamp: str = ""
    qubits: int = 0
    measurements: int = 0
    only_record: str | None = None
    known: list[list[int] | None] = Field(default=[])
    parts: list[int] = Field(default=[])
    labels: list[int] | None = None
    sides: list[list[list[int]]] = Field(default=[])
    read: int = 0
    chosen: list[str] = Field(default=[])
    measured_records: int | None = None
    first_settings: int = 0
    folded: bool = False
    forecast: float = 0.0
    gates: int = 0
    degrees: str = ""
    layout: str = ""
    problem: str = ""

    on_device: bool = False
    points_per_job: int = 1024
    places: list[str] = Field(default=[])
    rates: list[float] = Field(default=[0, 0])
    needs_trial: bool = False

    @classmethod
    def draft(cls, spec: Spec, task: Task, salt: str = "", backend: str = "") -> "Design":
        """Before anything is settled."""
        options = {name: getattr(spec, name) for name in Options.model_fields}
        if task.noise_scale is not None:
            options["hardware"] = spec.hardware.model_copy(
                update={"noise_scale": [task.noise_scale]}
            )
        return cls.model_construct(
            **options,
            family_size=task.family_size,
            task=task.name,
            point=dict(task.point),
            salt=salt,
            backend=backend,
        )

    @property
    def noise_scale(self) -> float:
        return (self.hardware.noise_scale or [1.0])[0]

    @property
    def system(self) -> list[int]:
        """The qubits of the pure state: the circuit's without its probes, then any references."""
        return [*range(self.qubits - self.probes), *range(self.qubits, len(self.known))]

    @property
    def asking(self) -> "Design":
        """With the observables that are to be estimated."""
        return self.changed(observable=self.asked_later) if self.asked_later else self

    @property
    def needs_no_job(self) -> bool:
        """No gate crosses a cut, so the answer is known."""
        return self.labels == [] and not self.read

    def calibration(self, places: list[str]) -> "Design":
        """The task that calibrates the readout for all folded ones at this noise scale."""
        task = CALIBRATION + "".join(self.task.partition("-noise")[1:])
        stamp = hashlib.sha256(
            repr((task, self.seed, self.salt, self.backend)).encode()
        ).hexdigest()
        return self.changed(task=task, stamp=stamp[:16], places=places, point={}, rates=[0, 0])

    def seed_for(self, *purpose: object) -> int:
        """From what the task is, never from its place in a list or the worker that runs it."""
        name = lineage(self.task) if purpose == ("circuit",) else self.task
        text = "/".join(map(str, (self.seed, name + self.salt, *purpose)))
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16])
