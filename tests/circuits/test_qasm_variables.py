"""OpenQASM 3's variables, switch and operators, against the same logic in Python."""

import operator
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Duration
from qiskit.circuit.classical import expr, types

import mipt_qsvt as mq
from mipt_qsvt.circuits import files
from tests import oracle

HEADER = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[4] q; bit[3] c;\n'
MEASURED = HEADER + "h q[0:2]; c = measure q[0:2];\n"
THREE = types.Uint(3)


def assert_turns(text, angle):
    """Qubit 3 ends as ry(angle(c)) |0>, where c has the first outcome as its lowest bit."""
    circuit = files.from_qasm(text, "mine.qasm").to_cirq()
    for bits in product((0, 1), repeat=3):
        half = angle(bits[0] + 2 * bits[1] + 4 * bits[2]) / 2
        state = oracle.post_select(circuit, bits)[1][bits]
        assert abs(np.vdot(state, [np.cos(half), np.sin(half)])) == pytest.approx(1, abs=1e-9)


def measured():
    circuit = QuantumCircuit(4, 3)
    circuit.h(range(3))
    circuit.measure(range(3), range(3))
    return circuit, circuit.cregs[0]


# An expression is a pair: how Qiskit builds it from the register, and its value from the number.
def joined(ours, pythons, *parts):
    return (
        lambda register: ours(*(build(register) for build, _ in parts)),
        lambda c: pythons(*(value(c) for _, value in parts)) % 8,
    )


def applied(table, *operands):
    return st.builds(lambda pair, *parts: joined(*pair, *parts), st.sampled_from(table), *operands)


LITERALS = st.integers(0, 7).map(lambda n: (lambda _: expr.lift(n, THREE), lambda _: n))
BITWISE = [(expr.bit_and, operator.and_), (expr.bit_or, operator.or_), (expr.bit_xor, operator.xor)]
ON_WORDS = [*BITWISE, (expr.add, operator.add), (expr.sub, operator.sub), (expr.mul, operator.mul)]
ON_WORDS += [(expr.shift_left, operator.lshift), (expr.shift_right, operator.rshift)]
WORDS = st.recursive(
    st.just((expr.lift, lambda c: c)),
    lambda inner: (
        applied(ON_WORDS, inner, inner | LITERALS)
        | applied([(expr.bit_not, operator.invert)], inner)
    ),
    max_leaves=3,
)
COMPARISONS = [(expr.equal, operator.eq), (expr.not_equal, operator.ne), (expr.less, operator.lt)]
COMPARISONS += [(expr.greater_equal, operator.ge)]
OF_A_WORD = [(lambda word: expr.cast(word, types.Bool()), bool)]
OF_A_WORD += [(lambda word: expr.index(word, 1), lambda word: word >> 1 & 1)]
LOGIC = [*BITWISE, (expr.logic_and, operator.and_), (expr.logic_or, operator.or_)]
TRUTHS = st.recursive(
    applied(COMPARISONS, WORDS, WORDS | LITERALS) | applied(OF_A_WORD, WORDS),
    lambda inner: (
        applied(LOGIC, inner, inner)
        | applied([(expr.logic_not, operator.not_), (expr.bit_not, operator.not_)], inner)
    ),
    max_leaves=2,
)


@given(WORDS, TRUTHS, st.permutations(range(8)))
@settings(max_examples=15)
def test_the_feedback_that_qiskit_writes(word, truth, labels):
    circuit, register = measured()
    number, flag = circuit.add_var("n", word[0](register)), circuit.add_var("f", truth[0](register))
    with circuit.switch(number) as case:
        with case(*labels[:3]):
            circuit.ry(0.3, 3)
        with case(labels[3]), circuit.if_test(flag):
            circuit.ry(0.7, 3)
        with case(case.DEFAULT):
            circuit.store(flag, expr.logic_not(flag))
    with circuit.if_test(flag):
        circuit.ry(1.5, 3)

    def angle(c):
        n, f = word[1](c), truth[1](c)
        return 0.3 * (n in labels[:3]) + 0.7 * (n == labels[3]) * f + 1.5 * (f ^ (n in labels[4:]))

    assert_turns(qasm3.dumps(circuit), angle)


