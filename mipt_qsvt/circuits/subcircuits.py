"""What sub-circuits hold, with the parts that Cirq loses when it expands them."""

from collections import defaultdict
from collections.abc import Iterator

import cirq

Tagged = dict[str, set[cirq.Qid]]


def tagged_qubits(circuit: cirq.AbstractCircuit, known: dict[int, Tagged] | None = None) -> Tagged:
    """For each tag that is text, the qubits of the operations that have it, at any depth."""
    known = {} if known is None else known
    if id(circuit) in known:
        return known[id(circuit)]
    found = defaultdict[str, set[cirq.Qid]](set)
    for op in circuit.all_operations():
        plain = op.without_classical_controls()
        tags, inner = [*op.tags, *plain.tags], plain.untagged
        if isinstance(inner, cirq.CircuitOperation):
            tags += inner.circuit.tags
            for name, qubits in tagged_qubits(inner.circuit, known).items():
                found[name].update(inner.qubit_map.get(qubit, qubit) for qubit in qubits)
        for tag in tags:
            if isinstance(tag, str):
                found[tag].update(op.qubits)
    return known.setdefault(id(circuit), dict(found))


def with_lasting_conditions(op: cirq.CircuitOperation) -> cirq.CircuitOperation:
    """The same sub-circuit, whose conditions keep their index and mask when it is expanded."""
    if not any(map(_is_fragile, _conditions(op.circuit, set()))):
        return op
    moments = (cirq.Moment(map(_protected, moment)) for moment in op.circuit)
    return op.replace(circuit=cirq.FrozenCircuit.from_moments(*moments))


class _Lasting(cirq.BitMaskKeyCondition):
    """Cirq's own conditions go back to their defaults whenever their key is renamed or scoped."""

    def replace_key(
        self, current: cirq.MeasurementKey, replacement: cirq.MeasurementKey
    ) -> cirq.Condition:
        if self.key != current:
            return self
        return _Lasting(replacement, self.index, self.target_value, self.equal_target, self.bitmask)


def _conditions(circuit: cirq.AbstractCircuit, seen: set[int]) -> Iterator[cirq.Condition]:
    seen.add(id(circuit))
    for op in circuit.all_operations():
        yield from op.classical_controls
        inner = op.without_classical_controls().untagged
        if isinstance(inner, cirq.CircuitOperation) and id(inner.circuit) not in seen:
            yield from _conditions(inner.circuit, seen)


def _is_fragile(condition: cirq.Condition) -> bool:
    if not isinstance(condition, cirq.KeyCondition | cirq.BitMaskKeyCondition):
        return False
    return condition.replace_key(condition.key, condition.key) != condition


def _protected(op: cirq.Operation) -> cirq.Operation:
    inner = op.without_classical_controls().untagged
    if isinstance(inner, cirq.CircuitOperation):
        inner = with_lasting_conditions(inner)
    return inner.with_classical_controls(*map(_lasting, op.classical_controls))


def _lasting(condition: cirq.Condition) -> cirq.Condition:
    match condition:
        case cirq.KeyCondition(key, index):
            return _Lasting(key, index)
        case cirq.BitMaskKeyCondition(key, index, target_value, equal_target, bitmask):
            return _Lasting(key, index, target_value, equal_target, bitmask)
    return condition
