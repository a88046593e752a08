"""What a spec asks about one circuit, apart from the names of the observables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Region = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Question:
    """
    Attributes:
        system: The number of the circuit's qubits, without any that only serve a weak measurement.
        regions: The subsystems. `given` is False if they are the default.
        per_record: Whether each record's own state is resolved, which a mean entropy needs.
    """

    system: int
    regions: Sequence[Region]
    given: bool
    per_record: bool
    paulis: Sequence[str]
    operator: np.ndarray | None


def label(region: Sequence[int]) -> str:
    return " ".join(map(str, region))
