"""The observables that a spec asks for, and whether its protocol can give them."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from mipt_qsvt.analysis.observables import (
    FIDELITY,
    PURITY,
    QUENCHED,
    TRIPARTITE,
    Observable,
    Quantity,
)
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.specs.spec import Spec

_INFORMATION = {"mutual_information": 2, TRIPARTITE: 3}
# A shadow is a dense matrix, and its variance grows faster still.
_MOST_QUBITS = {"trace": 6, "pauli": 6, "operator": 4, "design": 3}
_MOST_SIMULATED = 8


def observables(spec: Spec, qubits: int) -> list[Observable]:
    """For a circuit of this many qubits."""
    for key, places in spec.positions().items():
        if places and max(places) >= qubits:
            raise InputError(
                f"{key}: qubit {max(places)} is outside a circuit of {qubits} qubits, numbered 0 "
                f"to {qubits - 1}"
            )
    if spec.teleportation is not None:
        sent = tuple(spec.teleportation.message)
        return [Observable(FIDELITY, _label(sent), ((Quantity("fidelity", sent), 1),), 1)]
    return list(_observables(spec, qubits))


def quantities(wanted: Sequence[Observable]) -> list[Quantity]:
    return list(dict.fromkeys(quantity for one in wanted for quantity, _ in one.terms))


def copies(spec: Spec, qubits: int) -> int:
    """In one shot."""
    if spec.protocol.name == "coherent":
        return max(2, *(quantity.copies for quantity in quantities(observables(spec, qubits))))
    return 2 if spec.protocol.readout == "bell" else 1


def check(spec: Spec, qubits: int, *, exact: bool) -> None:
    """Refuses an observable that the protocol cannot give, with the reason."""
    protocol, staged = spec.protocol, spec.protocol.name == "two_stage"
    if spec.mixed is not None:
        used, unused = "amplification", "mixed"
        if not spec.mixed.purified:
            used, unused = unused, used
        for key in ("p_star", "degree"):
            if getattr(getattr(spec, unused), key) is not None:
                raise InputError(f"{unused}.{key} would be ignored here; set {used}.{key} instead")
    for one in observables(spec, qubits):
        quantity, reason = one.terms[0][0], ""
        size, most = len(quantity.qubits), _MOST_QUBITS.get(quantity.kind, qubits)
        if size > most and not quantity.is_purity and not (exact and quantity.kind == "trace"):
            reason = f"it is limited to {most} qubits, and has {size}"
        elif quantity.kind == "design" and spec.sampling.records < 2 and (exact or staged):
            reason = "it compares pairs of draws, so it needs 2 records or more"
        elif exact or quantity.kind == "fidelity":
            continue
        elif one.entropy and not spec.per_record:
            reason = "a logarithm needs many copies of one record, and each shot draws a new one"
        elif protocol.name == "quantum_classical" and not quantity.is_purity:
            reason = "a correlation with one simulated copy gives only the purity"
        elif protocol.name == "quantum_classical" and size > _MOST_SIMULATED:
            reason = f"it is limited to {_MOST_SIMULATED} qubits, and has {size}"
        elif protocol.readout == "bell" and (
            quantity.copies != 2 or quantity.kind not in ("trace", "pauli")
        ):
            reason = "the Bell basis shows only purities and squared Pauli values"
        elif not quantity.is_purity and spec.sampling.settings < 5:
            reason = "it needs 5 settings or more"
        if reason:
            way = (
                "the exact backend"
                if exact
                else f"the {protocol.name} protocol with {protocol.readout} readout"
            )
            raise InputError(f"observable: {way} cannot give {one.name}: {reason}")


def _observables(spec: Spec, qubits: int) -> Iterator[Observable]:
    section = spec.observable
    given = section.subsystems or ([section.subsystem] if section.subsystem else [])
    default = list(range(qubits if spec.mixed else max(1, qubits // 2)))
    regions = [tuple(region) for region in given or [default]]
    for name in section.names:
        if name in _INFORMATION:
            yield from _information(name, regions if given else _quarters(name, qubits))
            continue
        for region in regions:
            label, size = _label(region), len(region)
            if name == "design_distance":
                yield Observable(name, label, ((Quantity("design", region), 1),), 1)
                continue
            order = 2 if name == PURITY else int(name[-1])
            terms = ((Quantity("trace", region, order), 1),)
            yield Observable(name, label, terms, 1 - 2.0 ** (size - size * order))
            if name == PURITY and spec.per_record:
                yield Observable(QUENCHED, label, terms, size, entropy=True)
    for text in section.paulis:
        places, letters = zip(*sorted((int(f[1:]), f[0]) for f in text.split()), strict=True)
        for order in section.pauli_moments:
            terms = ((Quantity("pauli", places, order, "".join(letters)), 1),)
            yield Observable(f"pauli_moment{order}", text, terms, 1 + order % 2)
    if section.operator is not None:
        yield _operator(np.array(section.operator) @ [1, 1j], regions[0])


def _operator(matrix: np.ndarray, region: tuple[int, ...]) -> Observable:
    count, rest = divmod(len(matrix).bit_length() - 1, len(region))
    if rest or not 1 <= count <= 4:
        raise InputError(
            f"observable.operator: a matrix of size {len(matrix)} is not on one to four copies of "
            f"a subsystem of {len(region)} qubit(s)"
        )
    terms = ((Quantity("operator", region, count, matrix=matrix), 1),)
    return Observable("operator", _label(region), terms, float(np.ptp(np.linalg.eigvalsh(matrix))))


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
        yield Observable(name, " | ".join(map(_label, chosen)), terms, span, entropy=True)


def _quarters(name: str, qubits: int) -> list[tuple[int, ...]]:
    if qubits < 4:
        raise InputError(f"observable.subsystems is needed for {name} on fewer than 4 qubits")
    a, b, c, _ = (tuple(range(i * qubits // 4, (i + 1) * qubits // 4)) for i in range(4))
    return [a, b, c] if name == TRIPARTITE else [a, c]


def _label(region: Sequence[int]) -> str:
    return " ".join(map(str, region))
