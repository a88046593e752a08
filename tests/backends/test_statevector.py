"""The compiled simulator: drawing trajectories, replaying records, and noise."""

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mipt_qsvt as mq
from mipt_qsvt.backends import replay, trajectories
from mipt_qsvt.backends.statevector import haar, program
from mipt_qsvt.backends.statevector.order import GATE, MEASURE
from mipt_qsvt.circuits import window
from mipt_qsvt.circuits.brickwork import realizations
from tests import oracle
from tests.backends.test_qsim import assert_drawn_from

RING = {"bricks": "haar", "boundary": "periodic", "ending": "measured"}


def reduced(state, qubits):
    block = np.moveaxis(state, qubits, range(len(qubits))).reshape(2 ** len(qubits), -1)
    return block @ block.conj().T


def as_bits(records):
    return np.array([list(map(int, record)) for record in records], np.uint8)


@pytest.mark.parametrize(
    ("qubits", "depth", "others"),
    [(6, 5, {}), (6, 6, {"ending": "bulk"}), (7, 6, {"bricks": "cz", "boundary": "open"})],
)
def test_a_familys_states_follow_the_born_rule(qubits, depth, others):
    point = {"qubits": qubits, "depth": depth, "rate": 0.2} | RING | others
    possible = oracle.distribution(mq.brickwork(**point, seed=3).to_cirq()).values()
    assert len(possible) >= 16
    drawn = trajectories.drawn(trajectories.of_family(point, [3])[0], 20_000, 0, range(qubits))
    every = np.array([state.ravel() for _, state in possible])
    overlaps = np.abs(np.concatenate(list(drawn)).reshape(20_000, -1) @ every.conj().T)
    assert np.allclose(overlaps.max(axis=1), 1, atol=1e-5)
    # Two records can leave the same state, and then count as the first of them.
    first = (np.abs(every @ every.conj().T) > 1 - 1e-5).argmax(axis=1)
    seen = np.bincount(first[overlaps.argmax(axis=1)], minlength=len(every))
    assert_drawn_from(seen, np.bincount(first, [p for p, _ in possible], len(every)))


def test_the_compiled_bricks_are_those_of_brickwork():
    (ours,) = realizations(12, 200, 0.3, [2**100], **RING, draw=haar.draw_layers)
    (numpys,) = realizations(12, 200, 0.3, [2**100], **RING)
    assert (ours.measured == numpys.measured).all()
    assert np.abs(haar.orthonormalised(ours.random) - numpys.matrices()).max() < 1e-7


def test_a_shot_does_not_depend_on_those_that_run_with_it(monkeypatch):
    circuit = trajectories.of_family({"qubits": 8, "depth": 6, "rate": 0.2} | RING, [0])[0]
    together = circuit.records(300, 1)
    monkeypatch.setattr(program, "_IN_COPIES", 0)
    assert (circuit.records(300, 1) == together).all()


def test_a_wide_and_shallow_circuit_is_swept():
    point = {"qubits": 200, "depth": 4, "rate": 0.1} | RING | {"boundary": "open"}
    circuit = mq.brickwork(**point, seed=0).to_cirq()
    circuit.append(cirq.measure(*circuit.all_qubits(), key="end"))
    schedule = trajectories.of_hybrid(mq.HybridCircuit.from_cirq(circuit)).schedule
    assert schedule.width <= 2 * (4 + 1)  # from a start in the middle, a front goes each way


@given(st.one_of(oracle.monitored_circuits(max_qubits=6), oracle.adaptive_circuits()), st.data())
def test_replayed_states_are_cirqs(circuit, data):
    hybrid, possible = mq.HybridCircuit.from_cirq(circuit), oracle.distribution(circuit)
    qubits = tuple(data.draw(st.permutations(range(len(hybrid.qubits))))[:2])
    expected = [reduced(state, qubits) for _, state in possible.values()]
    records, part = as_bits(possible), window.window(hybrid, (), tuple(sorted(qubits)))
    kept = records * np.isin(np.arange(records.shape[1]), part.labels)
    for found, given_ in ((window.whole(hybrid), records), (part, kept)):
        assert np.allclose(replay.reduced_states(found, given_, qubits), expected, atol=1e-4)


def test_a_long_record_is_replayed_in_a_wide_state():
    """Its probability is about 2^-150."""
    hybrid = mq.brickwork(10, 100, 0.15, seed=0, **RING)
    records = trajectories.of_hybrid(hybrid).records(3, 0)
    _, state = oracle.post_select(hybrid.to_cirq(), "".join(map(str, records[2])))
    found = replay.reduced_states(window.whole(hybrid), records, (7, 0, 3))[2]
    assert np.allclose(found, reduced(state, (7, 0, 3)), atol=1e-5)


@pytest.mark.parametrize("copy", [cirq.CNOT, cirq.TOFFOLI])
def test_an_impossible_record_leaves_a_mixed_state(copy):
    a, b, c = cirq.LineQubit.range(3)
    gates = cirq.H(a), cirq.X(c), copy(*(c, a, b)[-copy.num_qubits() :])
    hybrid = mq.HybridCircuit.from_cirq(cirq.Circuit(gates, cirq.measure(a, b)))
    found = replay.reduced_states(window.whole(hybrid), as_bits(["11", "01", "00"]), (1,))
    assert np.allclose(found, [np.diag([0, 1]), np.eye(2) / 2, np.diag([1, 0])])


@settings(max_examples=5)
@given(st.integers(0, 2**31))
def test_strong_channels_follow_the_density_matrix(seed):
    """Their chances depend on the state far more than a chip's do."""
    rng, line = np.random.RandomState(seed), cirq.LineQubit.range(6)
    pairs = [tuple(rng.permutation(6)[:2]) for _ in range(12)]
    kraus = [
        cirq.testing.random_unitary(12, random_state=rng)[:, :4].reshape(3, 4, 4) for _ in pairs
    ]
    channels = (
        cirq.KrausChannel(k).on(line[a], line[b]) for k, (a, b) in zip(kraus, pairs, strict=True)
    )
    rho = cirq.DensityMatrixSimulator().simulate(cirq.Circuit(channels), qubit_order=line)
    steps = [(GATE, *pair, i) for i, pair in enumerate(pairs)]
    schedule = program.Schedule(6, 6, np.array(steps + [(MEASURE, q, 0, q) for q in range(6)]))
    bits = program.Program(schedule, program.Channels.of_kraus(kraus)).records(30_000, seed)
    seen = np.bincount(bits @ (1 << np.arange(6)[::-1]), minlength=64)
    assert_drawn_from(seen, np.diag(rho.final_density_matrix).real)
