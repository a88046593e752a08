import dataclasses

import cirq
import cirq_google
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mipt_qsvt as mq
from mipt_qsvt.hardware.compiler import layout
from tests import oracle

E = cirq_google.engine
GATES = {
    "willow_pink": [cirq.CZ],
    "weber": [cirq_google.SYC, cirq.SQRT_ISWAP],
    "rainbow": [cirq_google.SYC, cirq.SQRT_ISWAP],
}
WILLOW = E.create_device_from_processor_id("willow_pink")


def pairs(heralded):
    return [op for op in heralded.circuit.all_operations() if len(op.qubits) == 2]


def small(**options):
    record = oracle.EXPECTED["small"]["record"]
    _, state = oracle.post_select(oracle.case("small").to_cirq(), record)
    return mq.amplify(oracle.case("small"), record, **options), state


def assert_same(native, prep, state):
    probability, fidelity = oracle.flagged(native, state)
    assert fidelity > 1 - 1e-5
    assert probability == pytest.approx(oracle.flagged(prep, state)[0], rel=1e-3)


def assert_native(native, device):
    E.create_device_from_processor_id(device).validate_circuit(native.circuit)
    for moment in native.circuit:
        gates = {op.gate if len(op.qubits) == 2 else type(op.gate) for op in moment}
        assert len(gates) == 1 and gates <= {cirq.PhasedXZGate, *GATES[device]}


def rectangle(rows, cols):
    qubits = cirq.GridQubit.rect(rows, cols)
    coupled = [(a, b) for a in qubits for b in qubits if a < b and a.is_adjacent(b)]
    gateset = cirq.Gateset(cirq.CZ, cirq.PhasedXZGate, cirq.MeasurementGate)
    return cirq_google.GridDevice(cirq.GridDeviceMetadata(coupled, gateset))


@pytest.mark.parametrize("device", GATES)
@settings(max_examples=6)
@given(
    circuit=oracle.monitored_circuits(max_measurements=4),
    encoding=st.sampled_from(["swap", "cnot", "counter"]),
    degree=st.sampled_from([3, 1, 5]),
    split=st.booleans(),
)
def test_any_circuit_keeps_its_state_and_flag(device, circuit, encoding, degree, split):
    hybrid = mq.HybridCircuit.from_cirq(circuit)
    for seed in (0, 1):
        record, _, state = oracle.some_record(circuit, seed)
        prep = mq.amplify(hybrid, record, degree=degree, encoding=encoding, split=split)
        native = mq.compile_for(prep, device)
        assert_native(native, device)
        assert_same(native, prep, state)


@pytest.mark.parametrize(
    ("device", "bricks", "boundary", "seed"),
    [
        ("willow_pink", "syc", "periodic", 3),
        ("willow_pink", "haar", "open", 8),
        ("weber", "sqrt_iswap", "open", 5),
        ("rainbow", "haar", "periodic", 1),
    ],
)
def test_brickwork_keeps_its_state_and_flag(device, bricks, boundary, seed):
    hybrid = mq.brickwork(4, 4, 0.25, seed=seed, bricks=bricks, boundary=boundary)
    record, _, state = oracle.some_record(hybrid.to_cirq(), seed)
    prep = mq.amplify(hybrid, record)
    native = mq.compile_for(prep, device)
    assert len(pairs(native)) > 20
    assert_native(native, device)
    assert_same(native, prep, state)


@pytest.mark.parametrize(
    ("name", "most"), [("small", 70), ("medium", 400), ("large", 4500), ("wide", 400)]
)
def test_gate_counts(name, most):
    prep = mq.amplify(oracle.case(name), oracle.EXPECTED[name]["record"])
    assert len(pairs(mq.compile_for(prep, "willow_pink"))) <= most


