"""What is stored and run is the circuit that was given."""

import enum
import hashlib

import cirq
import cirq_google
import numpy as np
import pytest
import sympy

import mipt_qsvt as mq
from mipt_qsvt.circuits import files, reference, roles, storing
from mipt_qsvt.circuits.window import light_cone, window
from tests import oracle

a, b, c, d = LINE = cirq.LineQubit.range(4)
U = cirq.testing.random_unitary(4, random_state=1)
KEY, K, BITS = cirq.MeasurementKey("k"), sympy.Symbol("k"), sympy.IndexedBase("k")


class Own(cirq.Gate):
    def __init__(self, matrix):
        self.matrix = matrix

    def _num_qubits_(self):
        return len(self.matrix).bit_length() - 1

    def _unitary_(self):
        return self.matrix


class Reversed(cirq.CXPowGate):
    """It inherits a JSON form that does not describe it."""

    def _unitary_(self):
        return cirq.unitary(cirq.Circuit(cirq.CX(b, a)))

    def _apply_unitary_(self, args):
        return NotImplemented


class Layer(enum.Enum):
    EVEN = 0


def stored(*ops):
    return files.to_json(mq.HybridCircuit.from_cirq(cirq.Circuit(ops)))


def block(*ops):
    return cirq.CircuitOperation(cirq.FrozenCircuit(ops))


def interaction(exponent):
    return cirq.PauliInteractionGate(cirq.X, False, cirq.X, False, exponent=exponent)


def mixture(circuit):
    found = oracle.distribution(circuit).values()
    return sum(p * np.outer(state, state.conj()) for p, state in found)


def assert_means(text, expected):
    """To Cirq alone, and to the package."""
    assert np.allclose(mixture(cirq.read_json(json_text=text)), mixture(expected), atol=1e-5)
    branches = reference.branches(files.from_json(text, "stored"))
    branches = branches.reshape(len(branches), -1)
    assert np.allclose(branches.T @ branches.conj(), mixture(expected), atol=1e-5)


def exact_row(folder, circuit, **sections):
    spec = {"circuit": circuit, "protocol": {"name": "post_selection"}, **sections}
    spec |= {"sampling": {"records": 200, "settings": 9}}
    return mq.run(spec, folder, workers=1, report=False).summary.iloc[0]


POWERS = [cirq.HPowGate, cirq.CZPowGate, cirq.CXPowGate, cirq.ISwapPowGate]
UNCHECKED = [
    *(kind(exponent=0.3, global_shift=0.2) for kind in POWERS),
    *(cirq.X, cirq.IdentityGate(2), cirq.ry(0.3), cirq.FSimGate(0.3, 0.7), cirq.MatrixGate(U)),
    cirq.PhasedXZGate(x_exponent=0.1, z_exponent=0.2, axis_phase_exponent=0.3),
]


def test_the_gates_that_are_stored_unchecked_lose_nothing():
    ops = [gate.on(*LINE[: gate.num_qubits()]) for gate in (*UNCHECKED, cirq_google.SYC)]
    ops += [cirq.measure(a, b, key="k", invert_mask=(False, True)), cirq.reset(a)]
    assert {type(op.gate) for op in ops} >= storing._SAFE_GATES
    assert_means(stored(ops), cirq.Circuit(ops))


@pytest.mark.parametrize(
    "op",
    [
        interaction(0.25)(a, b),
        interaction(0.25)(a, b).controlled_by(c).with_tags("layer"),
        block(block(interaction(0.25)(a, b)), block(interaction(0.5)(a, b))).repeat(2),
        cirq.PhasedISwapPowGate(phase_exponent=0.2, global_shift=0.4)(a, b).controlled_by(c),
        cirq.PauliStringPhasor(cirq.X(a) * cirq.Z(b), exponent_neg=0.3),
        cirq.qft(a, b, c, inverse=True),
        cirq.ParallelGate(Own(cirq.unitary(cirq.H)), 2)(a, b),
        cirq.rx(sympy.sin(1))(a),
        Reversed()(a, b),
    ],
    ids=range(9),
)
def test_a_gate_is_stored_in_full(op):
    start = [cirq.ry(0.4 + qubit.x)(qubit) for qubit in LINE]
    assert_means(stored(start, op), cirq.Circuit(start, op))


def test_an_exponent_that_cirq_does_not_write(tmp_path):
    circuit = cirq.Circuit(interaction(0.25)(a, b), cirq.H(c), cirq.CZ(c, d), cirq.measure(c))
    row = exact_row(tmp_path, {"circuits": [circuit]}, observable={"subsystem": [0]})
    assert row["exact"] == pytest.approx(1 - np.sin(np.pi / 8) ** 2 / 2)


