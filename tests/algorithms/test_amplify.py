import dataclasses
import math

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mipt_qsvt as mq
from mipt_qsvt.circuits import reference
from mipt_qsvt.circuits.segments import cut
from tests import oracle

ENCODINGS = ["swap", "cnot", "counter"]
a, b = cirq.LineQubit.range(2)


def two_qubit_uses(prep):
    return sum(isinstance(op.gate, cirq.MatrixGate) for op in prep.circuit.all_operations())


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("encoding", ENCODINGS)
@given(
    oracle.monitored_circuits(), st.integers(0, 99), st.floats(0.2, 0.999), st.floats(0.005, 0.3)
)
def test_the_promise_holds(encoding, split, circuit, seed, margin, delta):
    record, probability, state = oracle.some_record(circuit, seed)
    hybrid = mq.HybridCircuit.from_cirq(circuit)
    prep = mq.amplify(
        hybrid, record, p_star=margin * probability, delta=delta, encoding=encoding, split=split
    )
    flag, fidelity = oracle.flagged(prep, state)
    assert fidelity >= 1 - 1e-5
    assert flag >= (1 - delta) ** 2 - 1e-5


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("seed", range(6))
def test_the_promise_holds_on_brickwork(encoding, split, seed):
    hybrid = mq.brickwork(6, 4, 0.25, seed=seed, boundary=["open", "periodic"][seed % 2])
    record, probability, state = oracle.some_record(hybrid.to_cirq(), seed)
    prep = mq.amplify(hybrid, record, p_star=probability, encoding=encoding, split=split)
    flag, fidelity = oracle.flagged(prep, state)
    assert fidelity >= 1 - 1e-5
    assert flag >= 0.95**2 - 1e-5


@pytest.mark.parametrize("encoding", ENCODINGS)
@given(oracle.monitored_circuits(), st.integers(0, 99))
def test_degree_one_is_post_selection(encoding, circuit, seed):
    record, probability, state = oracle.some_record(circuit, seed)
    hybrid = mq.HybridCircuit.from_cirq(circuit)
    prep = mq.amplify(hybrid, record, degree=1, encoding=encoding, split=False)
    assert oracle.flagged(prep, state) == pytest.approx((probability, 1), abs=1e-5)


@given(oracle.monitored_circuits(max_qubits=5), st.integers(0, 99))
def test_the_clusters_factor_the_probability(circuit, seed):
    record, probability, _ = oracle.some_record(circuit, seed)
    wiring, bits = cut(mq.HybridCircuit.from_cirq(circuit)), tuple(map(int, record))
    factors = [reference.cluster_probability(wiring, part, bits) for part in wiring.split()[0]]
    assert math.prod(factors) == pytest.approx(probability)


def repeated_probe(count):
    rng = np.random.RandomState(count)
    bricks = [cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=rng)) for _ in range(9)]
    return cirq.Circuit(bricks[8](a, b), ([cirq.measure(a), g(a, b)] for g in bricks[:count]))


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("count", [1, 2, 4, 8])
def test_the_counter_tells_all_matched_from_none_matched(count, split):
    # A modulus of N, as the paper has it, confuses the two when N is a power of two.
    circuit = repeated_probe(count)
    for record in ("0" * count, "1" * count, ("01" * count)[:count]):
        probability, state = oracle.post_select(circuit, record)
        hybrid = mq.HybridCircuit.from_cirq(circuit)
        prep = mq.amplify(hybrid, record, degree=1, encoding="counter", split=split)
        assert len(prep.circuit.all_qubits()) == 2 + math.ceil(math.log2(count + 1))
        assert oracle.flagged(prep, state) == pytest.approx((probability, 1), rel=1e-4)


def test_the_cnot_encoding_does_not_depend_on_the_record():
    preps = [
        mq.amplify(oracle.case("medium"), record, degree=1, encoding="cnot", split=False)
        for record in ("00000", "10111")
    ]
    assert preps[0].circuit == preps[1].circuit
    assert preps[0].flag != preps[1].flag


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_last_measurement_needs_no_ancilla(encoding):
    hybrid = mq.HybridCircuit.from_cirq(repeated_probe(0) + cirq.measure(a))
    prep = mq.amplify(hybrid, [1], encoding=encoding)
    assert prep.circuit.all_qubits() == {a, b}
    assert (prep.inputs, prep.outputs, prep.flag) == ((), (a, b), {a: 1})


def test_the_tail_runs_once_and_a_closed_cluster_not_at_all():
    brick = repeated_probe(0).operation_at(a, 0)
    circuit = cirq.Circuit(brick, cirq.measure(a, b), brick, cirq.measure(a), brick, brick)
    hybrid = mq.HybridCircuit.from_cirq(circuit)
    assert two_qubit_uses(mq.amplify(hybrid, "010", degree=5)) == 5 + 2
    assert two_qubit_uses(mq.amplify(hybrid, "010", degree=5, split=False)) == 5 * 4


@pytest.mark.parametrize("name", ["small", "medium", "large"])
def test_the_example_records(name):
    hybrid, expected = oracle.case(name), oracle.EXPECTED[name]
    probability, state = oracle.post_select(hybrid.to_cirq(), expected["record"])
    assert probability == pytest.approx(expected["record_probability"], rel=1e-5)
    flag, fidelity = oracle.flagged(
        mq.amplify(hybrid, expected["record"], p_star=expected["p_star"]), state
    )
    assert fidelity >= 1 - 1e-5
    assert flag >= 0.95**2


def test_the_result_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        mq.amplify(oracle.case("small"), np.array([0, 0, 1])).flag = {}


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"record": "01"}, "2 bits.*3 measurements"),
        ({"record": "012"}, "must be bits"),
        ({"record": 11}, "must be bits"),
        ({"degree": 4}, "degree must be odd"),
        ({"p_star": 0}, "p_star"),
        ({"p_star": 1e-30}, "above the limit"),
        ({"delta": float("nan")}, "delta"),
        ({"encoding": "copy"}, "swap, cnot, counter"),
        ({"sequence": "best"}, "sequence"),
    ],
)
def test_bad_arguments_are_named(bad, cause):
    with pytest.raises(mq.InputError, match=cause):
        mq.amplify(oracle.case("small"), **{"record": "001"} | bad)


def test_a_record_that_contradicts_itself_is_refused():
    circuit = cirq.Circuit(cirq.H(a), cirq.measure(a), cirq.measure(a))
    with pytest.raises(mq.InputError, match="impossible: measurement 1"):
        mq.amplify(mq.HybridCircuit.from_cirq(circuit), "01")
