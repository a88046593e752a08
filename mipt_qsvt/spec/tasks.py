"""A task is one circuit at one parameter point."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

from mipt_qsvt.circuits import bricks
from mipt_qsvt.errors import InputError
from mipt_qsvt.spec.joining import rounded
from mipt_qsvt.spec.sections import OwnCircuit
from mipt_qsvt.spec.spec import Options, Spec
from mipt_qsvt.spec.values import EVERY_CUT

PILOT_CIRCUITS = 16


@dataclass(frozen=True)
class Task:
    """
    Attributes:
        point: The arguments of `brickwork`. It is empty for any circuit of the user's own.
        own: The entry of `circuits` that it runs.
        follows: Whether its circuit is the beginning of the deeper ones in its sweep.
        family_size: The circuits at its point, or None if `error` chooses that.
    """

    point: tuple[tuple[str, Any], ...]
    realization: int
    noise_scale: float | None = None
    own: OwnCircuit | None = field(default=None, compare=False)
    follows: bool = False
    family_size: int | None = 1

    @cached_property
    def name(self) -> str:
        return self.circuit + ("" if self.noise_scale is None else f"-noise{self.noise_scale!r}")

    @property
    def first(self) -> "Task":
        """Of its family."""
        return replace(self, realization=0)

    @property
    def labels(self) -> tuple[tuple[str, Any], ...]:
        """What tells its row of the summary from the others."""
        own = self.own.labels.items() if self.own else ()
        return (*own, *_labels(self.point, self.noise_scale))

    @property
    def circuit(self) -> str:
        """The name of its circuit, which is the same at every noise scale."""
        if not self.point:
            return self.own.name if self.own else "circuit"
        point = dict(self.point)
        point |= {"bricks": bricks.file_name(point["bricks"]), "time": "t" if self.follows else "d"}
        family = "q{qubits}-{time}{depth}-p{rate!r}-{bricks}-{boundary}-{ending}".format(**point)
        strength = f"-strength{point['strength']!r}" if point.get("strength", 1) != 1 else ""
        scramble = f"-scramble{point['scramble']}" if point.get("scramble") else ""
        family = family.removesuffix("-measured") + scramble + "-fixed" * ("fixed_count" in point)
        return f"{family}-{self.realization}{strength}{'-reset' * ('reset' in point)}"

    @property
    def qubits(self) -> int | None:
        """None for a circuit file."""
        return self.own.qubits if self.own else dict(self.point).get("qubits")


@lru_cache  # a family has thousands of tasks
def _labels(
    point: tuple[tuple[str, Any], ...], noise_scale: float | None
) -> tuple[tuple[str, Any], ...]:
    swept = point if noise_scale is None else (*point, ("noise_scale", noise_scale))
    return tuple((key, _label(key, value)) for key, value in swept)


def _label(key: str, value: Any) -> Any:
    """A task's name keeps the number as it was given, because its seeds follow from that."""
    if key == "bricks":
        return bricks.label(value)
    return float(rounded(value)) if isinstance(value, float) else value


def lineage(name: str) -> str:
    """What is left of a task's name without all that leaves its random gates as they are."""
    return re.sub(r"-t\d+|-(strength|reset|noise).*", "", name)


def tasks(spec: Spec, counts: Mapping[str, int] | None = None) -> list[Task]:
    """`counts` has the realizations that have been chosen, by the name of each point's first."""
    scales: list[Any] = spec.hardware.noise_scale or [None]
    if spec.circuit.circuits:
        return _of_own(spec.circuit.circuits, scales)
    sweep, points = spec.circuit.sweep, set()
    for values in product(*sweep.values()):
        point = dict(zip(sweep, values, strict=True))
        for key in ("depth", "scramble"):
            if isinstance(layers := point.get(key), str):
                point[key] = math.ceil(float(layers.removesuffix("L")) * point["qubits"])
        points.add(tuple(point.items()))
    size = 1 if not sweep else None if spec.left_open("circuit") else spec.circuit.realizations
    firsts = (
        Task(point, 0, scale, follows=bool(spec.circuit.same_circuits), family_size=size)
        for point, scale in product(sorted(points), scales)
    )
    return [
        Task(first.point, i, first.noise_scale, None, first.follows, size)
        for first in firsts
        for i in range(max((counts or {}).get(first.name, 0), size or PILOT_CIRCUITS))
    ]


def _of_own(circuits: list[OwnCircuit], scales: list[Any]) -> list[Task]:
    families = defaultdict[tuple[Any, ...], list[OwnCircuit]](list)
    for own in circuits:
        families[tuple(own.labels.values())].append(own)
    return [
        Task((), i, scale, own, family_size=len(families[labels]))
        for labels, scale in product(sorted(families), scales)
        for i, own in enumerate(families[labels])
    ]


def check_sizes(spec: Options, circuits: Iterable[OwnCircuit]) -> None:
    """A subsystem that follows from a circuit's size must be the same throughout its family."""
    asked, first = spec.observable, dict[tuple[Any, ...], OwnCircuit]()
    if asked.subsystems or asked.subsystem not in (None, EVERY_CUT) or spec.teleportation:
        return
    for own in circuits:
        if (other := first.setdefault(tuple(own.labels.values()), own)).qubits != own.qubits:
            another = " of another folder" * (other.source == own.source)
            raise InputError(
                f"{other.source} has {other.qubits} qubits and {own.source}{another} has "
                f"{own.qubits}, but "
                "they are in one family. Label the circuits by their size, in a CSV file or a "
                "DataFrame, or set observable.subsystem"
            )


def with_sources(spec: Spec, text: str) -> str:
    """`text`, in which the name of each own circuit is followed by its file and its labels."""

    def told(match: re.Match[str]) -> str:
        own = next((own for own in spec.circuit.circuits or () if own.name == match[1]), None)
        about = [own.source, *(f"{k} = {v}" for k, v in own.labels.items())] if own else []
        return f"{match[0]} ({', '.join(about)})" if about else match[0]

    return re.sub(r"(own-[0-9a-f]{16})(-noise[\w.+-]+)?", told, text)


@contextmanager
def naming_sources(spec: Spec) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(with_sources(spec, str(error))) from None
