"""Circuits with inputs, simulated gate by gate, against dense linear algebra on Cirq's matrices."""

import itertools
import warnings

import cirq
import numpy as np
import pytest
import qsimcirq
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev, Polynomial

import mipt_qsvt as mq
from mipt_qsvt import theory
from mipt_qsvt.algorithms import decoders
from tests import oracle
from tests.hardware.test_compiler import rectangle

encodings = st.sampled_from(["swap", "cnot", "counter"])
POLYNOMIAL = Chebyshev([0, 0.3, 0, -0.4, 0, 0.25])


def matrix(hybrid, record, inputs):
    """M[output, input], one column at a time."""
    columns = []
    for bits in itertools.product((0, 1), repeat=len(inputs)):
        start = cirq.Circuit(
            cirq.X(hybrid.qubits[i]) ** bit for i, bit in zip(inputs, bits, strict=True)
        )
        probability, state = oracle.post_select(start + hybrid.to_cirq(), record)
        columns.append(np.sqrt(probability) * state.ravel())
    return np.transpose(columns)


def applied(heralded, joint):
    """joint[input, reference] after the circuit and its flag, as [output, reference, others]."""
    references = cirq.NamedQubit.range(joint.shape[1].bit_length() - 1, prefix="test")
    others = sorted(heralded.circuit.all_qubits() - set(heralded.inputs))
    order = [*heralded.inputs, *references, *others]
    state = np.zeros((joint.size, 2 ** len(others)), np.complex64)
    state[:, 0] = joint.ravel()
    circuit = heralded.circuit + cirq.I.on_each(references)
    _, state, _ = qsimcirq.QSimSimulator().simulate_into_1d_array(
        circuit, None, order, state.ravel()
    )
    state = state.reshape((2,) * len(order)) / np.linalg.norm(state)
    for qubit, bit in heralded.flag.items():
        np.moveaxis(state, order.index(qubit), 0)[1 - bit] = 0
    front = [order.index(qubit) for qubit in (*heralded.outputs, *references)]
    return np.moveaxis(state, front, range(len(front))).reshape(
        2 ** len(heralded.outputs), joint.shape[1], -1
    )


def performance(heralded, joint, wanted):
    state = applied(heralded, joint / np.linalg.norm(joint)).astype(complex)
    success = np.linalg.norm(state) ** 2
    overlap = np.einsum("or,org->g", wanted.conj() / np.linalg.norm(wanted), state)
    return success, np.linalg.norm(overlap) ** 2 / success


def example(qubits, inputs, seed, bricks="haar"):
    """A circuit with mid-circuit and final measurements whose M has full rank."""
    for i in itertools.count(1000 * seed):
        hybrid = mq.brickwork(qubits, 4, 0.18, seed=i, bricks=bricks)
        if 2 <= hybrid.num_measurements <= 3:
            record = oracle.some_record(hybrid.to_cirq(), i)[0]
            m = matrix(hybrid, record, inputs)
            p = np.linalg.svd(m, compute_uv=False) ** 2
            if p.min() > 0.01 and p.max() > 8 * p.min():
                return hybrid, record, m, p


def assert_matches(found, predicted):
    assert found == pytest.approx((predicted.success, predicted.fidelity), abs=1e-4)


@given(
    oracle.monitored_circuits(max_measurements=4),
    st.permutations(range(2)),
    st.integers(0, 2),
    encodings,
    st.booleans(),
)
def test_any_polynomial_on_any_encoding_or_its_adjoint(circuit, order, count, encoding, adjoint):
    hybrid, inputs = mq.HybridCircuit.from_cirq(circuit), order[:count]
    record = oracle.some_record(circuit, 0)[0]
    left, values, right = np.linalg.svd(matrix(hybrid, record, inputs), full_matrices=False)
    wanted = left * POLYNOMIAL(values) @ right
    wanted = wanted.conj().T if adjoint else wanted
    assume(np.linalg.norm(wanted) > 0.02)
    made = mq.singular_value_transform(
        hybrid, record, POLYNOMIAL, inputs=inputs, adjoint=adjoint, encoding=encoding
    )
    found = performance(made, np.eye(wanted.shape[1]), wanted)
    assert found == pytest.approx((np.linalg.norm(wanted) ** 2 / wanted.shape[1], 1), abs=1e-4)


@pytest.mark.parametrize(
    "polynomial", [Polynomial([0, 0, 0, 1]), Polynomial([0, -0.5]), mq.grover_polynomial(5)]
)
def test_polynomials_that_touch_one_or_are_linear(polynomial):
    hybrid, record, m, _ = example(4, [1], 0)
    left, values, right = np.linalg.svd(m, full_matrices=False)
    wanted = left * polynomial(values) @ right
    made = mq.singular_value_transform(hybrid, record, polynomial, inputs=[1])
    assert performance(made, np.eye(2), wanted) == pytest.approx(
        (np.linalg.norm(wanted) ** 2 / 2, 1), abs=1e-5
    )


