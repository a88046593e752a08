"""The observables that a spec asks for."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from mipt_qsvt.analysis.observables import (
    PURITY,
    QUENCHED,
    TRIPARTITE,
    Observable,
    Quantity,
)
from mipt_qsvt.errors import InputError
from mipt_qsvt.spec.spec import Options

_INFORMATION = {"mutual_information": 2, TRIPARTITE: 3}


def requested(options: Options, qubits: int, *, per_record: bool = True) -> list[Observable]:
    """For a circuit of this many qubits. Without `per_record` a purity brings no mean entropy."""
    section = options.observable
    given = section.subsystems or ([section.subsystem] if section.subsystem else [])
    default = list(range(qubits if options.mixed else max(1, qubits // 2)))
    regions, found = [tuple(region) for region in given or [default]], list[Observable]()
    for name in section.names:
        if name in _INFORMATION:
            found += _information(name, regions if given else _quarters(name, qubits))
        else:
            found += (one for region in regions for one in _of_region(name, region, per_record))
    for text in section.paulis:
        places, letters = zip(*sorted((int(f[1:]), f[0]) for f in text.split()), strict=True)
        for order in section.pauli_moments:
            terms = ((Quantity("pauli", places, order, "".join(letters)), 1),)
            found.append(Observable(f"pauli_moment{order}", text, terms, 1 + order % 2))
    if section.operator is not None:
        found.append(_operator(np.array(section.operator) @ [1, 1j], regions[0]))
    return found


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
    order, size = 2 if name == PURITY else int(name[-1]), len(region)
    terms = ((Quantity("trace", region, order), 1),)
    yield Observable(name, label(region), terms, 1 - 2.0 ** (size - size * order))
    if name == PURITY and per_record:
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
    count = _INFORMATION[name]
    if len(regions) < count or len({q for region in regions for q in region}) < sum(
        map(len, regions)
    ):
        raise InputError(f"observable.subsystems: {name} needs {count} or more that do not overlap")
    for chosen in combinations(regions, count):
        terms = tuple(
            (Quantity("trace", tuple(sorted(sum(some, ())))), (-1) ** (size + 1))
            for size in range(1, count + 1)
            for some in combinations(chosen, size)
        )
        span = 2 * (count - 1) * min(map(len, chosen))
        yield Observable(name, " | ".join(map(label, chosen)), terms, span, entropy=True)


def _quarters(name: str, qubits: int) -> list[tuple[int, ...]]:
    if qubits < 4:
        raise InputError(f"observable.subsystems is needed for {name} on fewer than 4 qubits")
    a, b, c, _ = (tuple(range(i * qubits // 4, (i + 1) * qubits // 4)) for i in range(4))
    return [a, b, c] if name == TRIPARTITE else [a, c]


def label(region: Sequence[int]) -> str:
    return " ".join(map(str, region))