@pytest.mark.parametrize(
    ("family", "most"),
    [
        ((12, 4, 0.2, "haar", "open"), 37),
        ((10, 6, 0.2, "haar", "periodic"), 68),
        ((20, 4, 0.3, "cz", "open"), 36),
        ((6, 16, 0.2, "haar", "open"), 86),
    ],
)
def test_gate_counts_without_amplification(family, most):
    """`most` is what seconds of annealing reached."""
    *size, bricks, boundary = family

    def compiled():
        hybrid = mq.brickwork(*size, seed=0, bricks=bricks, boundary=boundary)
        prep = mq.amplify(hybrid, "0" * hybrid.num_measurements, degree=1)
        return mq.compile_for(prep, "willow_pink")

    assert len(pairs(native := compiled())) <= most
    assert native.circuit == compiled().circuit


@pytest.mark.parametrize("device", ["willow_pink", (1, 12), (3, 4)])
def test_a_circuit_that_needs_swaps_keeps_its_state_without_amplification(device):
    hybrid = mq.brickwork(4, 10, 0.2, seed=4, boundary="periodic")
    record, _, state = oracle.some_record(hybrid.to_cirq(), 0)
    prep = mq.amplify(hybrid, record, degree=1)
    device = WILLOW if device == "willow_pink" else rectangle(*device)
    device.validate_circuit((native := mq.compile_for(prep, device)).circuit)
    assert_same(native, prep, state)


def test_another_record_changes_only_one_qubit_gates_and_searches_nothing(monkeypatch):
    hybrid = oracle.case("small")
    first = mq.compile_for(mq.amplify(hybrid, "001"), "willow_pink")
    monkeypatch.setattr(layout, "Search", None)
    for record, (_, state) in oracle.distribution(oracle.case("small").to_cirq()).items():
        prep = mq.amplify(hybrid, record)
        native = mq.compile_for(prep, "willow_pink")
        assert pairs(native) == pairs(first)
        assert_same(native, prep, state)


def test_the_inverse_of_a_syc_brick_is_one_syc():
    a, b = cirq.LineQubit.range(2)
    turns = (cirq.MatrixGate(cirq.testing.random_unitary(2, random_state=i)) for i in range(4))
    circuit = cirq.Circuit(next(turns)(a), next(turns)(b), cirq_google.SYC(a, b))
    hybrid = mq.HybridCircuit.from_cirq(circuit + cirq.Circuit(next(turns)(a), cirq.measure(a)))
    natives = [mq.compile_for(mq.amplify(hybrid, "1", degree=d), "rainbow") for d in (1, 3)]
    assert {op.gate for op in pairs(natives[1])} == {cirq_google.SYC}
    # U three times, and a phase on two qubits, which takes two.
    assert [len(pairs(native)) for native in natives] == [1, 3 + 2]


def test_work_qubits_are_in_the_flag():
    native = mq.compile_for(small()[0], "willow_pink")
    assert native.circuit.all_qubits() == {*native.outputs, *native.flag}
    assert len(native.flag) > len(small()[0].flag)


def test_clusters_run_side_by_side():
    def copies(count):
        original = oracle.case("small").to_cirq()
        moved = (original.transform_qubits(lambda q, i=i: q + 4 * i) for i in range(count))
        hybrid = mq.HybridCircuit.from_cirq(cirq.Circuit.zip(*moved))
        return mq.compile_for(mq.amplify(hybrid, "001" * count, degree=5), "willow_pink")

    assert len(copies(2).circuit) < 1.4 * len(copies(1).circuit)


def test_excluded_qubits_are_left_alone_and_a_chain_is_kept():
    prep, state = small(degree=3)
    usual = mq.compile_for(prep, "willow_pink").circuit.all_qubits()
    assert not usual & mq.compile_for(prep, "willow_pink", exclude=usual).circuit.all_qubits()
    for chain in ([(6, 4), (6, 5), (6, 6), (6, 7)], [(6, 6), (6, 4), (6, 5), (4, 4)]):
        native = mq.compile_for(prep, "willow_pink", chain=chain)
        assert native.outputs == tuple(cirq.GridQubit(*place) for place in chain)
        assert_same(native, prep, state)


def test_qubits_follow_the_calibration():
    prep, _ = small(degree=3)
    noise = E.load_device_noise_properties("willow_pink")
    usual = mq.compile_for(prep, WILLOW, calibration=noise).circuit.all_qubits()
    errors = {
        op: error * (3 if usual & set(op.qubits) else 1)
        for op, error in noise.gate_pauli_errors.items()
    }
    worse = dataclasses.replace(noise, gate_pauli_errors=errors)
    assert not usual & mq.compile_for(prep, WILLOW, calibration=worse).circuit.all_qubits()


