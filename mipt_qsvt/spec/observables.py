"""The observables that a spec asks for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from mipt_qsvt.analysis.observables import (
    ANNEALED,
    FIDELITY,
    PURITY,
    QUENCHED,
    TRIPARTITE,
    VON_NEUMANN,
    Observable,
    Quantity,
)
from mipt_qsvt.errors import InputError
from mipt_qsvt.spec.sections import EVERY_CUT, REFERENCE, ObservableSection
from mipt_qsvt.spec.spec import Options

Region = tuple[int, ...]


def requested(
    options: Options, qubits: int, probes: int, *, per_record: bool = True
) -> list[Observable]:
    """For a circuit of this many qubits, of which the last `probes` are no part of the system.

    Without `per_record` a purity brings no mean entropy.
    """
    section, system, found = options.observable, qubits - probes, list[Observable]()
    regions = _regions(options, qubits, system)
    for name in section.names:
        if name == FIDELITY:
            raise InputError(f"observable.names: {name} needs a [teleportation] section")
        if name.endswith("information"):
            given = section.subsystem or section.subsystems
            found += _information(name, regions if given else _quarters(name, system))
        elif not name.startswith(("pauli", "operator")):
            found += (one for region in regions for one in _of_region(name, region, per_record))
    if section.operator is not None:
        operator = [_operator(np.array(section.operator) @ [1, 1j], regions[0])]
    else:
        operator = []
    if section.subsystem == REFERENCE:
        found, operator = (
            [replace(one, subsystem=REFERENCE) for one in some] for some in (found, operator)
        )
    return list(dict.fromkeys([*found, *_pauli_moments(section), *operator]))


def _regions(options: Options, qubits: int, system: int) -> list[Region]:
    section = options.observable
    if section.subsystem == REFERENCE:
        if options.mixed is None:
            raise InputError(
                f'observable.subsystem = "{REFERENCE}" needs a [mixed] section, whose `qubits` '
                "are those that the references are entangled with"
            )
        return [tuple(range(qubits, qubits + len(options.inputs)))]
    if section.subsystem == EVERY_CUT:
        # With mixed inputs the whole system is no longer pure.
        return [tuple(range(size)) for size in range(1, max(2, system + bool(options.mixed)))]
    if isinstance(section.subsystem, list):
        return [tuple(section.subsystem)]
    default = list(range(system if options.mixed else max(1, system // 2)))
    return list(map(tuple, section.subsystems or [default]))


def _pauli_moments(section: ObservableSection) -> Iterator[Observable]:
    named = {int(name[-1]) for name in section.names if name.startswith("pauli")}
    listed = () if named and section.pauli_moments == [2] else section.pauli_moments
    for text in section.paulis:
        places, letters = zip(*sorted((int(f[1:]), f[0]) for f in text.split()), strict=True)
        for order in sorted(named.union(listed)):
            terms = ((Quantity("pauli", places, order, "".join(letters)), 1),)
            yield Observable(f"pauli_moment{order}", text, terms, 1 + order % 2)


def check_positions(options: Options, qubits: int) -> None:
    for key, places in options.positions().items():
        if places and max(places) >= qubits:
            raise InputError(
                f"{key}: qubit {max(places)} is outside a circuit of {qubits} qubits, numbered 0 "
                f"to {qubits - 1}"
            )


def quantities(observables: Sequence[Observable]) -> list[Quantity]:
    return list(dict.fromkeys(quantity for one in observables for quantity, _ in one.terms))


def _of_region(name: str, region: tuple[int, ...], per_record: bool) -> Iterator[Observable]:
    if name == "design_distance":
        yield Observable(name, label(region), ((Quantity("design", region), 1),), 1)
        return
    order, size = int(name[-1]) if name.startswith("moment") else 2, len(region)
    if name == VON_NEUMANN:
        yield Observable(name, label(region), ((Quantity(name, region), 1),), size)
        return
    terms, name = ((Quantity("trace", region, order), 1),), PURITY if name == ANNEALED else name
    if name != QUENCHED:
        yield Observable(name, label(region), terms, 1 - 2.0 ** (size - size * order))
    if name == QUENCHED or (name == PURITY and per_record):
        yield Observable(QUENCHED, label(region), terms, size, entropy=True)


def _operator(matrix: np.ndarray, region: tuple[int, ...]) -> Observable:
    count, rest = divmod(len(matrix).bit_length() - 1, len(region))
    if rest or not 1 <= count <= 4:
        raise InputError(
            f"observable.operator: a matrix of size {len(matrix)} is not on one to four copies of "
            f"a subsystem of {len(region)} qubit(s)"
        )
    terms = ((Quantity("operator", region, count, matrix=matrix), 1),)
    return Observable("operator", label(region), terms, float(np.ptp(np.linalg.eigvalsh(matrix))))


def _information(name: str, regions: list[tuple[int, ...]]) -> Iterator[Observable]:
    count, renyi = 3 if name.endswith(TRIPARTITE) else 2, not name.startswith(VON_NEUMANN)
    if len(regions) < count or len({q for region in regions for q in region}) < sum(
        map(len, regions)
    ):
        raise InputError(f"observable.subsystems: {name} needs {count} or more that do not overlap")
    for chosen in combinations(regions, count):
        terms = tuple(
            (
                Quantity("trace" if renyi else VON_NEUMANN, tuple(sorted(sum(some, ())))),
                (-1) ** (size + 1),
            )
            for size in range(1, count + 1)
            for some in combinations(chosen, size)
        )
        span = 2 * (count - 1) * min(map(len, chosen))
        yield Observable(name, " | ".join(map(label, chosen)), terms, span, entropy=renyi)


def _quarters(name: str, qubits: int) -> list[tuple[int, ...]]:
    if qubits < 4:
        raise InputError(f"observable.subsystems is needed for {name} on fewer than 4 qubits")
    a, b, c, _ = (tuple(range(i * qubits // 4, (i + 1) * qubits // 4)) for i in range(4))
    return [a, b, c] if name.endswith(TRIPARTITE) else [a, c]


def label(region: Sequence[int]) -> str:
    return " ".join(map(str, region))
