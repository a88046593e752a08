"""Steps as a Cirq circuit again, of those few operations that Cirq's JSON stores in full."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import cirq
import sympy

from mipt_qsvt.circuits.records import Bit, Flip
from mipt_qsvt.circuits.steps import Measure, Reset, Step


def plain_circuit(
    qubits: Sequence[cirq.Qid], steps: Sequence[Step], tagged: Mapping[str, Collection[cirq.Qid]]
) -> cirq.Circuit:
    """Its operations come in the order of `steps`, and entry i of the record has the key `m{i}`.

    Identities at the start carry the tags, and keep the qubits that nothing else touches.
    """
    ops = list(_operations(steps))
    used = {qubit for op in ops for qubit in op.qubits}
    identities = []
    for qubit in qubits:
        tags = [tag for tag, members in tagged.items() if qubit in members]
        if tags or qubit not in used:
            identities.append(cirq.I(qubit).with_tags(*tags))
    return cirq.Circuit.from_moments(*_moments([*identities, *ops]))


def _operations(steps: Sequence[Step]) -> Iterator[cirq.Operation]:
    entry = 0
    for step in steps:
        if isinstance(step, Measure):
            mask = (True,) if step.inverted else ()
            yield cirq.measure(step.qubit, key=f"m{entry}", invert_mask=mask)
            entry += 1
        elif isinstance(step, Reset):
            yield cirq.reset(step.qubit)
        elif isinstance(step, Flip):
            yield cirq.X(step.qubit).with_classical_controls(_condition(step.bit))
        else:
            yield step


def _condition(bit: Bit) -> str | sympy.Basic:
    keys = [f"m{entry}" for entry in sorted(bit.entries)]
    if len(keys) == 1 and not bit.constant:
        return keys[0]
    parity = sympy.Xor(*map(sympy.Symbol, keys))
    return sympy.Not(parity) if bit.constant else parity


def _moments(ops: Sequence[cirq.Operation]) -> Iterator[cirq.Moment]:
    """No operation passes an earlier one, which would change the order of the record."""
    moment: list[cirq.Operation] = []
    busy: set[cirq.Qid] = set()
    for op in ops:
        if moment and (op.classical_controls or not busy.isdisjoint(op.qubits)):
            yield cirq.Moment(moment)
            moment, busy = [], set()
        moment.append(op)
        busy.update(op.qubits)
    if moment:
        yield cirq.Moment(moment)
