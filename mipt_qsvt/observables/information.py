"""Mutual and tripartite information, as sums of Rényi-2 or of von Neumann entropies."""

from collections.abc import Iterator
from itertools import combinations

from mipt_qsvt.analysis.observables import TRIPARTITE, VON_NEUMANN, Observable
from mipt_qsvt.errors import InputError
from mipt_qsvt.observables.entropy import VonNeumann
from mipt_qsvt.observables.moments import Moment
from mipt_qsvt.observables.question import Question, Region, label


def informations(name: str, asked: Question) -> Iterator[Observable]:
    """Each union of k of the regions enters with the sign (-1)^(k + 1)."""
    regions = asked.regions if asked.given else _quarters(name, asked.system)
    count, renyi = 3 if name.endswith(TRIPARTITE) else 2, not name.startswith(VON_NEUMANN)
    every = [qubit for region in regions for qubit in region]
    if len(regions) < count or len(set(every)) < len(every):
        raise InputError(f"observable.subsystems: {name} needs {count} or more that do not overlap")
    kind = Moment if renyi else VonNeumann
    for chosen in combinations(regions, count):
        terms = tuple(
            (kind(tuple(sorted(sum(some, ())))), (-1) ** (size + 1))
            for size in range(1, count + 1)
            for some in combinations(chosen, size)
        )
        span = 2 * (count - 1) * min(map(len, chosen))
        yield Observable(name, " | ".join(map(label, chosen)), terms, span, entropy=renyi)


def _quarters(name: str, qubits: int) -> list[Region]:
    if qubits < 4:
        raise InputError(f"observable.subsystems is needed for {name} on fewer than 4 qubits")
    a, b, c, _ = (tuple(range(i * qubits // 4, (i + 1) * qubits // 4)) for i in range(4))
    return [a, b, c] if name.endswith(TRIPARTITE) else [a, c]
