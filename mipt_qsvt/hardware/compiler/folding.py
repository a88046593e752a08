"""The same circuit with three times its noise: each layer G runs as G, G^-1, G."""

from dataclasses import replace

import numpy as np

from mipt_qsvt.hardware.compiler.bricks import Turns
from mipt_qsvt.hardware.compiler.ops import IDENTITY, Op, phase
from mipt_qsvt.hardware.compiler.schedule import Schedule
from mipt_qsvt.hardware.compiler.synthesis import UNDO
from mipt_qsvt.hardware.entanglers import CZ

_Z = [Op((side,), phase(np.pi)) for side in (0, 1)]


def folded(compiled: Schedule) -> Schedule:
    """Each entangler has one-qubit gates before it, so their errors and the time triple too."""
    entangler = compiled.layout.entangler
    undo = [*_Z, *UNDO[CZ], *_Z] if entangler == CZ else list(UNDO[entangler])
    middle = undo.index(Op((0, 1)))
    slots: list[list[Turns]] = [
        [tuple(m for on, m in ops if on == (side,) and m) or (IDENTITY,) for side in (0, 1)]
        for ops in (undo[:middle], undo[middle + 1 :])
    ]
    turns = []
    for own, pairs in zip(compiled.turns, compiled.pairs, strict=True):
        turns += [own, *({c: two[i] for on in pairs for i, c in enumerate(on)} for two in slots)]
    return replace(compiled, turns=turns, pairs=[on for on in compiled.pairs for _ in range(3)])
