import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given

import mipt_qsvt as mq
from mipt_qsvt.circuits import files, reference
from mipt_qsvt.observables.moments import Moment
from tests import oracle

a, b, c = cirq.LineQubit.range(3)
WIDE = cirq.LineQubit.range(8)
SCRAMBLE = [cirq.ry(0.7)(a), cirq.rx(1.9)(b), cirq.CNOT(a, b), cirq.H(c), cirq.ISWAP(b, c) ** 0.4]


class OnlyAMatrix(cirq.testing.TwoQubitGate):
    def _unitary_(self):
        return cirq.testing.random_unitary(4, random_state=3)


class NotReallyX(cirq.XPowGate):
    def _unitary_(self):
        return cirq.unitary(cirq.H)

    def _apply_unitary_(self, args):
        return NotImplemented


def block(*ops):
    return cirq.CircuitOperation(cirq.FrozenCircuit(ops))


UNUSUAL = {
    "no measurement": SCRAMBLE,
    "only measurements": [cirq.measure(a, b, key="k", invert_mask=(True,))],
    "twice in a row": [SCRAMBLE, cirq.measure(b, key="k"), cirq.measure(b, key="k"), SCRAMBLE],
    "never touched": [cirq.H(a), cirq.I(b), cirq.measure(a, c, key="k"), cirq.H(a)],
    "reset": [cirq.reset(c), SCRAMBLE, cirq.measure(b, key="k"), cirq.reset(b), SCRAMBLE],
    "reset last": [SCRAMBLE, cirq.measure(b, key="k", invert_mask=(True,)), cirq.reset(b)],
    "reversed joint": [SCRAMBLE, cirq.measure(c, a, key="k", invert_mask=(False, True)), SCRAMBLE],
    "sub-circuits": [block(SCRAMBLE, block(cirq.measure(b, key="k"))).repeat(2).with_tags("t")],
    "inverted sub-circuit": [block(SCRAMBLE) ** -1, cirq.measure(a, key="k")],
    "bound sub-circuit": [
        block(cirq.X(a) ** sympy.Symbol("t"), cirq.CNOT(a, b)).with_params({"t": 0.3}),
        cirq.measure(a, key="k"),
    ],
    "custom gates": [OnlyAMatrix()(a, b), NotReallyX()(b), cirq.measure(b), OnlyAMatrix()(b, a)],
    "other gates": [
        SCRAMBLE,
        cirq.global_phase_operation(1j),
        cirq.CSWAP(c, a, b),
        cirq.TOFFOLI(c, a, b) ** 0.3,
        cirq.X(a) * cirq.Y(c),
        cirq.X(a) ** (sympy.pi / 7),
        cirq.wait(b, nanos=5),
        cirq.ThreeQubitDiagonalGate(range(8))(b, a, c),
        block(cirq.H(a)).controlled_by(b, control_values=[0]),
        cirq.qft(a, b, c),
        cirq.measure(a, key="k"),
    ],
    "wide gates": [
        cirq.ry(2.0).on_each(WIDE),
        cirq.H(WIDE[0]).controlled_by(*WIDE[1:], control_values=[0] + [1] * 6),
        cirq.qft(*WIDE, without_reverse=True),
        cirq.measure(WIDE[3], key="k"),
    ],
    "mixed qubit types": [
        cirq.H(cirq.NamedQubit("ancilla0")),
        cirq.CNOT(cirq.NamedQubit("ancilla0"), cirq.GridQubit(1, 2)),
        cirq.ISWAP(cirq.GridQubit(1, 2), a) ** 0.5,
        cirq.measure(a, key="k"),
        cirq.H(a),
    ],
}


@pytest.mark.parametrize("name", UNUSUAL)
@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("encoding", ["swap", "cnot", "counter"])
def test_anyones_circuit_is_prepared_exactly(name, encoding, split):
    circuit = cirq.Circuit(UNUSUAL[name])
    hybrid = mq.HybridCircuit.from_cirq(circuit)
    assert hybrid.qubits == tuple(sorted(circuit.all_qubits()))
    assert hybrid.to_cirq() == circuit
    for record, (probability, state) in oracle.distribution(circuit).items():
        prep = mq.amplify(
            hybrid, record, p_star=min(1, 0.999 * probability), encoding=encoding, split=split
        )
        for simulator in (None, cirq.Simulator()):
            flag, fidelity = oracle.flagged(prep, state, simulator)
            assert fidelity > 1 - 1e-5
            assert flag > 0.95**2 - 1e-5


