"""A task is one circuit at one parameter point."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from mipt_qsvt.spec.spec import Spec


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


def tasks(spec: Spec) -> list[Task]:
    sweep, points = spec.circuit.sweep, set()
    for values in product(*sweep.values()):
        point = dict(zip(sweep, values, strict=True))
        if isinstance(depth := point.get("depth"), str):
            point["depth"] = int(depth.removesuffix("L")) * point["qubits"]
        points.add(tuple(point.items()))
    count = spec.circuit.realizations if sweep else 1
    scales: list[Any] = spec.hardware.noise_scale or [None]
    return [
        Task(point, i, scale) for point in sorted(points) for scale in scales for i in range(count)
    ]
