import json
import math
from functools import reduce

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit.classical import expr
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator
from scipy.linalg import block_diag, expm

import mipt_qsvt as mq
from mipt_qsvt.circuits import files
from tests import oracle

FILES = oracle.ROOT / "tests/circuits/files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
HEADERS = {
    2: 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{}];\ncreg c[2];\n',
    3: 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[{}] q;\nbit[2] c;\n',
}


def read(version, body, width=3):
    return files.from_qasm(HEADERS[version].format(width) + body, "mine.qasm")


def assert_matrix(hybrid, expected):
    found = hybrid.to_cirq().unitary()
    assert abs(np.vdot(found, expected)) == pytest.approx(len(expected), abs=1e-9)


@pytest.mark.parametrize("name", sorted(EXPECTED.keys() - {"other-include.qasm"}))
def test_each_kind_of_file_gives_its_value(name, tmp_path):
    known = EXPECTED[name]
    spec = {"circuit": {"file": FILES / name}, "observable": {"subsystem": known["subsystem"]}}
    spec |= {"sampling": {"records": 2000, "settings": 200}}
    row = mq.run(spec, tmp_path, workers=1, report=False).summary.iloc[0]
    assert row["exact"] == pytest.approx(known["ensemble_purity"], abs=1e-6)
    assert abs(row["estimate"] - row["exact"]) < 4 * row["stderr"] < 0.15


ONE, X, Y, Z = (
    np.eye(2),
    np.array([[0, 1], [1, 0]]),
    np.array([[0, -1j], [1j, 0]]),
    np.diag([1, -1]),
)
H, SX, SWAP = (X + Z) / 2**0.5, ((1 + 1j) * ONE + (1 - 1j) * X) / 2, np.eye(4)[[0, 2, 1, 3]]
PAULIS = {"x": X, "y": Y, "z": Z}


def turn(*paulis):
    return lambda t: expm(-0.5j * t * reduce(np.kron, paulis))


def phase(t):
    return np.diag([1, np.exp(1j * t)])


def u(theta, phi, lam):
    return phase(phi) @ turn(Y)(theta) @ phase(lam)


def control(matrix, count=1):
    return block_diag(np.eye(len(matrix) * (2**count - 1)), matrix)


FIXED = {
    **{"id": ONE, "x": X, "y": Y, "z": Z, "h": H, "sx": SX, "swap": SWAP},
    **{"s": phase(np.pi / 2), "sdg": phase(-np.pi / 2)},
    **{"t": phase(np.pi / 4), "tdg": phase(-np.pi / 4)},
    **{f"c{name}": control(m) for name, m in (PAULIS | {"h": H, "swap": SWAP}).items()},
    **{"CX": control(X), "ccx": control(X, 2)},
}
TURNS = {
    **{"rx": (1, turn(X)), "ry": (1, turn(Y)), "rz": (1, turn(Z)), "p": (1, phase)},
    **{"u1": (1, phase), "u2": (2, lambda *a: u(np.pi / 2, *a)), "u3": (3, u), "U": (3, u)},
    **{f"cr{n}": (1, lambda t, p=p: control(turn(p)(t))) for n, p in PAULIS.items()},
    "cp": (1, lambda t: control(phase(t))),
    "cu": (4, lambda *a: control(np.exp(1j * a[3]) * u(*a[:3]))),
}
BOTH = TURNS | {name: (0, lambda m=m: m) for name, m in FIXED.items()}
GATES = {
    2: BOTH
    | {
        **{"u": (3, u), "u0": (1, lambda _: ONE), "cu1": BOTH["cp"]},
        **{"cu3": (3, lambda *a: control(u(*a))), "sxdg": (0, lambda: SX.conj().T)},
        **{"rxx": (1, turn(X, X)), "rzz": (1, turn(Z, Z)), "csx": (0, lambda: control(SX))},
        **{"c3x": (0, lambda: control(X, 3)), "c4x": (0, lambda: control(X, 4))},
        "c3sqrtx": (0, lambda: control(SX, 3)),
        "rccx": (0, lambda: block_diag(np.eye(4), Z, Y)),
        "rc3x": (0, lambda: block_diag(np.eye(12), 1j * Z, 1j * Y)),
    },
    3: BOTH
    | {
        **{"phase": BOTH["p"], "cphase": BOTH["cp"], "ctrl @ rz": BOTH["crz"]},
        "negctrl @ ctrl @ inv @ ry": (1, lambda t: block_diag(ONE, turn(Y)(-t), ONE, ONE)),
        "pow(0.5) @ x": (0, lambda: SX),
        "ctrl @ gphase": (1, phase),
    },
}


