"""The sections of a spec, and what each key may hold."""

import difflib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from mipt_qsvt.errors import brief
from mipt_qsvt.qsvt.options import refusal
from mipt_qsvt.spec import values
from mipt_qsvt.spec.joining import joined_rows
from mipt_qsvt.spec.values import (
    MAX_TASKS,
    MOST_SHOTS,
    Degree,
    Place,
    Position,
    Several,
    Spelt,
    Sweep,
)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {brief(repr(key))}; {_suggestion(str(key), cls)}")
        return data


class OwnCircuit(Section):
    """One of `circuits`, once it has been read. A run folder stores all but `row` and `text`."""

    name: str = Field(pattern=r"^own-[0-9a-f]+$")  # from its content and its labels as given
    labels: dict[str, int | float | str]
    source: str
    qubits: int
    row: str = Field(default="", exclude=True)  # where it is listed
    text: str | None = Field(default=None, exclude=True, repr=False)


_OWN_WEAK = ". docs/spec.md shows how to write a weak measurement into a circuit"


class CircuitSection(Section):
    file: str | None = None
    circuits: list[OwnCircuit] | None = Field(default=None, min_length=1, max_length=MAX_TASKS)
    qubits: Sweep[Annotated[int, Field(ge=2, le=200)]] | None = None
    depth: Sweep[Annotated[int | str, BeforeValidator(values.depth)]] | None = None
    rate: Sweep[Annotated[float, Field(ge=0, le=1)]] | None = None
    bricks: Annotated[Sweep[str], BeforeValidator(values.bricks)] = ["haar"]
    boundary: Sweep[Annotated[Literal["open", "periodic"], Spelt]] = ["open"]
    ending: Sweep[Annotated[Literal["measured", "bulk"], Spelt]] = ["measured"]
    strength: Sweep[Annotated[float, Field(ge=0, le=1)]] | None = None
    scramble: Sweep[Annotated[int | str, BeforeValidator(values.scramble)]] | None = None
    fixed_count: bool | None = None
    reset: bool | None = None
    same_circuits: bool | None = None
    realizations: int = Field(default=10, ge=1)

    @field_validator("circuits")
    @classmethod
    def _join_labels(cls, circuits: list[OwnCircuit] | None) -> list[OwnCircuit] | None:
        """It is done here so that it applies to a folder's stored spec as well."""
        if circuits is None:
            return None
        rows = joined_rows([own.labels for own in circuits])
        return [
            own.model_copy(update={"labels": labels})
            for own, labels in zip(circuits, rows, strict=True)
        ]

    @model_validator(mode="after")
    def _file_or_family(self) -> Self:
        if own := "file" if self.file is not None else "circuits" * bool(self.circuits):
            if extra := sorted(self.model_fields_set - {own}):
                given = "a file" if own == "file" else own
                other = "a family" if extra[0] != "circuits" else extra[0]
                weak = _OWN_WEAK * ("strength" in extra)
                raise ValueError(
                    f"give {given} or {other}, not both: remove {', '.join(extra)}{weak}"
                )
            return self
        if missing := [name for name in ("qubits", "depth", "rate") if getattr(self, name) is None]:
            raise ValueError(
                f"give a file, circuits, or qubits, depth and rate: {missing[0]} is missing"
            )
        if self.fixed_count and self.same_circuits:
            raise ValueError(
                "with fixed_count a deeper circuit has its measurements elsewhere; remove it, or "
                "same_circuits"
            )
        tasks = self.realizations
        for listed in self.sweep.values():
            tasks *= len(listed)
        if tasks > MAX_TASKS:
            raise ValueError(f"the sweep has {tasks:,} circuits; the limit is {MAX_TASKS:,}")
        return self

    @property
    def sweep(self) -> dict[str, list[Any]]:
        names = ("qubits", "depth", "rate", "bricks", "boundary", "ending", "strength", "scramble")
        lists = {name: getattr(self, name) for name in names if self.qubits and getattr(self, name)}
        return lists | {name: [True] for name in ("fixed_count", "reset") if getattr(self, name)}