@pytest.mark.parametrize(
    ("op", "cause"),
    [
        (cirq.depolarize(0.1)(a), r"depolarize.*noise"),
        (block(cirq.bit_flip(0.1)(b)), r"bit_flip.*noise"),
        (cirq.X(a) ** sympy.Symbol("t"), r"X\*\*t.*free symbols \(t\)"),
        (cirq.CZ(b, c).with_classical_controls("k"), r"CZ.*several qubits under classical control"),
        (cirq.reset(a).with_classical_controls("k"), "a reset under classical control"),
        (cirq.X(b).with_classical_controls("later"), "'later', which is not measured before"),
        (block(cirq.X(a)).repeat(sympy.Symbol("n")), "free symbol"),
        (
            cirq.CircuitOperation(
                cirq.FrozenCircuit(cirq.H(a), cirq.measure(a, key="r")),
                repeat_until=cirq.KeyCondition(cirq.MeasurementKey("r")),
            ),
            "classical control",
        ),
        (cirq.reset(c), r"reset.*mixed state"),
        (cirq.measure(b, confusion_map={(0,): np.full((2, 2), 0.5)}), "confusion map"),
        (cirq.KrausChannel([np.eye(2) / 2**0.5] * 2, key="w")(b), "not a projective"),
        (cirq.XPowGate(dimension=3)(cirq.LineQid(7, 3)), "qudit"),
        (block(cirq.X(a)).repeat(10**9), "more than 1,000,000"),
    ],
)
def test_what_cannot_be_run_is_named(op, cause):
    with pytest.raises(mq.InputError, match=cause):
        mq.HybridCircuit.from_cirq(cirq.Circuit(SCRAMBLE, cirq.measure(a, key="k"), op))


def test_later_changes_to_the_circuit_do_not_reach_the_hybrid():
    circuit = cirq.Circuit(SCRAMBLE)
    hybrid = mq.HybridCircuit.from_cirq(circuit)
    circuit.append(cirq.measure(a))
    assert hybrid.to_cirq() == cirq.Circuit(SCRAMBLE)


def ensemble(hybrid, subsystem):
    branches = reference.branches(hybrid)
    weights = np.array([np.linalg.norm(branch) ** 2 for branch in branches])
    return weights, Moment(tuple(subsystem)).of_states(branches) / weights**2


@given(oracle.monitored_circuits())
def test_exact_values_agree_with_cirq(circuit):
    hybrid = files.from_json(files.to_json(mq.HybridCircuit.from_cirq(circuit)), "test")
    weights, purities = ensemble(hybrid, [1])
    expected = sum(
        p * oracle.purity(state, [1]) for p, state in oracle.distribution(circuit).values()
    )
    assert weights.sum() == pytest.approx(1)
    assert weights @ purities == pytest.approx(expected)


@pytest.mark.parametrize("name", ["small", "medium", "large"])
def test_exact_values_of_the_example_circuits(name):
    expected = oracle.EXPECTED[name]
    weights, purities = ensemble(oracle.case(name), expected["subsystem"])
    assert weights @ purities == pytest.approx(expected["ensemble_purity"], abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not valid JSON"),
        ("[1]", "expected a cirq.Circuit"),
        ('{"cirq_type": "os"}', "not a Cirq"),
    ],
)
def test_a_bad_circuit_file_is_named(text, cause):
    with pytest.raises(mq.InputError, match=f"mine.json.*{cause}"):
        files.from_json(text, "mine.json")


@pytest.mark.parametrize(
    "gate",
    [
        cirq.rx(float("nan")),
        cirq.X ** float("inf"),
        cirq.MatrixGate(np.eye(2) / 2, unitary_check=False),
    ],
    ids=["nan", "inf", "contraction"],
)
def test_a_gate_that_is_not_unitary_is_refused(gate):
    with pytest.raises(mq.InputError, match=r"not unitary|no finite exponent"):
        mq.HybridCircuit.from_cirq(cirq.Circuit(gate(cirq.LineQubit(0))))
