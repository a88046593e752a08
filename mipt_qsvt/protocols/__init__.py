"""The kinds of experiment, one file each. Nothing outside this package asks which it has."""

from contextlib import suppress

from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.protocols.base import Preparation, Protocol, Spending
from mipt_qsvt.protocols.coherent import Coherent
from mipt_qsvt.protocols.post_selection import PostSelection
from mipt_qsvt.protocols.purification import Purification
from mipt_qsvt.protocols.quantum_classical import QuantumClassical
from mipt_qsvt.protocols.readout import SharedCalibration
from mipt_qsvt.protocols.teleportation import Teleportation
from mipt_qsvt.protocols.trajectories import Trajectories
from mipt_qsvt.protocols.two_stage import TwoStage
from mipt_qsvt.spec.sections import ObservableSection, ProtocolSection
from mipt_qsvt.store.design import CALIBRATION, Design

__all__ = ["BY_NAME", "Preparation", "Protocol", "Spending", "of", "one_copy", "rivals"]

BY_NAME: dict[str, type[Protocol]] = {
    kind.name: kind for kind in (TwoStage, Coherent, PostSelection, QuantumClassical)
}


def of(design: Design) -> Protocol:
    if design.task.startswith(CALIBRATION):
        return SharedCalibration(design)
    name = design.protocol.name  # until "auto" is settled, the most general one stands for it
    if (kind := TwoStage if name == "auto" else BY_NAME.get(name)) is None:
        raise InputError(
            f"protocol.name: should be one of {', '.join(BY_NAME)}, auto, not {brief(repr(name))}"
        )
    if design.mixed and design.teleportation:
        raise InputError("give [mixed] or [teleportation], not both")
    if design.inputs and kind is TwoStage:
        kind = Teleportation if design.teleportation else Purification
    elif design.inputs and not (kind is PostSelection and design.mixed):
        raise InputError(
            "protocol.name: [teleportation] runs under two_stage only, and [mixed] also under "
            "post_selection"
        )
    return Trajectories(design, kind(design)) if design.backend == "exact" else kind(design)


def one_copy(design: Design) -> Design:
    """The experiment that prepares a single copy of the same state."""
    observable = design.observable if design.windowed else ObservableSection()
    return design.changed(
        protocol=ProtocolSection(), observable=observable, sampling={"bases": None}
    )


def rivals(design: Design) -> list[Design]:
    """The same experiment under each protocol that "auto" may choose, the simplest first."""
    ways = [(PostSelection, "random"), (TwoStage, "random"), (TwoStage, "bell")]
    given = "readout" in design.protocol.model_fields_set and design.protocol.name == "auto"
    found = []
    for kind, readout in ways:
        if not given or readout == design.protocol.readout:
            rival = design.changed(protocol={"name": kind.name, "readout": readout})
            with suppress(InputError):
                of(rival).check(design.qubits)
                found.append(rival)
    return found
