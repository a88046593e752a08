"""A task is one circuit at one parameter point."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from mipt_qsvt.spec.spec import Spec

PILOT_CIRCUITS = 16


@dataclass(frozen=True)
class Task:
    """`point` holds the arguments of `brickwork`, and is empty for a circuit from a file."""

    point: tuple[tuple[str, Any], ...]
    realization: int
    noise_scale: float | None = None

    @property
    def name(self) -> str:
        return self.circuit + ("" if self.noise_scale is None else f"-noise{self.noise_scale!r}")

    @property
    def labels(self) -> tuple[tuple[str, Any], ...]:
        """What tells its row of the summary from the others."""
        return self.point + (
            () if self.noise_scale is None else (("noise_scale", self.noise_scale),)
        )

    @property
    def circuit(self) -> str:
        """The name of its circuit, which is the same at every noise scale."""
        if not self.point:
            return "circuit"
        family = "q{qubits}-d{depth}-p{rate!r}-{bricks}-{boundary}-{ending}"
        return f"{family.format(**dict(self.point)).removesuffix('-measured')}-{self.realization}"


def tasks(spec: Spec, counts: Mapping[str, int] | None = None) -> list[Task]:
    """`counts` has the realizations that have been chosen, by the name of each point's first."""
    sweep, points = spec.circuit.sweep, set()
    for values in product(*sweep.values()):
        point = dict(zip(sweep, values, strict=True))
        if isinstance(depth := point.get("depth"), str):
            point["depth"] = int(depth.removesuffix("L")) * point["qubits"]
        points.add(tuple(point.items()))
    count = PILOT_CIRCUITS if spec.left_open("circuit") else spec.circuit.realizations
    scales: list[Any] = spec.hardware.noise_scale or [None]
    firsts = (Task(point, 0, scale) for point in sorted(points) for scale in scales)
    return [
        replace(first, realization=i)
        for first in firsts
        for i in range((counts or {}).get(first.name, count) if sweep else 1)
    ]
