"""Qubits of a user's circuit that are probably not part of the system under study."""

from mipt_qsvt.circuits.hybrid import ANCILLA, HybridCircuit
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.circuits.steps import Reset


def untouched(hybrid: HybridCircuit) -> list[int]:
    wiring = cut(hybrid)
    used = {segment.wire for segment in wiring.segments if not segment.idle}
    return [
        w
        for w, i in enumerate(wiring.last)
        if w not in used and not wiring.segments[i].start.entries
    ]


def all_measured(hybrid: HybridCircuit) -> bool:
    """Whether it ends on a readout of everything, which leaves a product state."""
    wiring = cut(hybrid)
    return bool(hybrid.num_measurements) and all(wiring.segments[i].idle for i in wiring.last)


def ancillas(hybrid: HybridCircuit) -> list[int]:
    """Those named or tagged so, and those that only serve to be measured.

    A qubit of the system may end on a measurement too. It is taken for an ancilla if it is ever
    reset, or if no qubit that is live at the end is ever measured.
    """
    wiring = cut(hybrid)
    measured = {segment.wire for segment in wiring.segments if segment.end is not None}
    spent = {wire for wire in measured if wiring.segments[wiring.last[wire]].idle}
    reset = {step.qubit for step in hybrid._steps if isinstance(step, Reset)}
    return [
        wire
        for wire, qubit in enumerate(hybrid.qubits[: len(hybrid.qubits) - hybrid._probes])
        if qubit in hybrid._roles[ANCILLA]
        or str(qubit).lower().startswith(("anc", "aux"))
        or (wire in spent and (qubit in reset or spent == measured))
    ]