def test_durations_floats_and_a_switch_on_one_bit_as_qiskit_writes_them():
    circuit, register = measured()
    circuit.delay(circuit.add_stretch("gap"), 3)
    circuit.add_var("wait", expr.lift(Duration.ns(10)))
    level = circuit.add_var("level", expr.lift(2.5))
    with circuit.if_test(expr.greater(expr.cast(register, types.Float()), level)):
        circuit.ry(0.3, 3)
    with circuit.switch(register[1]) as case, case(False):
        circuit.ry(0.7, 3)
    assert_turns(qasm3.dumps(circuit), lambda c: 0.3 * (c > 2.5) + 0.7 * (not c & 2))


@pytest.mark.parametrize(
    ("body", "flips"),
    [
        ("int n; for int i in [0:2] { n += c[i]; } if (n > 1) x q[3];", {3, 5, 6, 7}),
        ("if (popcount(c) == 1) x q[3];", {1, 2, 4}),
        ("int[3] n = int[3](c); if (n < -2) x q[3];", {4, 5}),
        ("uint[2] n = uint[2](c); n <<= 1; if (n == 2) x q[3];", {1, 3, 5, 7}),
        ("int n = c; if (n << 2 == 20) x q[3];", {5}),
        ('output bit[2] o; o = "01"; o[1] = c[2]; if (o == 3) x q[3];', {4, 5, 6, 7}),
        ("const bool yes = true; { bool no = ~yes; if (c[0] == no) x q[3]; }", {0, 2, 4, 6}),
        ("if (c[0]) { c[0] = false; x q[3]; } else { if (c[1]) x q[3]; }", {1, 2, 3, 5, 6, 7}),
    ],
)
def test_variables_as_people_write_them(body, flips):
    assert_turns(MEASURED + body, lambda c: np.pi * (c in flips))


def test_a_variable_keeps_an_outcome_when_its_bit_is_measured_again():
    body = "h q[0:2]; c[0] = measure q[0]; bool first = c[0]; c[0] = measure q[1];"
    body += "c[1] = measure q[2]; if (first && !c[0]) x q[3];"
    assert_turns(HEADER + body, lambda c: np.pi * (c % 4 == 1))


def test_a_switch_that_makes_a_bell_pair_for_half_of_the_records(tmp_path):
    body = "h q[2:3]; c[0:1] = measure q[2:3]; int chosen; chosen = c;"
    body += "switch (chosen) { case 1, 2 { h q[0]; } } cx q[0], q[1];"
    (tmp_path / "c.qasm").write_text(HEADER + body)
    spec = {"circuit": {"file": tmp_path / "c.qasm"}, "observable": {"subsystem": [0]}}
    spec |= {"protocol": {"name": "post_selection"}, "sampling": {"records": 200, "settings": 9}}
    found = mq.run(spec, tmp_path / "run", workers=1, report=False)
    assert found.summary["exact"][0] == pytest.approx((0.5 + 1) / 2)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("switch (c) { case 1 { cx q[0], q[3]; } }", "only one-qubit gates"),
        ("switch (c) { case 1 { } case 2, 1 { } }", "two cases for 1"),
        ("int n = c; rx(n) q[3];", "a measured bit stands where a fixed number is needed"),
        ("const int n = 1; n = 2;", "only a variable can be assigned to"),
        ("angle t = pi;", "the angle type is not supported"),
        ("if (rotl(c, 1) == 1) x q[3];", "the function rotl is not supported"),
        ("if (c << -1 == 1) x q[3];", "no negative shift"),
        ("uint[5000] n = 1;", "5,000 bits are used as one number"),
        ("bit[13] w; for int i in [0:12] w[i] = measure q[0]; int n = w + 1;", "more than 12"),
    ],
)
def test_what_cannot_be_run_is_refused_with_its_line(body, cause):
    with pytest.raises(mq.InputError, match=f"mine.qasm: line 5: .*{cause}"):
        files.from_qasm(MEASURED + body, "mine.qasm")


def test_reading_a_wide_register_counts_towards_the_limit_on_work(monkeypatch):
    monkeypatch.setattr("mipt_qsvt.circuits.qasm.outcomes._MOST_WORK", 5000)
    body = "bit[{}] w; for int i in [0:9] {{ if (w == 1) x q[3]; }}"
    files.from_qasm(MEASURED + body.format(10), "mine.qasm")
    with pytest.raises(mq.InputError, match="more than 5,000 steps"):
        files.from_qasm(MEASURED + body.format(1000), "mine.qasm")
