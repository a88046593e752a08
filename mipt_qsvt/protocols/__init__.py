"""The ways to get at the states behind random records. Each has a file, and a place in `BY_NAME`.

Nothing outside this package asks which one it has.
"""

from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.protocols.base import Protocol, Spending
from mipt_qsvt.protocols.coherent import Coherent
from mipt_qsvt.protocols.post_selection import PostSelection
from mipt_qsvt.protocols.quantum_classical import QuantumClassical
from mipt_qsvt.protocols.two_stage import TwoStage
from mipt_qsvt.store.design import Draft

__all__ = ["AUTO", "BY_NAME", "SIMULATING", "Protocol", "Spending", "of"]

BY_NAME: dict[str, type[Protocol]] = {
    kind.name: kind for kind in (TwoStage, Coherent, PostSelection, QuantumClassical)
}
# The protocols and readouts that "auto" chooses among, the simplest first.
AUTO = (PostSelection.name, "random"), (TwoStage.name, "random"), (TwoStage.name, "bell")
SIMULATING = QuantumClassical.name  # which "auto" never chooses, and `plan` shows


def of(design: Draft) -> Protocol:
    # Until "auto" is settled, the most general one that it may choose stands for it.
    name, general = design.protocol.name, PostSelection if design.collides else TwoStage
    if (kind := general if name == "auto" else BY_NAME.get(name)) is None:
        raise InputError(
            f"protocol.name: should be one of {', '.join(BY_NAME)}, auto, not {brief(repr(name))}"
        )
    protocol = kind(design)
    if (section := protocol.state.section) not in kind.sections:
        others = [other.name for other in BY_NAME.values() if section in other.sections]
        raise InputError(
            f"protocol.name: [{section}] does not run under {name}; use {' or '.join(others)}"
        )
    return protocol