@pytest.mark.parametrize("calibrated", [False, True])
def test_a_sycamore_device_never_gets_cz(calibrated):
    calibration = E.load_median_device_calibration("rainbow") if calibrated else None
    device = E.create_device_from_processor_id("rainbow")
    assert_native(mq.compile_for(small(degree=3)[0], device, calibration=calibration), "rainbow")


@pytest.mark.parametrize(("rows", "cols"), [(1, 8), (2, 4), (3, 3)])
def test_a_cramped_device_still_works(rows, cols):
    prep, state = small(degree=3, split=False)
    native = mq.compile_for(prep, rectangle(rows, cols))
    rectangle(rows, cols).validate_circuit(native.circuit)
    assert_same(native, prep, state)


def test_a_circuit_built_by_hand_keeps_its_action_on_inputs():
    a, b, c, d, e = cirq.NamedQubit.range(5, prefix="q")
    big = cirq.MatrixGate(cirq.testing.random_unitary(8, random_state=1))
    many = cirq.ry(1.1).controlled(4, control_values=[1, 0, 1, 1])
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(c), cirq.H(d), cirq.CSWAP(a, c, d)))
    circuit = cirq.Circuit(big(a, b, c), inner, many(a, b, c, d, e), cirq.H(e), cirq.CCX(e, d, a))
    native = mq.compile_for(
        mq.HeraldedCircuit(circuit, (b, a), (a, b, c, d), {e: 1}), "willow_pink"
    )
    start = cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=2))
    state = (start(b, a) + circuit).final_state_vector()[1::2]
    fed = dataclasses.replace(native, circuit=start(*native.inputs) + native.circuit)
    expected = np.linalg.norm(state) ** 2, 1
    assert oracle.flagged(fed, state / np.linalg.norm(state)) == pytest.approx(expected, abs=1e-5)


def test_an_edit_to_the_circuit_is_compiled_too():
    prep, state = small(degree=3)
    prep.circuit.append(cirq.X(prep.outputs[0]))
    assert_same(mq.compile_for(prep, "willow_pink"), prep, state[::-1])


def test_too_wide_and_too_long_give_both_numbers():
    with pytest.raises(mq.InputError, match=r"at least 30 qubits, and rainbow has 23 .* fewer"):
        mq.compile_for(mq.amplify(mq.brickwork(30, 1, 0), ""), "rainbow")
    for degree in (211, 20_001):
        with pytest.raises(mq.InputError, match=r"\d,\d{3} moments, .* allows 10,000. Lower"):
            mq.compile_for(small(degree=degree * 2 + 1)[0], "willow_pink")


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        ("willow", {}, "did you mean 'willow_pink'"),
        ("weber", {"exclude": [(0, 0)]}, r"exclude: weber has no qubit q\(0, 0\)"),
        ("weber", {"exclude": 3}, "exclude must list"),
        ("weber", {"chain": [(5, 5)]}, "chain has 1 qubits, but the circuit has 4"),
        ("weber", {"chain": [(5, 5)] * 4}, "twice"),
        ("weber", {"chain": [(5, i) for i in range(2, 6)], "exclude": [(5, 2)]}, "is excluded"),
        ("weber", {"calibration": {}}, "calibration must be"),
        (WILLOW, {"calibration": E.load_median_device_calibration("weber")}, "no two-qubit gate"),
    ],
)
def test_bad_options_name_their_cause(device, options, message):
    with pytest.raises(mq.InputError, match=message):
        mq.compile_for(small()[0], device, **options)


def test_only_unitary_circuits_compile():
    (q,) = qubits = (cirq.LineQubit(0),)
    with pytest.raises(mq.InputError, match="not a fixed unitary"):
        mq.compile_for(mq.HeraldedCircuit(cirq.Circuit(cirq.measure(q)), (), qubits, {}), "weber")
    with pytest.raises(mq.InputError, match="expected a HeraldedCircuit"):
        mq.compile_for(cirq.Circuit(), "weber")
