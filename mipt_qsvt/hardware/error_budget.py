"""How much signal a compiled circuit loses, from its error rates alone. No state is simulated.

An error in a cluster scrambles it: the flag then holds by chance, unless a work qubit gives the
error away, and much of the state behind it is random. An error in the tail spoils the state unseen.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from mipt_qsvt.hardware.compiler.schedule import Schedule
from mipt_qsvt.qsvt.program import Program

# Harm per Pauli error, fitted to Cirq's noise model on random circuits of 4 to 6 qubits.
_SCRAMBLES = 1.25  # above 1, because coherent errors add up over the rounds
_CAUGHT = 0.45
_SPOILS = 1.0
_REACH = 0.6  # the share of a cluster's outputs that an error makes random
_TAIL = -1


@dataclass(frozen=True)
class Herald:
    """A cluster without noise: its flag's probability, its measurements and its output qubits."""

    flag_rate: float
    measurements: int
    outputs: int


def predict(
    compiled: Schedule,
    program: Program,
    heralds: Sequence[Herald | None],
    data: int,
    scale: float = 1,
) -> tuple[float, float]:
    """The flag rate, and the fidelity of the `data` qubits behind it, before their readout.

    `scale` multiplies every error rate.
    """
    layout = compiled.layout
    errors, in_reflections = (
        defaultdict(float, {i: scale * error for i, error in found.items()})
        for found in _count_errors(compiled, program)
    )
    rates = {cell: layout.chip.qubits[layout.qubits[cell]].readout for cell in layout.flag}
    readout = {cell: [min(0.5, scale * error) for error in two] for cell, two in rates.items()}
    flag_rate = math.prod(1 - zero for zero, _ in readout.values())
    misread = fmean([readout[cell][1] for cell in layout.flag if cell not in layout.work] or [0])
    fidelity = 2.0**-data + (1 - 2.0**-data) * math.exp(-_SPOILS * errors[_TAIL])
    for i, herald in enumerate(heralds):
        if herald is None:
            fidelity *= math.exp(-_SPOILS * errors[i])
            continue
        cluster, records = layout.clusters.get(i), 2.0**herald.measurements
        work = len({cell for r in cluster.reflections for cell in r.work}) if cluster else 0
        unseen = max(2.0**-work, math.exp(-_CAUGHT * in_reflections[i]))
        clean = math.exp(-_SCRAMBLES * errors[i])
        right, wrong = clean * herald.flag_rate, (1 - clean) * unseen / records
        # A record that is one bit off can be read as the right one.
        wrong += (1 - right - wrong) * unseen * herald.measurements * misread / (records - 1)
        flag_rate *= right + wrong
        fidelity *= (right + wrong * 2.0 ** (-_REACH * herald.outputs)) / (right + wrong)
    return flag_rate, fidelity


def _count_errors(
    compiled: Schedule, program: Program
) -> tuple[dict[int, float], dict[int, float]]:
    """Expected Pauli errors by cluster, and the part of them from the gates of reflections.

    A qubit decays between its gates, unless it is a work qubit at rest.
    """
    layout, chip = compiled.layout, compiled.layout.chip
    rates = {cell: chip.qubits[qubit] for cell, qubit in layout.qubits.items()}
    pieces: list[tuple[int, Sequence[int] | None]] = []  # the cluster, and a reflection's work
    for i, cluster, phases in layout.phases(program):
        pieces.append((owner := int(i) if phases else _TAIL, None))
        for j in range(len(phases)):
            pieces += [(owner, cluster.reflections[j % 2].work), (owner, None)]
    pieces.append((_TAIL, None))

    errors, in_reflections = defaultdict[int, float](float), defaultdict[int, float](float)
    last: dict[int, tuple[float, int]] = {}  # when a cell's last entangler ended, and its piece
    clock, turn, pair = 0.0, chip.nanoseconds["turn"], chip.nanoseconds[layout.entangler.name]
    for turns, pairs, marks in zip(compiled.turns, compiled.pairs, compiled.marks, strict=True):
        clock += turn * bool(turns)
        for cells, mark in zip(pairs, marks, strict=True):
            a, b = sorted(layout.qubits[cell] for cell in cells)
            error = chip.pairs[layout.entangler][a, b]
            for cell in cells:
                error += rates[cell].gate * (cell in turns)
                since, before = last.get(cell, (clock, mark))
                owner, resting = pieces[before]
                if before == mark or cell not in (resting or ()):
                    errors[owner] += rates[cell].idle * max(
                        0, clock - since - turn * (cell in turns)
                    )
                last[cell] = clock + pair, mark
            owner, work = pieces[mark]
            errors[owner] += error
            in_reflections[owner] += error * (work is not None)
        clock += pair
    errors[_TAIL] += sum(rates[c].idle * (clock - last[c][0]) for c in last if c not in layout.flag)
    return errors, in_reflections
