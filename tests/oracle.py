"""Answers from Cirq alone, sharing no code with the package, and circuits to ask about."""

import itertools
import json
from pathlib import Path

import cirq
import numpy as np
import qsimcirq
import sympy
from hypothesis import strategies as st

import mipt_qsvt as mq

ROOT = Path(__file__).parent.parent
CIRCUITS = ROOT / "data" / "circuits"
EXPECTED = json.loads((CIRCUITS / "expected.json").read_text())


def case(name):
    return mq.HybridCircuit.from_cirq(cirq.read_json(CIRCUITS / f"{name}.json"))


def case_spec(name, **sections):
    return {"circuit": {"file": str(CIRCUITS / f"{name}.json")}, **sections}


def operations(circuit):
    for op in circuit.all_operations():
        if isinstance(op.untagged, cirq.CircuitOperation):
            yield from operations(op.untagged.mapped_circuit())
        else:
            yield op


def post_select(circuit, record):
    """The record's probability and its normalised state, one axis per sorted qubit."""
    qubits, bits = sorted(circuit.all_qubits()), iter(map(int, record))
    state = cirq.one_hot(index=(0,) * len(qubits), shape=(2,) * len(qubits), dtype=complex)
    seen = cirq.ClassicalDataDictionaryStore()
    for op in operations(circuit):
        axes = [qubits.index(qubit) for qubit in op.qubits]
        if not all(condition.resolve(seen) for condition in op.classical_controls):
            continue
        op = op.without_classical_controls()
        if isinstance(op.gate, cirq.PauliMeasurementGate):
            seen.record_measurement(op.gate.mkey, [bit := next(bits)], op.qubits[:1])
            pauli = cirq.unitary(op.gate.observable()).reshape((2,) * 2 * len(axes))
            state = (state + (-1) ** bit * cirq.targeted_left_multiply(pauli, state, axes)) / 2
        elif cirq.is_measurement(op):
            seen.record_measurement(op.gate.mkey, read := [next(bits) for _ in axes], op.qubits)
            for axis, bit, inverted in zip(axes, read, op.gate.full_invert_mask(), strict=True):
                projector = np.diag(np.eye(2)[bit ^ inverted])
                state = cirq.targeted_left_multiply(projector, state, [axis])
        elif isinstance(op.gate, cirq.ResetChannel):
            rows = np.moveaxis(state, axes[0], 0).reshape(2, -1)
            left, weights, _ = np.linalg.svd(rows, full_matrices=False)
            assert weights[1:].sum() < 1e-9  # so the reset leaves a pure state
            own = left[:, 0] / np.sign(max(left[:, 0], key=abs))
            state = cirq.targeted_left_multiply(np.outer([1, 0], own.conj()), state, axes)
        elif axes:
            matrix = cirq.unitary(cirq.resolve_parameters(op, {"": 0})).reshape(
                (2,) * 2 * len(axes)
            )
            state = cirq.targeted_left_multiply(matrix, state, axes)
    probability = np.linalg.norm(state) ** 2
    return probability, state / (np.sqrt(probability) or 1)


def distribution(circuit):
    """Record -> (probability, state), for every record that can occur."""
    count = sum(
        1 if isinstance(op.gate, cirq.PauliMeasurementGate) else len(op.qubits)
        for op in operations(circuit)
        if cirq.is_measurement(op)
    )
    records = map("".join, itertools.product("01", repeat=count))
    every = {record: post_select(circuit, record) for record in records}
    return {record: found for record, found in every.items() if found[0] > 1e-12}


def some_record(circuit, seed):
    possible = distribution(circuit)
    weights = np.array([probability for probability, _ in possible.values()])
    record = str(np.random.default_rng(seed).choice(list(possible), p=weights / weights.sum()))
    return record, *possible[record]


def purity(state, subsystem):
    matrix = np.moveaxis(state, subsystem, range(len(subsystem))).reshape(2 ** len(subsystem), -1)
    return float((np.linalg.svd(matrix, compute_uv=False) ** 4).sum())


def ensemble_purity(circuit, subsystem):
    return sum(p * purity(state, subsystem) for p, state in distribution(circuit).values())