class ObservableSection(Section):
    subsystem: Annotated[list[int] | str | None, BeforeValidator(values.subsystem)] = None
    subsystems: Annotated[list[Sweep[Position]], Field(min_length=1, max_length=16)] | None = None
    names: Several[Annotated[str, Spelt, AfterValidator(values.observable)]] = ["purity"]
    paulis: Several[Annotated[str, AfterValidator(values.pauli)]] = Field(
        default=[], max_length=256
    )
    pauli_moments: Sweep[Annotated[int, Field(ge=1, le=4)]] = [2]
    window: bool | None = None
    operator: Annotated[list[Any], BeforeValidator(values.hermitian)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _in_order(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and data.get("operator") is not None:
            given = values.as_list(
                data.get("subsystem") or values.as_list(data.get("subsystems") or [[]])[0]
            )
            if all(type(qubit) is int for qubit in given) and given != sorted(given):
                raise ValueError("an operator acts on its subsystem in rising order; list it so")
        return data

    @model_validator(mode="after")
    def _something(self) -> Self:
        if self.subsystem and self.subsystems:
            raise ValueError("give subsystem or subsystems, not both")
        values.once([tuple(region) for region in self.subsystems or ()])
        if not (self.names or self.paulis or self.operator):
            raise ValueError("names is empty, and there are no paulis and no operator")
        for name in self.names:
            key = "paulis" if name.startswith("pauli") else "operator" * (name == "operator")
            if key and not getattr(self, key):
                raise ValueError(f"{name} needs the key {key}")
        return self


class ProtocolSection(Section):
    name: Annotated[str, Spelt] = "two_stage"
    readout: Annotated[Literal["random", "bell"], Spelt] = "random"
    target_error: float = Field(default=0.02, gt=0)


class SamplingSection(Section):
    records: int = Field(default=200, ge=1, le=MOST_SHOTS)
    settings: int = Field(default=64, ge=2, le=100_000)
    shots: int = Field(default=256, ge=2, le=MOST_SHOTS)
    retries: int = Field(default=3, ge=0, le=8)
    error: float | None = Field(default=None, ge=1e-4, lt=1)
    bases: Annotated[Literal["pauli", "random"], Spelt] | None = None
    max_seconds: float | None = Field(default=None, gt=0)


class AmplificationSection(Section):
    p_star: float | None = Field(default=None, gt=0, le=1)
    delta: float = Field(default=0.05, gt=0, lt=1)
    degree: Annotated[int | Literal["auto"] | None, BeforeValidator(values.odd)] = None
    encoding: Literal["swap", "cnot", "counter"] = "swap"
    sequence: Literal["optimal", "sign"] = "optimal"
    split: Annotated[bool | Literal["nested"], BeforeValidator(values.split)] = True
    largest_group: int | None = Field(default=None, ge=1)

    def refusal(self, split: object) -> str:
        return refusal(split, self.p_star, self.sequence, self.largest_group)

    @model_validator(mode="after")
    def _go_together(self) -> Self:
        if reason := self.refusal(self.split):
            raise ValueError(reason)
        return self


class _Polynomial(Section):
    p_star: float | None = Field(default=None, gt=0, le=1)
    delta: float = Field(default=0.01, gt=0, lt=1)
    headroom: float = Field(default=0.9, gt=0, le=1)
    degree: Degree = None


class MixedSection(_Polynomial):
    qubits: Annotated[list[int] | str, BeforeValidator(values.inputs)]
    purified: bool = False


class TeleportationSection(_Polynomial):
    message: Sweep[Position]
    method: Literal["pseudoinverse", "petz", "yoshida-kitaev"] = "pseudoinverse"
    erased: Several[Position] = []
    p_max: float = Field(default=1.0, gt=0, le=1)


class HardwareSection(Section):
    exclude: list[Place] = []
    chain: list[Place] | None = None
    decoupling: Literal["none", "xy4", "xx", "yy"] = "none"
    calibration_shots: int = Field(default=10_000, ge=100, le=MOST_SHOTS)
    noise_scale: Sweep[Annotated[float, Field(ge=0, le=100)]] | None = None
    job_seconds: float | None = Field(default=None, ge=0)
    setting_seconds: float | None = Field(default=None, ge=0)
    shot_seconds: float | None = Field(default=None, ge=0)


SECTIONS: dict[str, type[Section]] = {
    "circuit": CircuitSection,
    "observable": ObservableSection,
    "protocol": ProtocolSection,
    "sampling": SamplingSection,
    "amplification": AmplificationSection,
    "hardware": HardwareSection,
    "mixed": MixedSection,
    "teleportation": TeleportationSection,
}


def _suggestion(key: str, section: type[BaseModel]) -> str:
    if close := difflib.get_close_matches(key.lower(), section.model_fields, 1, 0.8):
        return f"did you mean {close[0]!r}?"
    for name, other in SECTIONS.items():
        if key in other.model_fields:
            return f"it belongs under [{name}]"
    if key == "seed":
        return "it belongs at the top, before any section"
    if close := difflib.get_close_matches(key.lower(), section.model_fields, 1):
        return f"did you mean {close[0]!r}?"
    return f"the keys are {', '.join(section.model_fields)}"
