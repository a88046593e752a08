"""How much signal a compiled circuit loses, from its error rates alone. No state is simulated.

An error in a cluster scrambles it: the flag then holds by chance, unless a work qubit gives the
error away, and much of the state behind it is random. An error in the tail spoils the state unseen.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from mipt_qsvt.hardware.chip import Chip
from mipt_qsvt.hardware.compiler.outline import TAIL, Outline, piece_depth

# Harm per Pauli error, fitted to Cirq's noise model on random circuits of 4 to 6 qubits.
_SCRAMBLES = 1.25  # above 1, because coherent errors add up over the rounds
_CAUGHT = 0.45
_SPOILS = 1.0
_REACH = 0.6  # the share of a cluster's outputs that an error makes random


@dataclass(frozen=True)
class Herald:
    """A cluster without noise: its flag's probability, its measurements and its output qubits.

    `gates` are those of its amplification before routing, and 0 if it has none.
    """

    flag_rate: float
    measurements: int
    outputs: int
    gates: float


@dataclass(frozen=True)
class _Errors:
    """Expected Pauli errors, and the chance that no work qubit gives one of them away."""

    count: float = 0.0
    unseen: float = 1.0


def predict(
    compiled: Outline, heralds: Sequence[Herald | None], data: int, scale: float
) -> tuple[float, float]:
    """The flag rate, and the fidelity of the `data` qubits behind it, before their readout.

    `heralds` line up with the program's outermost alternations. `scale` multiplies every error.
    """
    layout, errors = compiled.layout, {}
    plain = 0.0
    for key, pieces in compiled.pieces.items():
        count, in_reflections = (scale * x for x in _count_errors(compiled, key))
        if work := [piece.work for piece in pieces if piece.work is not None]:
            unseen = 2.0 ** -len(set().union(*work))
            errors[int(key)] = _Errors(count, max(unseen, math.exp(-_CAUGHT * in_reflections)))
        else:
            plain += count
    rates = {cell: layout.chip.qubits[layout.qubits[cell]].readout for cell in layout.flag}
    readout = {cell: [min(0.5, scale * error) for error in two] for cell, two in rates.items()}
    misread = fmean([readout[cell][1] for cell in layout.flag if cell not in layout.work] or [0])
    flag_rate, fidelity = _behind_flags(heralds, errors, misread)
    return (
        flag_rate * math.prod(1 - zero for zero, _ in readout.values()),
        fidelity * (2.0**-data + (1 - 2.0**-data) * math.exp(-_SPOILS * plain)),
    )


def at_best(chip: Chip, heralds: Sequence[Herald], scale: float) -> tuple[float, float]:
    """The same before anything is compiled: without routing, idling, readout or the tail."""
    counts = (scale * min(map(chip.typical, chip.pairs)) * herald.gates for herald in heralds)
    errors = {i: _Errors(n, math.exp(-_CAUGHT * n)) for i, n in enumerate(counts)}
    return _behind_flags(heralds, errors, 0)


def _behind_flags(
    heralds: Sequence[Herald | None], errors: Mapping[int, _Errors], misread: float
) -> tuple[float, float]:
    flag_rate = fidelity = 1.0
    for i, herald in enumerate(heralds):
        own = errors.get(i, _Errors())
        if herald is None:
            fidelity *= math.exp(-_SPOILS * own.count)
            continue
        records, clean = 2.0 ** min(200, herald.measurements), math.exp(-_SCRAMBLES * own.count)
        right, wrong = clean * herald.flag_rate, (1 - clean) * own.unseen / records
        # A record that is one bit off can be read as the right one.
        wrong += (1 - right - wrong) * own.unseen * herald.measurements * misread / (records - 1)
        flag_rate *= right + wrong
        fidelity *= (right + wrong * 2.0 ** (-_REACH * herald.outputs)) / (right + wrong or 1)
    return flag_rate, fidelity


def _count_errors(compiled: Outline, key: float) -> tuple[float, float]:
    """A cluster's or the tail's expected Pauli errors, and those from the gates of reflections.

    A qubit decays between its gates, unless it is a work qubit at rest, or a finished flag.
    """
    layout, chip = compiled.layout, compiled.layout.chip
    rates = {cell: chip.qubits[qubit] for cell, qubit in layout.qubits.items()}
    errors, in_reflections = 0.0, 0.0
    busy, live, at_work = Counter[int](), set[int](), Counter[int]()
    for piece in compiled.pieces[key]:
        error, pairs = 0.0, [on for on, _ in piece.code if len(on) == 2]
        for cells in pairs:
            a, b = sorted(layout.qubits[cell] for cell in cells)
            error += chip.pairs[layout.entangler][a, b] + sum(rates[cell].gate for cell in cells)
            busy.update(dict.fromkeys(cells, piece.times))
        errors += piece.times * error
        in_reflections += piece.times * error * (piece.work is not None)
        live.update(cell for on in pairs for cell in on if cell not in (piece.work or ()))
        if piece.work:
            at_work.update(dict.fromkeys(piece.work, piece.times * piece_depth(piece) * 2 // 3))
    for cell, layers in busy.items():
        span = compiled.layers[key][cell] if cell in live else at_work[cell]
        waits = max(0, span - layers) * (key != TAIL or cell not in layout.flag)
        errors += rates[cell].idle * waits * compiled.layer_nanoseconds
    return errors, in_reflections
