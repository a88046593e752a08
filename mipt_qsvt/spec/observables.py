"""The observables that a spec asks for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mipt_qsvt import observables
from mipt_qsvt.analysis.observables import Observable
from mipt_qsvt.errors import InputError
from mipt_qsvt.observables.question import Question, Region
from mipt_qsvt.spec.sections import ObservableSection
from mipt_qsvt.spec.spec import Options
from mipt_qsvt.spec.values import EVERY_CUT, REFERENCE


class Size(NamedTuple):
    """A circuit's qubits, of which the last `probes` only serve weak measurements."""

    qubits: int
    probes: int = 0

    @property
    def system(self) -> int:
        return self.qubits - self.probes


def requested(options: Options, size: Size, *, per_record: bool = True) -> list[Observable]:
    """In the order of the summary's rows. Without `per_record` a purity brings no mean entropy."""
    section = options.observable
    asked = Question(
        size.system,
        _regions(options, size),
        bool(section.subsystem or section.subsystems),
        per_record,
        section.paulis,
        None if section.operator is None else np.array(section.operator) @ [1, 1j],
    )

    def named(names: list[str]) -> list[Observable]:
        found = [one for name in names for one in observables.BY_NAME[name](name, asked)]
        label = REFERENCE if section.subsystem == REFERENCE else None
        return [
            one if "pauli" in one.name else replace(one, subsystem=label or one.subsystem)
            for one in found
        ]

    # Pauli strings and an operator count once they are given, whether they are named or not.
    first = named([name for name in section.names if not name.startswith(("pauli", "operator"))])
    strings = sorted(named(_pauli_names(section)), key=lambda o: section.paulis.index(o.subsystem))
    last = named(["operator"] if section.operator else [])
    return list(dict.fromkeys([*first, *strings, *last]))


def _regions(options: Options, size: Size) -> list[Region]:
    section, system = options.observable, size.system
    if section.subsystem == REFERENCE:
        if options.mixed is None:
            raise InputError(
                f'observable.subsystem = "{REFERENCE}" needs a [mixed] section, whose `qubits` '
                "are those that the references are entangled with"
            )
        return [tuple(range(size.qubits, size.qubits + len(options.inputs)))]
    if section.subsystem == EVERY_CUT:
        # With mixed inputs the whole system is no longer pure.
        return [tuple(range(cut)) for cut in range(1, max(2, system + bool(options.mixed)))]
    if isinstance(section.subsystem, list):
        return [tuple(section.subsystem)]
    default = list(range(system if options.mixed else max(1, system // 2)))
    return list(map(tuple, section.subsystems or [default]))


def _pauli_names(section: ObservableSection) -> list[str]:
    named = {int(name[-1]) for name in section.names if name.startswith("pauli")}
    listed = () if named and section.pauli_moments == [2] else section.pauli_moments
    return [f"pauli_moment{order}" for order in sorted(named.union(listed))]


def check_positions(options: Options, qubits: int) -> None:
    for key, places in options.positions().items():
        if places and max(places) >= qubits:
            raise InputError(
                f"{key}: qubit {max(places)} is outside a circuit of {qubits} qubits, numbered 0 "
                f"to {qubits - 1}"
            )
