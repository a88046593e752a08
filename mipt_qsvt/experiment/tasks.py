"""A task is one circuit at one parameter point."""

import hashlib
from dataclasses import dataclass
from itertools import product
from typing import Any

from mipt_qsvt.experiment.spec import Spec


@dataclass(frozen=True)
class Task:
    """`point` holds the arguments of `brickwork`, and is empty for a circuit from a file."""

    point: tuple[tuple[str, Any], ...]
    realization: int

    @property
    def name(self) -> str:
        if not self.point:
            return "circuit"
        family = "q{qubits}-d{depth}-p{rate!r}-{bricks}-{boundary}".format(**dict(self.point))
        return f"{family}-{self.realization}"

    def seed(self, spec: Spec, *purpose: object) -> int:
        """From what the task is, never from its place in a list or the worker that runs it."""
        text = "/".join(map(str, (spec.seed, self.name, *purpose)))
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16])


@dataclass(frozen=True)
class Circuit:
    """A task's circuit, with what the protocol and the analysis need to know without Cirq.

    Attributes:
        json: The circuit as Cirq JSON.
        only_record: The record, when no measurement is random and so none need be drawn.
        degree: The spec's, or the recommended one. None leaves it to delta.
        points_per_job: The most that fit into a job's size.
        on_device: Whether the jobs are compiled for a device, and so meet its noise.
        stamp: Marks the samples that belong to this circuit and these options.
    """

    json: str
    qubits: int
    measurements: int
    only_record: str | None
    degree: int | None
    points_per_job: int
    on_device: bool
    stamp: str


def tasks(spec: Spec) -> list[Task]:
    sweep = spec.circuit.sweep
    return [
        Task(tuple(zip(sweep, values, strict=True)), realization)
        for values in product(*sweep.values())
        for realization in range(spec.circuit.realizations if sweep else 1)
    ]
