"""Pauli measurements, resets and conditioned gates, wherever a circuit can go."""

import cirq
import cirq_google
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mipt_qsvt as mq
from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.backends import trajectories
from mipt_qsvt.backends.simulation.qsim_trajectories import QsimTrajectories
from mipt_qsvt.circuits import files, reference
from tests import oracle

a, b, c = cirq.LineQubit.range(3)
CIRCUIT = cirq.Circuit(
    mq.brickwork(3, 2, 0, seed=4).to_cirq(),
    cirq.measure(c, key="z"),
    cirq.ry(1.3)(b).with_classical_controls("z"),
    [cirq.H(c), cirq.reset(c), cirq.X(c).with_classical_controls("z"), cirq.ry(0.5)(c)],
    cirq.measure_single_paulistring(-cirq.X(b) * cirq.Y(c), key="p"),
    cirq.Z(a).with_classical_controls("p"),
    cirq.ISWAP(a, b) ** 0.6,
)


def stored(circuit):
    return files.from_json(files.to_json(mq.HybridCircuit.from_cirq(circuit)), "test")


@given(oracle.adaptive_circuits(), st.sampled_from(["swap", "cnot", "counter"]), st.booleans())
def test_any_record_is_prepared(circuit, encoding, split):
    record, probability, state = oracle.some_record(circuit, 0)
    options = {"p_star": min(1, 0.999 * probability), "encoding": encoding, "split": split}
    flag, fidelity = oracle.flagged(mq.amplify(stored(circuit), record, **options), state)
    assert fidelity > 1 - 1e-4 and flag > 0.9


@given(oracle.adaptive_circuits())
@settings(max_examples=100)
def test_the_deferred_circuit_gives_each_record_with_its_state(circuit):
    draw, expected = drawing(stored(circuit), state=True), oracle.distribution(circuit)
    outputs = list(dict.fromkeys(draw.program.outputs))
    order = [*outputs, *sorted(draw.program.qubits - set(outputs))]
    deferred = cirq.Circuit(draw.program.moments(lambda bit: cirq.X if bit(()) else None))
    state = (deferred + cirq.I.on_each(order)).final_state_vector(qubit_order=order)
    held = np.indices((2,) * len(order)).reshape(len(order), -1).T
    held = held[:, [order.index(qubit) for qubit in draw.program.outputs[3:]]]
    records = (held @ draw.decoding[:-1] + draw.decoding[-1]) % 2
    for record, (probability, wanted) in expected.items():
        branch = (state * (records == list(map(int, record))).all(axis=1)).reshape(8, -1)
        assert np.linalg.norm(wanted.ravel().conj() @ branch) ** 2 == pytest.approx(probability)


@given(oracle.adaptive_circuits())
def test_both_simulations_agree_with_cirq(circuit):
    hybrid, expected = stored(circuit), oracle.distribution(circuit)
    states = np.array([state.ravel() for _, state in expected.values()])
    branches = reference.branches(hybrid).reshape(-1, 8)
    mixture = np.einsum("r,ra,rb->ab", [p for p, _ in expected.values()], states, states.conj())
    assert np.allclose(branches.T @ branches.conj(), mixture)
    for drawn in one_of_each_simulator(hybrid):
        assert np.abs(states.conj() @ drawn).max() == pytest.approx(1, abs=1e-4)


def one_of_each_simulator(hybrid):
    yield QsimTrajectories.from_hybrid(hybrid).sample(np.random.default_rng(0)).whole().ravel()
    every = range(len(hybrid.qubits))
    yield next(trajectories.drawn(trajectories.of_hybrid(hybrid), 1, 0, every)).ravel()


def test_a_wide_circuit_keeps_its_outcomes_outside_the_state():
    line = cirq.LineQubit.range(14)
    circuit = cirq.Circuit(cirq.H.on_each(line), (cirq.measure(q, key=f"k{q.x}") for q in line))
    circuit += (cirq.X(q).with_classical_controls(f"k{q.x}") for q in line)
    for drawn in one_of_each_simulator(stored(circuit)):
        assert abs(drawn[0]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("protocol", "backend"),
    [
        ({"name": "two_stage"}, "qsim"),
        ({"name": "two_stage", "readout": "bell"}, "qsim"),
        ({"name": "coherent"}, "qsim"),
        ({"name": "post_selection"}, "qsim"),
        ({"name": "quantum_classical"}, "qsim"),
        ({}, "exact"),
        ({"name": "two_stage"}, "virtual:willow_pink"),
        ({"name": "post_selection"}, "virtual:willow_pink"),
    ],
)
def test_every_protocol_and_a_device(tmp_path, protocol, backend):
    cirq.to_json(CIRCUIT, tmp_path / "c.json")
    spec = {"circuit": {"file": tmp_path / "c.json"}, "observable": {"subsystem": [0]}}
    spec |= {"protocol": protocol, "sampling": {"records": 3000, "settings": 400}}
    if backend.startswith("virtual"):
        spec |= {"amplification": {"degree": 3}}
        assert mq.validate(spec, device="willow_pink")["ok"].all()
    row = mq.run(spec, tmp_path / "run", backend=backend, workers=1, report=False).summary.iloc[0]
    value, error = row.get("mitigated", row["estimate"]), row.get("mitigated_stderr", row["stderr"])
    slack = row["bias_bound"] + 0.02 * ("mitigated" in row)
    assert abs(value - oracle.ensemble_purity(CIRCUIT, [0])) < 3 * error + slack and error < 0.03


@pytest.mark.parametrize("name", ["MultilevelResetViaResonator", "LZSResetViaResonator"])
def test_googles_resets_are_resets(name):
    def ending(reset):
        return stored(cirq.Circuit(cirq.H(a), cirq.CX(a, b), cirq.measure(a), reset(a)))

    assert ending(getattr(cirq_google, name)()) == ending(cirq.reset)


def test_a_condition_on_part_of_a_wide_key():
    line = cirq.LineQubit.range(9)
    one = cirq.BitMaskKeyCondition("k", bitmask=2**7)
    start = cirq.Circuit(cirq.H(line[0]), cirq.measure(*line[:8], key="k"))
    branches = reference.branches(stored(start + cirq.X(line[8]).with_classical_controls(one)))
    assert np.flatnonzero(branches.sum(axis=0)).tolist() == [0, 2**8 + 1]
    with pytest.raises(mq.InputError, match="condition on 8 measured bits; the limit is 6"):
        stored(start + cirq.X(line[8]).with_classical_controls("k"))
