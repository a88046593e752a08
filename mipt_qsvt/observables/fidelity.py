"""The fidelity of a decoded message and its reference with the Bell pairs that they began as."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mipt_qsvt.analysis.observables import FIDELITY, Observable, Quantity
from mipt_qsvt.errors import InputError
from mipt_qsvt.observables.question import Question, Region, label


@dataclass(frozen=True)
class Fidelity(Quantity):
    kind, most_qubits = "fidelity", 1000

    def depends_on(self, qubit: int) -> bool:
        return True  # its qubits are the message's, and the references are read too

    def of_states(self, states: np.ndarray) -> np.ndarray:
        raise NotImplementedError("it depends on the decoder, and not on the state alone")

    def floor(self, read: int) -> float:
        return 4.0**-read

    def in_bell_basis(self, position: int) -> np.ndarray:
        return np.array([[1, 0], [0, 0]])  # the projector on |00> + |11>


def fidelity_of(message: Region) -> Observable:
    return Observable(FIDELITY, label(message), ((Fidelity(message), 1),), 1)


def needs_teleportation(name: str, asked: Question) -> Iterable[Observable]:
    raise InputError(f"observable.names: {name} needs a [teleportation] section")
