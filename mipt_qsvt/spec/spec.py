"""The experiment as its author writes it."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import Field, ValidationError

from mipt_qsvt.analysis.observables import COLLISION
from mipt_qsvt.errors import InputError, brief, prefixed
from mipt_qsvt.spec import sections
from mipt_qsvt.spec.text import read_text
from mipt_qsvt.spec.values import REFERENCE

# With `error`, these are chosen if they are left out.
CHOSEN = {
    "sampling": ("records", "settings", "shots"),
    "hardware": ("calibration_shots",),
    "protocol": ("readout",),
    "amplification": ("split",),
    "circuit": ("realizations",),
}


class Options(sections.Section):
    """What a spec says about each of its circuits."""

    seed: int = Field(default=0, ge=0)
    observable: sections.ObservableSection = sections.ObservableSection()
    protocol: sections.ProtocolSection = sections.ProtocolSection()
    sampling: sections.SamplingSection = sections.SamplingSection()
    amplification: sections.AmplificationSection = sections.AmplificationSection()
    hardware: sections.HardwareSection = sections.HardwareSection()
    mixed: sections.MixedSection | None = None
    teleportation: sections.TeleportationSection | None = None

    @property
    def inputs(self) -> tuple[int, ...]:
        """The qubits that start maximally mixed."""
        if self.teleportation:
            return tuple(self.teleportation.message)
        qubits = self.mixed.qubits if self.mixed else []
        assert isinstance(qubits, list), "only a task knows its middle"
        return tuple(qubits)

    @property
    def windowed(self) -> bool:
        given = self.observable.window
        return (self.sampling.error is not None or self.reads_little) if given is None else given

    @property
    def reads_little(self) -> bool:
        """Whether it asks for what is only worth measuring through a window, in Pauli bases."""
        asked = self.observable
        small = self.collides or any("von_neumann" in name for name in asked.names)
        return small or asked.subsystem == REFERENCE

    @property
    def collides(self) -> bool:
        """Whether it asks for what only the shots that share a record by chance can give."""
        return COLLISION in self.observable.names

    @property
    def purified(self) -> bool:
        """Whether mixed inputs and their references are amplified as one pure state."""
        if (mixed := self.mixed) is None:
            return False
        no_polynomial = mixed.p_star is None and mixed.degree is None
        return mixed.purified or (no_polynomial and self.observable.subsystem == REFERENCE)

    def left_open(self, section: str) -> list[str]:
        given = getattr(self, section).model_fields_set
        return [key for key in CHOSEN[section] if key not in given and self.sampling.error]

    def positions(self) -> dict[str, list[int]]:
        """Every qubit that the spec names, by its key."""
        section = self.observable
        return {
            "observable.subsystem": section.subsystem
            if isinstance(section.subsystem, list)
            else [],
            "observable.subsystems": [q for region in section.subsystems or () for q in region],
            "observable.paulis": [int(f[1:]) for text in section.paulis for f in text.split()],
            "mixed.qubits" if self.mixed else "teleportation.message": list(self.inputs),
            "teleportation.erased": self.teleportation.erased if self.teleportation else [],
        }

    def changed(self, **values: Any) -> Self:
        """A copy. A dict for a section changes only those keys."""
        for name, value in values.items():
            if isinstance(value, dict) and isinstance(old := getattr(self, name), sections.Section):
                values[name] = old.model_copy(update=value)
        return self.model_copy(update=values)


class Spec(Options):
    circuit: sections.CircuitSection

    def __eq__(self, other: object) -> bool:
        """By value: pydantic's own also tells a default from the same value given."""
        return isinstance(other, Spec) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """Every default that is not left to be chosen spelt out, so
        that a later release reads the same experiment."""
        data = self.model_dump(exclude_none=True)
        for section in CHOSEN:
            for key in self.left_open(section):
                del data[section][key]
        if not self.circuit.sweep:
            data["circuit"] = self.circuit.model_dump(
                include={"file", "circuits"}, exclude_none=True
            )
        return data


Model = TypeVar("Model", bound=Options)
SpecLike = str | Path | Mapping[str, Any]


def load(source: SpecLike) -> tuple[Spec, Path]:
    """The spec, and the folder that its file names are relative to."""
    if isinstance(source, Mapping):
        data, name, base = dict(source), "spec", Path()
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        data, name, base = _toml(read_text(path), path), str(path), path.parent
    else:
        raise InputError(f"a spec is a TOML file or a dict, not {type(source).__name__}")
    if isinstance(circuit := data.get("circuit"), Mapping) and circuit.get("circuits") is not None:
        from mipt_qsvt.spec.ensembles import own_circuits  # this imports Cirq

        with prefixed(f"{name}: circuit.circuits: "):
            data["circuit"] = {**circuit, "circuits": own_circuits(circuit["circuits"], base)}
    return parse(_plain(data), name), base


def _toml(text: str, path: Path) -> dict[str, Any]:
    """Text that was pasted from a page can hold characters that only look like TOML's."""
    lines = text.split("\n")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cause = brief(error)
    if where := re.search(r"line (\d+), column (\d+)", cause):
        line, column = lines[int(where[1]) - 1], int(where[2]) - 1
        odd = line[column : column + 1]
        if not odd.isascii():
            name = unicodedata.name(odd, repr(odd)).lower()
            cause = f"line {where[1]}, column {where[2]}, has a {name}; type that character again"
    raise InputError(f"{path} is not valid TOML: {cause}")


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


def observable_section(keys: Mapping[str, Any]) -> sections.ObservableSection:
    return _validated(Options, {"observable": _plain(keys)}, "").observable


def parse(data: Mapping[str, Any], name: str) -> Spec:
    spec = _validated(Spec, data, name)
    if spec.collides and "name" not in (given := spec.protocol.model_fields_set):
        # As a default, and so not among the keys that were given.
        keys = spec.protocol.model_dump() | {"name": "post_selection"}
        return spec.changed(protocol=sections.ProtocolSection.model_construct(given, **keys))
    return spec


def _validated(model: type[Model], data: Mapping[str, Any], name: str) -> Model:
    try:
        return model.model_validate(dict(data))
    except ValidationError as error:
        problem = error.errors()[0]
    field = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    elif problem["type"] == "missing" and "." in field:
        cause = "this key is needed"
    elif problem["type"] == "too_short":
        cause = "the list is empty"
    elif problem["type"] == "model_type" and hasattr(problem["input"], "all_operations"):
        cause = 'give it as {"circuits": [circuit]}'
    elif problem["type"] == "model_type" and hasattr(problem["input"], "num_measurements"):
        cause = 'give it as {"circuits": [hybrid]}'
    elif problem["type"] in ("missing", "model_type"):
        cause = f"the spec needs a [{field}] section"
    else:
        cause = f"{problem['msg'].removeprefix('Input ')}, not {brief(repr(problem['input']))}"
    raise InputError(": ".join(filter(None, (name, field, cause))))