TWICE = [
    *(cirq.ry(0.4 + qubit.x)(qubit) for qubit in LINE),
    *(cirq.measure(c, d, key="k"), cirq.H(c), cirq.H(d), cirq.measure(d, c, key="k")),
]
INDEXED = [
    cirq.KeyCondition(KEY, 0),
    cirq.KeyCondition(KEY, -2),
    cirq.BitMaskKeyCondition(KEY, 0, target_value=2, equal_target=True, bitmask=2),
    cirq.BitMaskKeyCondition(KEY, bitmask=1),
]


def fed_back(condition):
    return [*TWICE, cirq.ry(0.9)(a).with_classical_controls(condition), cirq.CX(a, b)]


@pytest.mark.parametrize(
    "condition",
    [*INDEXED, K > 1, sympy.Xor(BITS[0], BITS[1]), sympy.Eq(K % 2, 1), sympy.true],
    ids=str,
)
def test_a_condition_is_stored_in_full(condition):
    assert_means(stored(fed_back(condition)), cirq.Circuit(fed_back(condition)))


@pytest.mark.parametrize("condition", INDEXED[::2], ids=str)
@pytest.mark.parametrize("nested", [False, True])
def test_a_condition_in_a_file_or_a_sub_circuit_keeps_its_index(condition, nested):
    flat = cirq.Circuit(fed_back(condition))
    given = cirq.Circuit(block(flat).with_measurement_key_mapping({"k": "j"})) if nested else flat
    text = cirq.to_json(given)
    assert_means(files.text_to_store(text, files.from_json(text, "file")), flat)
    assert_means(stored(given), flat)


def test_one_bit_of_a_wide_key_in_a_sympy_condition():
    line = cirq.LineQubit.range(9)
    flip = cirq.X(line[8]).with_classical_controls(BITS[1])
    text = stored(cirq.H(line[1]), cirq.measure(*line[:8], key="k"), flip)
    branches = reference.branches(files.from_json(text, "stored"))
    assert np.flatnonzero(branches.sum(axis=0)).tolist() == [0, 2**7 + 1]


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        (cirq.KeyCondition(KEY, 2), "'k' at index 2, but that key is measured only 2 time"),
        (BITS[2], "indexes past the 2 bit"),
        (sympy.Eq(sympy.Symbol("k", integer=True), 1), "Cirq cannot evaluate"),
    ],
)
def test_a_condition_without_a_meaning_is_refused(condition, cause):
    with pytest.raises(mq.InputError, match=cause):
        stored(fed_back(condition))


@pytest.mark.parametrize("key", ["file", "circuits"])
def test_a_files_index_counts_and_shots_taken_without_it_do_not(tmp_path, monkeypatch, key):
    circuit = cirq.Circuit(
        [cirq.ry(2 * np.pi / 3)(c), cirq.measure(c, key="k"), cirq.measure(d, key="k")],
        [cirq.H(a).with_classical_controls(cirq.KeyCondition(KEY, 0)), cirq.CX(a, b)],
    )
    cirq.to_json(circuit, path := tmp_path / "c.json")

    def purity(folder):
        return exact_row(tmp_path / folder, {key: str(path)}, observable={"subsystem": [0]})[
            "exact"
        ]

    assert purity("new") == purity("new") == pytest.approx(3 / 4 * 0.5 + 1 / 4)
    with monkeypatch.context() as release:  # 0.2 stored the file as it was
        release.setattr(files, "text_to_store", lambda text, _: text)
        purity("old")
    with pytest.raises(mq.InputError, match="different experiment"):
        purity("old")


def weak(qubit, key, *tags):
    probe = cirq.NamedQubit(f"probe_{key}")
    yield cirq.ry(0.6)(probe), cirq.CZ(qubit, probe)
    yield cirq.H(probe).with_tags("weak measurement", *tags), cirq.measure(probe, key=key)


def test_a_probe_beside_a_gate_of_ones_own(tmp_path):
    def circuit(gate):
        ops = cirq.H.on_each(LINE), gate(b, c), weak(b, "u"), weak(c, "v"), cirq.CZ(c, d) ** 0.7
        return cirq.Circuit(ops)

    row = exact_row(tmp_path, {"circuits": [circuit(Own(cirq.unitary(cirq.CZ)))]})
    assert row["subsystem"] == "0 1"
    assert row["exact"] == pytest.approx(oracle.ensemble_purity(circuit(cirq.CZ), [0, 1]))


@pytest.mark.parametrize(
    "tag", [Layer.EVEN, object(), ("layer", 3), frozenset({1}), len, cirq.VirtualTag()], ids=type
)
@pytest.mark.parametrize("wrap", [list, block])
def test_any_tag_is_accepted_and_the_packages_own_are_kept(tag, wrap):
    ops = [cirq.H(a).with_tags(tag), cirq.CX(a, b), cirq.H(c).with_tags("ancilla")]
    ops += [wrap(weak(b, "u", tag)), cirq.measure(a), cirq.H(a)]
    assert_means(text := stored(ops), cirq.Circuit(ops))
    hybrid = files.from_json(text, "stored")
    assert (hybrid._probes, roles.ancillas(hybrid)) == (1, [2])


