"""The kinds of experiment, one file each. Nothing outside this package asks which it has."""

from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.protocols.base import Preparation, Protocol
from mipt_qsvt.protocols.coherent import Coherent
from mipt_qsvt.protocols.post_selection import PostSelection
from mipt_qsvt.protocols.purification import Purification
from mipt_qsvt.protocols.quantum_classical import QuantumClassical
from mipt_qsvt.protocols.teleportation import Teleportation
from mipt_qsvt.protocols.trajectories import Trajectories
from mipt_qsvt.protocols.two_stage import TwoStage
from mipt_qsvt.spec.sections import ObservableSection, ProtocolSection
from mipt_qsvt.store.design import Design

__all__ = ["BY_NAME", "Preparation", "Protocol", "of", "one_copy"]

BY_NAME: dict[str, type[Protocol]] = {
    kind.name: kind for kind in (TwoStage, Coherent, PostSelection, QuantumClassical)
}


def of(design: Design) -> Protocol:
    if (kind := BY_NAME.get(name := design.protocol.name)) is None:
        raise InputError(
            f"protocol.name: should be one of {', '.join(BY_NAME)}, not {brief(repr(name))}"
        )
    if design.mixed and design.teleportation:
        raise InputError("give [mixed] or [teleportation], not both")
    if design.inputs and kind is not TwoStage:
        raise InputError("protocol.name: [mixed] and [teleportation] run under two_stage only")
    kind = Teleportation if design.teleportation else Purification if design.mixed else kind
    return Trajectories(design, kind(design)) if design.backend == "exact" else kind(design)


def one_copy(design: Design) -> Design:
    """The experiment that prepares a single copy of the same state."""
    return design.changed(protocol=ProtocolSection(), observable=ObservableSection())