def flagged(heralded, expected, simulator=None):
    """The flag's probability, and the fidelity of the flagged outputs with `expected`."""
    qubits = sorted(heralded.circuit.all_qubits())
    if simulator is None:
        _, state, _ = qsimcirq.QSimSimulator().simulate_into_1d_array(heralded.circuit)
    else:
        state = simulator.simulate(heralded.circuit).final_state_vector
    state = state.astype(complex).reshape((2,) * len(qubits)) / np.linalg.norm(state)
    for qubit, bit in heralded.flag.items():
        np.moveaxis(state, qubits.index(qubit), 0)[1 - bit] = 0
    probability = np.linalg.norm(state) ** 2
    axes = [qubits.index(qubit) for qubit in heralded.outputs]
    state = np.moveaxis(state, axes, range(len(axes))).reshape(expected.size, -1)
    return probability, np.linalg.norm(expected.ravel().conj() @ state) ** 2 / probability


@st.composite
def monitored_circuits(draw, max_qubits=4, max_measurements=5):
    """Random gates with every kind of measurement: joint, inverted, repeated, then reset."""
    qubits = cirq.LineQubit.range(draw(st.integers(2, max_qubits)))
    rng = np.random.RandomState(draw(st.integers(0, 2**31)))
    circuit, measured = cirq.Circuit(cirq.I.on_each(qubits)), 0
    for _ in range(draw(st.integers(4, 16))):
        chosen = [qubits[i] for i in rng.permutation(len(qubits))[: rng.choice([1, 2, 2])]]
        if rng.rand() < 0.65 or measured + len(chosen) > max_measurements:
            matrix = cirq.testing.random_unitary(2 ** len(chosen), random_state=rng)
            circuit.append(cirq.MatrixGate(matrix).on(*chosen))
            continue
        measured += len(chosen)
        mask = tuple(bool(x) for x in rng.rand(len(chosen)) < 0.3)
        circuit.append(cirq.measure(*chosen, key=f"k{len(chosen)}", invert_mask=mask))
        if rng.rand() < 0.25:
            circuit.append(cirq.reset(chosen[0]))
    return circuit


@st.composite
def adaptive_circuits(draw):
    """With Pauli measurements, resets after one-qubit gates, and gates under conditions."""
    qubits = cirq.LineQubit.range(3)
    rng = np.random.RandomState(draw(st.integers(0, 2**31)))
    circuit, keys = cirq.Circuit(cirq.I.on_each(qubits)), []

    def random_gate(*on):
        return cirq.MatrixGate(cirq.testing.random_unitary(2 ** len(on), random_state=rng))(*on)

    def feedback(qubit):
        a, b = (sympy.Symbol(rng.choice(keys)) for _ in range(2))
        condition = [str(a), str(a), sympy.Eq(a, 0), a ^ b, a & ~b][rng.randint(5 - 2 * (a == b))]
        gate = [cirq.X(qubit), cirq.X(qubit), cirq.Z(qubit), random_gate(qubit)][rng.randint(4)]
        return gate.with_classical_controls(condition)

    for _ in range(draw(st.integers(6, 16))):
        a, b, c = (qubits[i] for i in rng.permutation(3))
        if (kind := rng.rand()) < 0.3 and len(keys) < 4:
            keys.append(f"k{len(keys)}")
            on = (a, b, c)[: rng.choice([1, 1, 1, 2, 3])]
            string = cirq.PauliString({q: "XYZ"[rng.randint(3)] for q in on}) * rng.choice([1, -1])
            circuit.append(
                cirq.measure_single_paulistring(string, key=keys[-1])
                if len(on) > 1 or kind < 0.1
                else cirq.measure(a, key=keys[-1], invert_mask=(bool(kind < 0.15),))
            )
            if len(on) == 1 and rng.rand() < 0.6:
                after = [[feedback(a)], [random_gate(a), feedback(a), cirq.reset(a)]][
                    rng.randint(2)
                ]
                circuit.append(after)
        else:
            circuit.append(feedback(a) if keys and kind < 0.6 else random_gate(a, b))
    return circuit


def noiseless(circuit, sweep, repetitions, seed):
    """What an operator with a perfect processor would send back."""
    return qsimcirq.QSimSimulator(seed=seed).run_sweep(circuit, sweep, repetitions)


def bits(result):
    """[shot, qubit], in the order of the keys."""
    return np.hstack([result.measurements[key] for key in sorted(result.measurements)])
