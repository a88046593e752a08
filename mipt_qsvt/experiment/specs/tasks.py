"""A task is one circuit at one parameter point."""

import hashlib
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from mipt_qsvt.experiment.specs.spec import Spec


@dataclass(frozen=True)
class Task:
    """`point` holds the arguments of `brickwork`, and is empty for a circuit from a file.

    `salt` stands for a file's content, so that two files do not share their bases and shots.
    """

    point: tuple[tuple[str, Any], ...]
    realization: int
    salt: str = ""

    @property
    def name(self) -> str:
        if not self.point:
            return "circuit"
        family = "q{qubits}-d{depth}-p{rate!r}-{bricks}-{boundary}-{ending}"
        return f"{family.format(**dict(self.point)).removesuffix('-measured')}-{self.realization}"

    def seed(self, spec: Spec, *purpose: object) -> int:
        """From what the task is, never from its place in a list or the worker that runs it."""
        text = "/".join(map(str, (spec.seed, self.name + self.salt, *purpose)))
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16])


@dataclass(frozen=True)
class StoredCircuit:
    """A task's circuit, with what the protocol and the analysis need to know without Cirq.

    Attributes:
        json: The circuit as Cirq JSON.
        only_record: The record, when no measurement is random and so none need be drawn. It is
            empty when each shot draws its own.
        degree: The spec's, or the recommended one. None leaves it to delta.
        points_per_job: The most that fit into a job's size.
        on_device: Whether the jobs are compiled for a device, and so meet its noise.
        stamp: Marks the samples that belong to this circuit and these options.
        known: For each qubit that ends in a known state: a bit, and the entries of the record
            whose parity is added to it. Reference qubits come last.
        parts: Qubits with different numbers here are never entangled.
        problem: Why the jobs are unlikely to work, if they are.
        places: The device's qubits that are read, as "row_column".
        rates: The processor's seconds for a setting and for a shot.
        needs_trial: Whether the server may find the circuit too long.
    """

    json: str
    qubits: int
    measurements: int
    only_record: str | None
    degree: int | None
    points_per_job: int
    on_device: bool
    stamp: str
    known: list[list[int] | None]
    parts: list[int]
    problem: str
    places: list[str] = field(default_factory=list)
    rates: list[float] = field(default_factory=lambda: [0, 0])
    needs_trial: bool = False


def tasks(spec: Spec, salt: str = "") -> list[Task]:
    sweep, points = spec.circuit.sweep, set()
    for values in product(*sweep.values()):
        point = dict(zip(sweep, values, strict=True))
        if isinstance(depth := point.get("depth"), str):
            point["depth"] = int(depth.removesuffix("L")) * point["qubits"]
        points.add(tuple(point.items()))
    count = spec.circuit.realizations if sweep else 1
    return [
        Task(point, realization, salt) for point in sorted(points) for realization in range(count)
    ]