@settings(max_examples=20)
@given(oracle.monitored_circuits(max_measurements=4), encodings, st.booleans())
def test_the_sign_sequence_amplifies(circuit, encoding, split):
    record, probability, state = oracle.some_record(circuit, 0)
    assume(probability > 0.01)
    hybrid = mq.HybridCircuit.from_cirq(circuit)
    prep = mq.amplify(
        hybrid, record, p_star=min(1, probability), sequence="sign", encoding=encoding, split=split
    )
    flag, fidelity = oracle.flagged(prep, state, cirq.Simulator())
    assert flag >= 0.95**2 and fidelity > 1 - 1e-5


CASES = [
    (4, [1], 1, "swap"),
    (5, [3, 1], 2, "counter"),
    (6, [2, 3], 3, "swap"),
    (5, [0], 4, "cnot"),
]


@pytest.mark.parametrize(("qubits", "inputs", "seed", "encoding"), CASES)
def test_mixed_post_selection(qubits, inputs, seed, encoding):
    hybrid, record, m, p = example(qubits, inputs, seed)
    assert theory.spectrum(hybrid, record, inputs) == pytest.approx(np.sort(p))
    mixed = [hybrid.qubits[i] for i in inputs]
    for p_star in (p.min(), p.max()):
        prep = mq.amplify_mixed(hybrid, record, mixed=mixed, p_star=p_star, encoding=encoding)
        success, fidelity = performance(prep, np.eye(len(p)), m)
        assert_matches((success, fidelity), theory.post_selection(p, prep.polynomial))
    assert prep.inputs == tuple(mixed)
    assert fidelity >= 1 - 0.01**2 - 1e-6 and success >= 0.75 * p.mean() / p.max()
    pure = mq.amplify_mixed(hybrid, record, mixed=mixed, p_star=p.mean(), purified=True)
    flag, fidelity = oracle.flagged(pure, m / np.linalg.norm(m))
    assert flag >= 0.99**2 and fidelity > 1 - 1e-5


@pytest.mark.parametrize(("qubits", "inputs", "seed", "encoding"), CASES)
def test_the_pseudoinverse_beats_every_channel_and_petz_is_the_best_one(
    qubits, inputs, seed, encoding
):
    hybrid, record, m, p = example(qubits, inputs, seed)
    options = {"message": inputs, "p_star": p.min(), "encoding": encoding}
    dec = mq.decoder(hybrid, record, **options)
    success, fidelity = performance(dec, m, np.eye(len(p)))
    assert_matches((success, fidelity), theory.decoding(p, dec.polynomial))
    assert fidelity >= 1 - 0.01**2 - 1e-6 and success >= 0.75 * p.min() / p.mean()
    best = theory.uhlmann_fidelity(p)
    assert best < 0.9
    success, fidelity = performance(
        mq.decoder(hybrid, record, method="petz", delta=1e-3, **options), m, np.eye(len(p))
    )
    assert best - 2e-3 <= success * fidelity <= best + 1e-5 and fidelity == pytest.approx(
        best, abs=1e-3
    )


@pytest.mark.parametrize("method", ["petz", "yoshida-kitaev"])
@settings(max_examples=15)
@given(
    oracle.monitored_circuits(max_qubits=3, max_measurements=3),
    st.sets(st.integers(0, 1), max_size=1),
    st.sampled_from([1, 7]),
    encodings,
)
def test_decoders_match_their_theory_with_and_without_erasure(
    method, circuit, erased, degree, encoding
):
    hybrid, record = mq.HybridCircuit.from_cirq(circuit), oracle.some_record(circuit, 0)[0]
    options = {"message": [0], "method": method, "erased": erased}
    dec = mq.decoder(
        hybrid, record, p_star=0.3, degree=degree, encoding=encoding, check_rank=False, **options
    )
    touched = {q for op in dec.circuit.all_operations() if op.gate != cirq.I for q in op.qubits}
    assert {dec.inputs[i] for i in erased}.isdisjoint({*touched, *dec.flag, *dec.outputs})
    found = performance(dec, matrix(hybrid, record, [0]), np.eye(2))
    assert_matches(found, theory.decoder_performance(hybrid, record, f=dec.polynomial, **options))


@pytest.mark.parametrize("message", [0, 1])
@pytest.mark.parametrize("method", ["petz", "yoshida-kitaev"])
def test_an_erased_qubit_that_the_counter_has_reset(method, message):
    a = cirq.LineQubit(0)
    hybrid = mq.HybridCircuit.from_cirq(
        mq.brickwork(2, 1, 0, seed=1).to_cirq() + cirq.measure(a) + cirq.reset(a)
    )
    options = {"message": message, "erased": [0], "method": method}
    dec = mq.decoder(hybrid, "1", p_star=0.2, degree=5, encoding="counter", **options)
    assert a not in {*dec.flag, *dec.outputs}
    found = performance(dec, matrix(hybrid, "1", [message]), np.eye(2))
    assert_matches(found, theory.decoder_performance(hybrid, "1", f=dec.polynomial, **options))


