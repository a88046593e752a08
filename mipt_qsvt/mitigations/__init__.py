"""The ways to take a device's noise out of a value. Each has a file, and a place in `BY_NAME`."""

from mipt_qsvt.mitigations.base import Mitigated, Mitigation
from mipt_qsvt.mitigations.both_sides import BothSides
from mipt_qsvt.mitigations.correlated import ThreeFolds, TwoFolds
from mipt_qsvt.mitigations.folding import Folding, PairFolding, TwirledFolding
from mipt_qsvt.store.design import Design, Draft

__all__ = ["BY_NAME", "Mitigated", "Mitigation", "chosen_for", "for_correlation", "of"]

BY_NAME: dict[str, Mitigation] = {
    kind.name: kind()
    for kind in (BothSides, Folding, TwirledFolding, PairFolding, TwoFolds, ThreeFolds)
}
_STRONG_NOISE = 0.006  # of a two-qubit gate: between Willow's and Sycamore's


def chosen_for(draft: Draft) -> str:
    """For a task on a device. A window reads only one side, and so needs folding."""
    if draft.collides:
        return PairFolding.name
    return TwirledFolding.name if draft.windowed or draft.sampling.error else BothSides.name


def for_correlation(name: str, gate_error: float) -> str:
    """What takes the place of the chosen one, under a protocol that leans on a simulation."""
    if not BY_NAME[name].folds[1:]:
        return name
    return (ThreeFolds if gate_error > _STRONG_NOISE else TwoFolds).name


def of(design: Design) -> Mitigation:
    return BY_NAME[design.mitigation] if design.on_device else Mitigation()
