"""What is prepared: a circuit's pure state, perhaps with reference qubits, or a decoded message."""

from mipt_qsvt.errors import InputError
from mipt_qsvt.states.base import State
from mipt_qsvt.states.mixed import AmplifiedMixed, Mixed
from mipt_qsvt.states.teleportation import Teleportation
from mipt_qsvt.store.design import Draft

__all__ = ["State", "of"]


def of(design: Draft, *, amplified: bool) -> State:
    """`amplified` says whether the protocol prepares a chosen record, or takes what comes."""
    if design.mixed and design.teleportation:
        raise InputError("give [mixed] or [teleportation], not both")
    if design.teleportation:
        return Teleportation(design)
    if design.mixed:
        return AmplifiedMixed(design) if amplified else Mixed(design)
    return State(design)
