"""The same circuit with three times its noise: each layer G runs as G, G^-1, G."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import cirq
import numpy as np

from mipt_qsvt.hardware.compiler.bricks import Turns
from mipt_qsvt.hardware.compiler.ops import IDENTITY, Op, Switched, X, fixed, kron, phase
from mipt_qsvt.hardware.compiler.schedule import Schedule, needs_pulse
from mipt_qsvt.hardware.compiler.synthesis import UNDO
from mipt_qsvt.hardware.entanglers import CZ, SQRT_ISWAP, SYC, Entangler

Gauge = Sequence[Sequence[Turns]]  # [the four places around three copies][side]

_PAULIS = {"I": IDENTITY, "X": X, "Y": fixed(cirq.Y), "Z": fixed(cirq.Z)}
# The Paulis after which an entangler acts as its inverse, and that take as many pulses as can be.
# Those of sqrt-iSWAP commute with ZZ, so that an error of the conditional phase adds up.
_INVERTING = {SQRT_ISWAP: "XY YX", SYC: "XI YI XZ YZ IX IY ZX ZY"}
_THERE_AND_BACK = fixed(cirq.X**0.5), fixed(cirq.X**-0.5)  # whose over-rotations cancel
_NOTHING: Sequence[Turns] = ((), ())


def folded(compiled: Schedule, rng: np.random.Generator | None = None) -> Schedule:
    """With `rng`, further pulses scale the one-qubit errors: random Paulis between the copies.

    The copies are not twirled any further. That would give them coherent errors unlike the plain
    circuit's, which lower the overlap of the two runs and are not extrapolated away.

    Without `rng` it is the folding that older run folders resume with. Around CZ and sqrt-iSWAP
    that has only virtual Z rotations.
    """
    entangler, pulsed = compiled.layout.entangler, cache(needs_pulse)
    if entangler == CZ and rng is not None:
        return _repeated(compiled, pulsed)
    unpulsed, gauges = _fixed_gauge(entangler), _random_gauges(entangler) if rng else []
    layers = [*compiled.turns, compiled.closing]
    turns = [dict(layers[0])]
    for own, pairs, later in zip(compiled.turns, compiled.pairs, layers[1:], strict=True):
        pulses = [] if rng is None else [cell for cell, slot in own.items() if pulsed(slot)]
        between: list[dict[int, Turns]] = [dict.fromkeys(pulses, (X,)) for _ in range(2)]
        following = dict(later)
        for on in pairs:
            gauge = unpulsed
            if rng is not None and (entangler == SYC or any(cell in pulses for cell in on)):
                gauge = gauges[rng.integers(len(gauges))]
            for cell, before, first, second, after in zip(on, *gauge, strict=True):
                between[0][cell], between[1][cell] = first, second
                if before:
                    turns[-1][cell] = turns[-1].get(cell, ()) + before
                if after:
                    following[cell] = after + following.get(cell, ())
        turns += [*between, following]
    tripled = [pairs for pairs in compiled.pairs for _ in range(3)]
    return replace(compiled, turns=turns[:-1], pairs=tripled, closing=turns[-1])


def _repeated(compiled: Schedule, pulsed: Callable[[Turns], bool]) -> Schedule:
    """CZ is its own inverse, and commutes with the errors of its phases and of its swap angle.

    So with nothing between three copies, each of those errors triples. The further pulses come
    before the copies, in layers of their own.
    """
    turns, pairs = list[Mapping[int, Turns]](), list[Sequence[tuple[int, ...]]]()
    for own, layer in zip(compiled.turns, compiled.pairs, strict=True):
        cells = [cell for cell, slot in own.items() if pulsed(slot)]
        turns += [own, *(dict.fromkeys(cells, (gate,)) for gate in _THERE_AND_BACK), {}, {}]
        pairs += [(), (), layer, layer, layer]
    return replace(compiled, turns=turns, pairs=pairs)


def _fixed_gauge(entangler: Entangler) -> Gauge:
    both = [Op((side,), phase(np.pi)) for side in (0, 1)]
    undo = [*both, *UNDO[CZ], *both] if entangler == CZ else list(UNDO[entangler])
    middle = undo.index(Op((0, 1)))
    between = (
        [tuple(m for on, m in ops if on == (side,) and m) or (IDENTITY,) for side in (0, 1)]
        for ops in (undo[:middle], undo[middle + 1 :])
    )
    return [_NOTHING, *between, _NOTHING]


@cache
def _random_gauges(entangler: Entangler) -> list[Gauge]:
    """Paulis P before the middle copy, and the one-qubit gates G^-1 P G^-1 after it."""
    inverse, gauges = cirq.unitary(entangler.gate).conj().T, list[Gauge]()
    for letters in _INVERTING[entangler].split():
        a, b = (_PAULIS[letter] for letter in letters)
        _, *factors = cirq.kron_factor_4x4_to_2x2s(inverse @ kron(a.table, b.table) @ inverse)
        c, d = map(Switched, factors)
        between: Gauge = [[(a,), (b,)], [(c,), (d,)]]
        gauges.append(_spread(a, b, c, d) if entangler == SYC else [_NOTHING, *between, _NOTHING])
    return gauges


def _spread(a: Switched, b: Switched, c: Switched, d: Switched) -> Gauge:
    """A Z rotation passes through SYC to the other side, and turns the error of the swap angle.

    Turned by 45 degrees each way, the outer copies' errors add to sqrt(2) times one copy's. The
    middle copy's is orthogonal to them, so the square of the error triples.
    """
    left, right = phase(np.pi / 4), phase(-np.pi / 4)
    return [[(left,), ()], [(a,), (right, b)], [(c, right), (d,)], [(), (left,)]]