def test_a_unitary_circuits_spectrum_is_a_valid_threshold():
    for seed in range(8):
        assert theory.spectrum(mq.brickwork(3, 3, 0, seed=seed), "", [0]).max() <= 1


def test_the_post_selected_decoders_give_the_papers_formulas():
    unitary = mq.brickwork(4, 4, 0, seed=1)
    omega = matrix(unitary, "", [0]).reshape((2,) * 5) / np.sqrt(2)  # four qubits, then R
    kept, with_r = oracle.purity(omega, [0, 1, 2]), oracle.purity(omega, [0, 1, 2, 4])
    for method, success in (("yoshida-kitaev", kept / 8), ("petz", 2 / 2 * kept)):
        dec = mq.decoder(unitary, "", message=[0], erased=[3], method=method, degree=1)
        found = performance(dec, omega.reshape(16, 2), np.eye(2))
        assert found == pytest.approx((success, with_r / kept / 2), abs=1e-5)
    measured = mq.HybridCircuit.from_cirq(unitary.to_cirq() + cirq.measure(unitary.qubits[3]))
    m = matrix(measured, "1", [0])
    p_m, purity = (
        np.linalg.norm(m) ** 2 / 2,
        oracle.purity(m.reshape((2,) * 5) / np.linalg.norm(m), [4]),
    )
    for method, success in (("yoshida-kitaev", p_m / 8 * purity), ("petz", 2 * p_m * purity)):
        dec = mq.decoder(measured, "1", message=[0], method=method, degree=1)
        assert performance(dec, m, np.eye(2)) == pytest.approx((success, 1 / purity / 2), abs=1e-5)


def test_the_amplified_yoshida_kitaev_decoder_reaches_uhlmann():
    hybrid, record, m, p = example(4, [1], 1)
    dec = mq.decoder(hybrid, record, message=[1], p_star=p.min(), method="yoshida-kitaev")
    success, fidelity = performance(dec, m, np.eye(2))
    assert success >= 0.99**2 and fidelity == pytest.approx(theory.uhlmann_fidelity(p), abs=0.01)


@pytest.mark.parametrize(
    ("kind", "device"),
    [
        ("mixed", "willow_pink"),
        ("mixed", "weber"),
        ("mixed", rectangle(2, 4)),
        ("sign", "rainbow"),
        ("pseudoinverse", "willow_pink"),
        ("petz", "rainbow"),
        ("erased", "willow_pink"),
        ("yoshida-kitaev", "willow_pink"),
    ],
    ids=lambda value: value if isinstance(value, str) else "cramped",
)
def test_everything_compiles(kind, device):
    hybrid, record, m, _ = example(3, [1], 2)
    joint, wanted, options = m, np.eye(2), {"p_star": 0.1, "degree": 5}
    if kind == "mixed":
        joint, wanted, made = wanted, m, mq.amplify_mixed(hybrid, record, mixed=[1], **options)
    elif kind == "sign":
        joint, wanted, made = (
            np.eye(1),
            m[:, :1],
            mq.amplify(hybrid, record, sequence="sign", **options),
        )
    else:
        options |= {"method": "petz", "erased": [0]} if kind == "erased" else {"method": kind}
        made = mq.decoder(hybrid, record, message=[1], **options)
    native = mq.compile_for(made, device)
    assert performance(native, joint, wanted) == pytest.approx(
        performance(made, joint, wanted), abs=1e-4
    )


@pytest.mark.parametrize("limit", [18, 0])  # by simulation, and from the graph
def test_a_rank_deficient_map_is_named(limit, monkeypatch):
    monkeypatch.setattr(decoders, "_SIMULATED_UP_TO", limit)
    unitary = mq.brickwork(4, 4, 0, seed=0)

    def decode(measured, **options):
        circuit = unitary.to_cirq() + cirq.measure(*unitary.qubits[:measured])
        return mq.decoder(
            mq.HybridCircuit.from_cirq(circuit),
            "0" * measured,
            message=[1, 2],
            p_star=0.1,
            **options,
        )

    with pytest.raises(mq.InputError, match=r"rank at most 2 of 4.* fidelity 0\.5"):
        decode(3)
    with pytest.warns(UserWarning, match="rank-deficient"):
        decode(3, method="petz")
    with warnings.catch_warnings(action="error"):
        decode(2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"message": [9]}, "message: 9 is neither"),
        ({"message": [1, 1]}, "each qubit once"),
        ({"message": []}, "at least one"),
        ({"p_star": None}, "p_star is needed"),
        ({"p_star": 1e-12}, "above the limit of 20,001"),
        ({"delta": 1e-12}, "delta must be at least"),
        ({"method": "magic"}, "method must be one of"),
        ({"erased": [0]}, "no pseudoinverse"),
        ({"headroom": 1.5}, "headroom"),
        ({"degree": 4}, "degree must be odd"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    hybrid, record, _, _ = example(4, [1], 1)
    with pytest.raises(mq.InputError, match=message):
        mq.decoder(hybrid, record, **{"message": [1], "p_star": 0.1} | options)
