"""The experiment as its author writes it."""

import difflib
import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.experiment.text import read_text

MAX_TASKS = 100_000

T = TypeVar("T")


def _as_list(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _distinct(values: list[T]) -> list[T]:
    if len(set(values)) < len(values):
        raise ValueError("lists a value twice")
    return sorted(values)  # type: ignore[type-var]


def _spelling(value: Any) -> Any:
    return value.lower().replace("-", "_") if isinstance(value, str) else value


def _row_and_column(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"a qubit is [row, column], not {brief(repr(value))}")
    return list(value)


Sweep = Annotated[
    list[T], BeforeValidator(_as_list), Field(min_length=1), AfterValidator(_distinct)
]
Bricks = Annotated[Literal["haar", "cz", "syc", "sqrt_iswap"], BeforeValidator(_spelling)]
Place = Annotated[list[int], BeforeValidator(_row_and_column)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {brief(repr(key))}; {_suggestion(str(key), cls)}")
        return data


class CircuitSection(_Section):
    file: str | None = None
    qubits: Sweep[Annotated[int, Field(ge=2, le=200)]] | None = None
    depth: Sweep[Annotated[int, Field(ge=1, le=1000)]] | None = None
    rate: Sweep[Annotated[float, Field(ge=0, le=1)]] | None = None
    bricks: Sweep[Bricks] = ["haar"]
    boundary: Sweep[Literal["open", "periodic"]] = ["open"]
    realizations: int = Field(default=10, ge=1)

    @model_validator(mode="after")
    def _file_or_family(self) -> Self:
        if self.file is not None:
            if extra := sorted(self.model_fields_set - {"file"}):
                raise ValueError(f"give a file or a family, not both: remove {', '.join(extra)}")
            return self
        if missing := [name for name in ("qubits", "depth", "rate") if getattr(self, name) is None]:
            raise ValueError(f"give a file, or qubits, depth and rate: {missing[0]} is missing")
        tasks = self.realizations
        for values in self.sweep.values():
            tasks *= len(values)
        if tasks > MAX_TASKS:
            raise ValueError(f"the sweep has {tasks:,} circuits; the limit is {MAX_TASKS:,}")
        return self

    @property
    def sweep(self) -> dict[str, list[Any]]:
        names = () if self.file is not None else ("qubits", "depth", "rate", "bricks", "boundary")
        return {name: getattr(self, name) for name in names}


class ObservableSection(_Section):
    subsystem: Sweep[Annotated[int, Field(ge=0)]] | None = None


class SamplingSection(_Section):
    records: int = Field(default=200, ge=1, le=1_000_000)
    settings: int = Field(default=64, ge=2, le=100_000)
    shots: int = Field(default=256, ge=2, le=1_000_000)
    retries: int = Field(default=3, ge=0, le=8)


class AmplificationSection(_Section):
    p_star: float | None = Field(default=None, gt=0, le=1)
    delta: float = Field(default=0.05, gt=0, lt=1)
    degree: int | Literal["auto"] | None = None
    encoding: Literal["swap", "cnot", "counter"] = "swap"
    sequence: Literal["optimal"] = "optimal"
    split: bool = True

    @field_validator("degree", mode="before")
    @classmethod
    def _odd(cls, degree: Any) -> Any:
        if degree not in (None, "auto") and not (
            type(degree) is int and degree % 2 and 0 < degree <= 100_001
        ):
            raise ValueError(f'must be odd, from 1 to 100001, or "auto", not {brief(repr(degree))}')
        return degree


class HardwareSection(_Section):
    exclude: list[Place] = []
    chain: list[Place] | None = None
    decoupling: Literal["none", "xy4", "xx", "yy"] = "none"
    calibration_shots: int = Field(default=10_000, ge=100, le=1_000_000)


class Spec(_Section):
    seed: int = Field(default=0, ge=0)
    circuit: CircuitSection
    observable: ObservableSection = ObservableSection()
    sampling: SamplingSection = SamplingSection()
    amplification: AmplificationSection = AmplificationSection()
    hardware: HardwareSection = HardwareSection()

    def with_degree(self, degree: int | None) -> Self:
        options = self.amplification.model_copy(update={"degree": degree})
        return self.model_copy(update={"amplification": options})

    def to_dict(self) -> dict[str, Any]:
        """Every default spelt out, so that a later release reads the same experiment."""
        data = self.model_dump(exclude_none=True)
        if self.circuit.file is not None:
            data["circuit"] = {"file": self.circuit.file}
        return data

    def subsystem(self, qubits: int) -> list[int]:
        chosen = self.observable.subsystem or list(range(max(1, qubits // 2)))
        if chosen[-1] >= qubits:
            raise InputError(
                f"observable.subsystem: qubit {chosen[-1]} is outside a circuit of {qubits} "
                f"qubits, numbered 0 to {qubits - 1}"
            )
        return chosen


SpecLike = str | Path | Mapping[str, Any]


def load(source: SpecLike) -> tuple[Spec, Path]:
    """The spec, and the folder that its file names are relative to."""
    if isinstance(source, Mapping):
        return parse(_plain(source), "spec"), Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a spec is a TOML file or a dict, not {type(source).__name__}")
    path = Path(source)
    try:
        data = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {brief(error)}") from None
    return parse(data, str(path)), path.parent


def _plain(value: Any) -> Any:
    """Python's own types for numpy's numbers and arrays, tuples, paths and GridQubits."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if hasattr(value, "row") and hasattr(value, "col"):
        return [value.row, value.col]
    if hasattr(value, "tolist"):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def parse(data: Mapping[str, Any], name: str) -> Spec:
    try:
        return Spec.model_validate(dict(data))
    except ValidationError as error:
        problem = error.errors()[0]
    field = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    elif problem["type"] in ("missing", "model_type"):
        cause = f"the spec needs a [{field}] section"
    else:
        cause = f"{problem['msg'].removeprefix('Input ')}, not {brief(repr(problem['input']))}"
    raise InputError(": ".join(filter(None, (name, field, cause))))


def differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key in sorted(old.keys() | new.keys()):
        before, after = old.get(key), new.get(key)
        if isinstance(before, Mapping) and isinstance(after, Mapping):
            yield from differences(before, after, f"{prefix}{key}.")
        elif before != after:
            was, now = ("not set" if value is None else brief(value) for value in (before, after))
            yield f"{prefix}{key}: {was} in the folder, {now} now"


def _suggestion(key: str, section: type[BaseModel]) -> str:
    for name, field in Spec.model_fields.items():
        if key in getattr(field.annotation, "model_fields", ()):
            return f"it belongs under [{name}]"
    if key == "seed":
        return "it belongs at the top, before any section"
    if close := difflib.get_close_matches(key.lower(), section.model_fields, 1):
        return f"did you mean {close[0]!r}?"
    return f"the keys are {', '.join(section.model_fields)}"