@pytest.mark.parametrize(("version", "name"), [(v, name) for v in GATES for name in GATES[v]])
def test_every_standard_gate_at_any_angle(version, name):
    count, matrix = GATES[version][name]
    for angles in np.random.default_rng(0).uniform(-10, 10, (8 if count else 1, count)).tolist():
        width = len(matrix(*angles)).bit_length() - 1
        call = f"{name}({','.join(map(repr, angles))})" if count else name
        body = f"{call} {','.join(f'q[{i}]' for i in range(width))};"
        assert_matrix(read(version, body, width), matrix(*angles))


def expressions(power):
    """Text that Python reads in the same way, once it has its own sign for a power."""
    atoms = st.sampled_from(["pi", "0.5", "2.0", "1.5e0", "3.25", "t"])
    return st.recursive(
        atoms,
        lambda inner: st.one_of(
            st.tuples(inner, st.sampled_from(["+", " - ", "*", "/"]), inner).map("".join),
            inner.map("-{}".format),
            inner.map("({})".format),
            st.tuples(atoms, st.sampled_from(["2.0", "0.5"])).map(lambda p: f"({power.join(p)})"),
            st.tuples(st.sampled_from(["sin", "cos"]), inner).map(lambda p: "{}({})".format(*p)),
        ),
        max_leaves=8,
    )


@given(st.one_of(*(st.tuples(st.just(v), expressions(p)) for v, p in ((2, "^"), (3, "**")))))
def test_arithmetic_is_pythons(case):
    version, text = case
    try:
        angle = eval(text.replace("^", "**"), vars(math) | {"t": 0.7})
    except ZeroDivisionError:
        return
    if abs(angle) < 1e6:
        assert_matrix(
            read(version, f"gate g(t) a {{ ry({text}) a; }} g(0.7) q[0];", 1), turn(Y)(angle)
        )


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
@pytest.mark.parametrize("seed", range(6))
def test_what_qiskit_writes(dumps, seed):
    circuit = random_circuit(4, 5, max_operands=3, seed=seed)
    assert_matrix(files.from_qasm(dumps(circuit), "q"), Operator(circuit).reverse_qargs().data)


@pytest.mark.parametrize("version", [2, 3])
def test_a_files_own_gate_keeps_its_meaning_and_the_order_of_its_parameters(version):
    body = "gate rzz(theta, phi, unused) a { ry(theta) a; rz(phi) a; } rzz(0.3, 1.1, 5) q[0];"
    assert_matrix(read(version, body, 1), u(0.3, 1.1, 0))


def test_conditions_loops_and_physical_qubits_as_qiskit_writes_them():
    circuit = QuantumCircuit(3, 2)
    circuit.ry(1.0, range(3))
    circuit.cx([0, 1], [1, 2])
    circuit.measure([1, 2], [0, 1])
    with circuit.if_test((circuit.clbits[0], 1)) as otherwise:
        circuit.h(1)
    with otherwise:
        circuit.rx(0.4, 2)
    with circuit.if_test(expr.bit_xor(*circuit.clbits)):
        circuit.y(0)
    with circuit.if_test((circuit.cregs[0], 2)):
        circuit.ry(0.8, 0)
    with circuit.for_loop(range(2)):
        circuit.cry(0.6, 0, 1)
    circuit.delay(100, 0)
    a, b, c = cirq.LineQubit.range(3)
    for written in (circuit, transpile(circuit, initial_layout=[0, 1, 2], optimization_level=0)):
        found = oracle.distribution(files.from_qasm(qasm3.dumps(written), "q").to_cirq())
        for record, (probability, state) in found.items():
            same = cirq.Circuit(cirq.ry(1.0).on_each(a, b, c), cirq.CX(a, b), cirq.CX(b, c))
            same += [cirq.measure(b, c), cirq.H(b) if record[0] == "1" else cirq.rx(0.4)(c)]
            same += [cirq.Y(a)] * (record[0] != record[1]) + [cirq.ry(0.8)(a)] * (record == "01")
            same += [cirq.ry(0.6)(b).controlled_by(a)] * 2
            chance, expected = oracle.post_select(same, record)
            assert (probability, abs(np.vdot(state, expected))) == pytest.approx((chance, 1))
        assert len(found) == 4


