"""The ways to take a device's noise out of a value. Each has a file, and a place in `BY_NAME`."""

from mipt_qsvt.mitigations.base import Mitigated, Mitigation
from mipt_qsvt.mitigations.both_sides import BothSides
from mipt_qsvt.mitigations.folding import Folding, TwirledFolding
from mipt_qsvt.store.design import Design, Draft

__all__ = ["BY_NAME", "Mitigated", "Mitigation", "chosen_for", "of"]

BY_NAME: dict[str, Mitigation] = {
    kind.name: kind() for kind in (BothSides, Folding, TwirledFolding)
}


def chosen_for(draft: Draft) -> str:
    """For a task on a device. A window reads only one side, and so needs folding."""
    return TwirledFolding.name if draft.windowed or draft.sampling.error else BothSides.name


def of(design: Design) -> Mitigation:
    return BY_NAME[design.mitigation] if design.on_device else Mitigation()