def test_a_file_with_a_tuple_as_a_tag():
    circuit = cirq.Circuit(cirq.H(a).with_tags(("layer", 3)), weak(a, "u", (1, 2)))
    assert files.from_json(cirq.to_json(circuit), "file")._probes == 1


def test_qubits_that_cannot_be_stored_are_named():
    class Site(cirq.NamedQubit):
        pass

    with pytest.raises(mq.InputError, match="qubits of the class Site"):
        stored(cirq.H(Site("s")))


def test_what_was_stored_rightly_keeps_the_text_that_names_its_task():
    for ops in ([interaction(1)(a, b)], fed_back(K > 1), [block(fed_back("k"))], [*weak(a, "u")]):
        assert stored(ops) == cirq.to_json(cirq.Circuit(ops), indent=None)
    text = cirq.to_json(cirq.Circuit(fed_back(cirq.KeyCondition(KEY, 1))))  # which is the last
    assert files.text_to_store(text, files.from_json(text, "file")) == text
    own = stored(cirq.H(a).with_tags("layer"), Own(cirq.unitary(cirq.CZ))(a, b), cirq.measure(b))
    assert hashlib.sha256(own.encode()).hexdigest()[:16] == "bef63c95760c8f6f"  # from release 0.2


ROUNDED = {"single": U.astype(np.complex64), "seven digits": U.round(7), "five digits": U.round(5)}


@pytest.mark.parametrize("name", ROUNDED)
def test_a_rounded_unitary_wherever_a_gate_can_stand(name):
    def circuit(gate):
        start = cirq.ry(1.0).on_each(LINE)
        return cirq.Circuit(start, gate(a, b), block(gate(c, a)), gate(b, c).controlled_by(d))

    rounded, right = cirq.MatrixGate(ROUNDED[name], unitary_check=False), cirq.MatrixGate(U)
    assert_means(stored(circuit(rounded)), circuit(right))
    assert_means(stored(circuit(Own(ROUNDED[name]))), circuit(right))
    from_file = files.from_json(cirq.to_json(circuit(rounded)), "file")
    assert_means(files.to_json(from_file), circuit(right))
    bricks = (mq.brickwork(4, 2, 0, bricks=m, seed=1) for m in (ROUNDED[name], U))
    first, second = (cirq.read_json(json_text=files.to_json(one)).unitary() for one in bricks)
    assert np.allclose(first, second, atol=1e-4)


def test_a_brick_in_single_precision_runs_and_compiles(tmp_path):
    brick = cirq.MatrixGate(ROUNDED["single"], unitary_check_atol=1e-5)(a, b)
    circuit = cirq.Circuit(cirq.H(c), cirq.CX(c, b), brick, cirq.measure(c))
    row = exact_row(tmp_path, {"circuits": [circuit]}, observable={"subsystem": [0]})
    columns = (oracle.purity(U[:, i].reshape(2, 2), [0]) for i in (0, 1))
    assert row["exact"] == pytest.approx(sum(columns) / 2, abs=1e-6)
    native = mq.compile_for(mq.HeraldedCircuit(cirq.Circuit(brick), (), (a, b), {}), "willow_pink")
    assert oracle.flagged(native, U[:, 0]) == pytest.approx((1, 1), abs=1e-5)


def test_a_file_with_a_matrix_that_is_not_unitary_is_refused():
    text = cirq.to_json(cirq.Circuit(cirq.MatrixGate(U.round(2), unitary_check=False)(a, b)))
    with pytest.raises(mq.InputError, match=r"(?s)mine.json.*not unitary"):
        files.from_json(text, "mine.json")


def test_a_windows_cirq_circuit_is_the_window():
    inside = [cirq.ry(0.7)(c), cirq.measure(c, key="k", invert_mask=(True,)), cirq.reset(c)]
    inside += [cirq.ry(0.9)(a).with_classical_controls("k"), cirq.CX(a, b)]
    hybrid = mq.HybridCircuit.from_cirq(cirq.Circuit(inside, cirq.H(a), cirq.MatrixGate(U)(b, d)))
    found = window(hybrid, ((0,),), ())
    assert np.allclose(mixture(found.hybrid.to_cirq()), mixture(cirq.Circuit(inside, cirq.I(d))))
    cone = cirq.Circuit(op for op in inside if op != cirq.reset(c))
    assert np.allclose(mixture(light_cone(found)[0].to_cirq()), mixture(cone))