DOUBLING = "gate g0(t) a { rx(t) a; }\n" + "".join(
    f"gate g{i + 1}(t) a {{ g{i}(t/2) a; g{i}(t/3) a; }}\n" for i in range(60)
)
NESTED = "gate g0 a { h a; }\n" + "".join(f"gate g{i + 1} a {{ g{i} a; }}\n" for i in range(100))


@pytest.mark.parametrize(
    ("versions", "body", "cause"),
    [
        ("23", 'include "mine.inc";', "includes 'mine.inc', and no file is ever read"),
        ("23", "wobble q[0];", "line 5: .*wobble"),
        ("23", "h q[7];", "line 5: .*range"),
        ("23", "h q[0]\nh q[1];", "line 6: "),
        ("23", "cx q[0], q[0];", "line 5: "),
        ("23", "rx(1/0) q[0];", "line 5: .*zero"),
        ("23", DOUBLING + "g60(1) q[0];", "more than 1,000,000 operations"),
        ("23", NESTED + "g100 q[0];", "nested too deeply"),
        ("3", f"rx({'(' * 500}1{')' * 500}) q[0];", "nested too deeply"),
        ("2", "qreg r[997];" + "h r;" * 1004, "more than 1,000,000 operations"),
        ("23", "creg d[99999999999];", "more than 1,000,000 classical bits"),
        ("23", "h q[0]; cx q[0], q[1]; reset q[0];", r"reset\(q\(0\)\).*met another"),
        ("23", "measure q[0] -> c[0]; if (c==1) reset q[1];", "reset.*under classical control"),
        ("2", "opaque magic a; magic q[0];", "magic is opaque"),
        ("3", "rx(1/2) q[0];", r"line 5: 1/2 would be rounded.*write 1\.0/2"),
        ("3", "input float t;", "line 5: t is a free symbol"),
        ("3", "c[0] = measure q[0];\nwhile (c[0]) { h q[0]; }", "line 6: a while loop"),
        ("3", "c[0] = measure q[0];\nif (c[0]) cx q[0], q[1];", "line 6: .*only one-qubit gates"),
        ("3", "for int i in [0:100000000000] { }", "more than 1,000,000 operations"),
        ("3", "h $5000;", "the limit is 1,000"),
    ],
    ids=range(20),
)
def test_a_refusal_gives_its_place_and_the_true_reason(
    versions, body, cause, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.inc").write_text("gate mine a { }")
    for version in versions:
        with pytest.raises(mq.InputError, match=f"mine.qasm.*{cause}"):
            read(int(version), body)


def test_json_under_a_comment_is_not_taken_for_broken_qasm():
    with pytest.raises(mq.InputError, match="it is JSON, which can have no comments"):
        files.from_qasm("// mine\n" + cirq.to_json(cirq.Circuit()), "mine.json")


def test_a_foreign_include_is_refused_by_name(tmp_path):
    with pytest.raises(mq.InputError, match=r"hqslib1\.inc"):
        mq.run({"circuit": {"file": FILES / "other-include.qasm"}}, tmp_path)


def test_delays_as_qiskit_writes_them_leave_later_definitions_alone():
    layer, circuit = QuantumCircuit(2, name="layer"), QuantumCircuit(2)
    layer.h(0)
    layer.ecr(0, 1)
    layer.r(0.7, 0.2, 0)
    circuit.delay(100, 0)
    circuit.delay(200, 1)
    circuit.append(layer.to_gate(), [0, 1])
    assert_matrix(files.from_qasm(qasm2.dumps(circuit), "q"), Operator(layer).reverse_qargs().data)


@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_what_cirq_writes(version):
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.X(a) ** -0.5, cirq.ISWAP(a, b) ** 0.5, cirq.Y(b) ** 0.3)
    assert_matrix(
        files.from_qasm(circuit.to_qasm(precision=12, version=version), "q"), circuit.unitary()
    )


@pytest.mark.parametrize(
    ("condition", "flips"), [("~c == 2", 1), ("(c >> 1) == 1", 0), ("!c[1]", 1)]
)
def test_operators_on_a_register(condition, flips):
    hybrid = read(3, f"x q[0]; c[0] = measure q[0]; c[1] = measure q[1]; if ({condition}) x q[2];")
    assert abs(oracle.post_select(hybrid.to_cirq(), "01")[1][1, 0, flips]) == pytest.approx(1)
