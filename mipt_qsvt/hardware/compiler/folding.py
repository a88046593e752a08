"""The same circuit with three times its noise: each layer G runs as G, G^-1, G."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import product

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


def folded(
    compiled: Schedule, rng: np.random.Generator, gauge: str = "pulsed", fold: int = 3
) -> Schedule:
    """With a `fold` of 2, only one of each two layers is folded, at random.

    The `gauge` is what stands between the copies:
        "fixed": As older run folders have it. Around CZ and sqrt-iSWAP it is only virtual.
        "pulsed": Further pulses, which scale the one-qubit errors. Coherent errors add up where
            they can, so that the folded run's are like the plain run's, only larger.
        "twirled": The same, but random Paulis give the coherent errors of CZ's copies random signs.
    """
    entangler, pulsed = compiled.layout.entangler, cache(needs_pulse)
    if entangler == CZ and gauge == "pulsed":
        return _repeated(compiled, pulsed)
    unpulsed, gauges = _fixed_gauge(entangler), _random_gauges(entangler)
    layers, count = [*compiled.turns, compiled.closing], len(compiled.pairs)
    skipped = {i + int(rng.integers(2)) for i in range(0, count, 2)} if fold == 2 else set()
    turns, copies = [dict(layers[0])], list[Sequence[tuple[int, ...]]]()
    for i, (own, pairs, later) in enumerate(zip(layers, compiled.pairs, layers[1:], strict=False)):
        following = dict(later)
        if i in skipped:
            turns.append(following)
            copies.append(pairs)
            continue
        pulses = [cell for cell, slot in own.items() if gauge != "fixed" and pulsed(slot)]
        between: list[dict[int, Turns]] = [dict.fromkeys(pulses, (X,)) for _ in range(2)]
        for on in pairs:
            chosen = unpulsed
            if gauge != "fixed" and (entangler != SQRT_ISWAP or any(c in pulses for c in on)):
                chosen = gauges[rng.integers(len(gauges))]
            for cell, before, first, second, after in zip(on, *chosen, strict=True):
                between[0][cell], between[1][cell] = first, second
                if before:
                    turns[-1][cell] = turns[-1].get(cell, ()) + before
                if after:
                    following[cell] = after + following.get(cell, ())
        turns += [*between, following]
        copies += [pairs] * 3
    return replace(compiled, turns=turns[:-1], pairs=copies, closing=turns[-1])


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
    if entangler == CZ:
        return _twirls()
    inverse, gauges = cirq.unitary(entangler.gate).conj().T, list[Gauge]()
    for letters in _INVERTING[entangler].split():
        a, b = (_PAULIS[letter] for letter in letters)
        _, *factors = cirq.kron_factor_4x4_to_2x2s(inverse @ kron(a.table, b.table) @ inverse)
        c, d = map(Switched, factors)
        between: Gauge = [[(a,), (b,)], [(c,), (d,)]]
        gauges.append(_spread(a, b, c, d) if entangler == SYC else [_NOTHING, *between, _NOTHING])
    return gauges


def _twirls() -> list[Gauge]:
    """Any Paulis before the second and the third copy, and after each what CZ makes of them."""

    def passed(own: str, other: str) -> Turns:
        return (_PAULIS[own], _PAULIS["Z" if other in "XY" else "I"])

    every = [
        ([(_PAULIS[a],), (_PAULIS[b],)], [passed(a, b), passed(b, a)])
        for a, b in product(_PAULIS, repeat=2)
    ]
    return [
        [_NOTHING, first, [a + b for a, b in zip(undo, second, strict=True)], last]
        for (first, undo), (second, last) in product(every, repeat=2)
    ]


def _spread(a: Switched, b: Switched, c: Switched, d: Switched) -> Gauge:
    """A Z rotation passes through SYC to the other side, and turns the error of the swap angle.

    Turned by 45 degrees each way, the outer copies' errors add to sqrt(2) times one copy's. The
    middle copy's is orthogonal to them, so the square of the error triples.
    """
    left, right = phase(np.pi / 4), phase(-np.pi / 4)
    return [[(left,), ()], [(a,), (right, b)], [(c, right), (d,)], [(), (left,)]]
