import dataclasses
from collections import Counter
from functools import cache

import cirq
import cirq_google
import numpy as np
import pytest

import mipt_qsvt as mq
from mipt_qsvt.hardware.compiler.folding import folded
from mipt_qsvt.hardware.compiler.ops import fixed
from mipt_qsvt.hardware.compiler.schedule import matrices, phased_xz
from mipt_qsvt.hardware.entanglers import CZ, SQRT_ISWAP, SYC
from tests.tasks import compiled_task

CASES = {CZ: ("willow_pink", "cz"), SYC: ("weber", "syc"), SQRT_ISWAP: ("weber", cirq.SQRT_ISWAP)}
each_entangler = pytest.mark.parametrize("entangler", CASES, ids=lambda e: e.name)


@cache
def scheduled(entangler, **hardware):
    device, bricks = CASES[entangler]
    hybrid = mq.brickwork(3, 3, 0.3, seed=55, bricks=bricks)
    task = compiled_task(hybrid, device, protocol={"name": "post_selection"}, hardware=hardware)
    compiled = task.main[1].compiled
    assert compiled.layout.entangler == entangler
    return compiled


def circuit_of(compiled, record=()):
    last = phased_xz(matrices(list(compiled.closing.values()), record))
    qubits = (compiled.layout.qubits[cell] for cell in compiled.closing)
    inner = compiled.moments(phased_xz(matrices(compiled.switched, record)))
    return cirq.Circuit.from_moments(*inner, [g.on(q) for g, q in zip(last, qubits, strict=True)])


def infidelity(a, b):
    return 1 - abs(np.vdot(a, b) / len(a)) ** 2


def pulses(compiled):
    ops = circuit_of(dataclasses.replace(compiled, closing={})).all_operations()
    return Counter(op.qubits for op in ops if abs(getattr(op.gate, "x_exponent", 0)) > 1e-6)


def one_gate(entangler, *pulsed):
    """A lone entangler, after a pulse on each of the `pulsed` cells. Cell 2 stands by."""
    compiled = scheduled(entangler)
    layout = dataclasses.replace(compiled.layout, qubits=dict(enumerate(cirq.LineQubit.range(3))))
    turns = [dict.fromkeys(pulsed, (fixed(cirq.H),))]
    return dataclasses.replace(compiled, layout=layout, turns=turns, pairs=[[(0, 1)]], closing={})


@each_entangler
def test_a_folded_circuit_is_the_same_unitary_and_valid_on_the_device(entangler):
    plain = scheduled(entangler, decoupling="xx")
    device = cirq_google.engine.create_device_from_processor_id(CASES[entangler][0])
    first, again, other = (circuit_of(folded(plain, np.random.default_rng(i))) for i in (0, 0, 1))
    assert first == again and (first != other) == (entangler != CZ)  # which needs no Paulis
    for circuit in (first, other, circuit_of(folded(plain, None, "fixed"))):
        device.validate_circuit(circuit)
        assert sum(len(op.qubits) == 2 for op in circuit.all_operations()) == 3 * plain.gates
        assert infidelity(circuit.unitary(), circuit_of(plain).unitary()) < 1e-9


def test_gates_that_depend_on_the_record_fold_too():
    hybrid = mq.brickwork(3, 2, 0.3, seed=55, bricks="syc")
    plain = compiled_task(hybrid, "weber", amplification={"degree": 3}).main[1].compiled
    thrice = folded(plain, np.random.default_rng(0))
    assert plain.switched and plain.layout.entangler == SYC
    for bit in (0, 1):
        record = (bit,) * hybrid.num_measurements
        assert infidelity(*(circuit_of(c, record).unitary() for c in (plain, thrice))) < 1e-9


@pytest.mark.parametrize(
    ("entangler", "before", "after"),
    [
        (CZ, [cirq.Z, cirq.Z], [cirq.Z, cirq.Z]),
        (SYC, [cirq.X, cirq.I], [cirq.Z ** (1 / 6), cirq.X]),
        (SQRT_ISWAP, [cirq.Z, cirq.I], [cirq.Z, cirq.I]),
    ],
)
def test_with_the_fixed_gauge_the_gates_are_those_of_older_runs(entangler, before, after):
    plain = one_gate(entangler, 0, 1, 2)
    own, *between = (thrice := folded(plain, None, "fixed")).turns
    assert own == plain.turns[0] and not thrice.closing
    for layer, gates in zip(between, (before, after), strict=True):
        assert list(layer) == [0, 1]
        assert np.allclose(matrices(list(layer.values()), ()), list(map(cirq.unitary, gates)))


@pytest.mark.parametrize(("entangler", "each"), [(CZ, 3), (SQRT_ISWAP, 3), (SYC, 2)])
def test_pulses_triple_as_far_as_the_entangler_allows(entangler, each):
    thrice = folded(one_gate(entangler, 0, 1, 2), np.random.default_rng(0))
    assert [n for _, n in sorted(pulses(thrice).items())] == [each, each, 3]
    assert thrice.length - 2 == 3 * (one_gate(entangler, 0).length - 2)


@pytest.mark.parametrize("entangler", [CZ, SQRT_ISWAP], ids=lambda e: e.name)
def test_a_gate_without_pulses_gets_none(entangler):
    assert not pulses(folded(one_gate(entangler), np.random.default_rng(0)))


SWAP_ANGLE, ZZ = cirq.FSimGate(0.01, 0), cirq.ZZ**0.01


@pytest.mark.parametrize(
    ("entangler", "error", "growth"),
    [
        (CZ, ZZ, 9),
        (CZ, SWAP_ANGLE, 9),
        (CZ, cirq.CZ**0.01, 9),
        (SQRT_ISWAP, ZZ, 9),
        (SYC, SWAP_ANGLE, 3),
        # These the middle copy undoes.
        (SQRT_ISWAP, SWAP_ANGLE, 1),
        (SYC, ZZ, 1),
    ],
)
def test_how_the_square_of_a_coherent_error_grows(entangler, error, growth):
    def harm(compiled):
        circuit = circuit_of(compiled)
        every = circuit.all_operations()
        ops = ([op, error(*op.qubits)] if len(op.qubits) == 2 else op for op in every)
        return infidelity(circuit.unitary(), cirq.Circuit(ops).unitary())

    plain, rng = one_gate(entangler, 0, 1), np.random.default_rng(0)
    for _ in range(4):
        assert harm(folded(plain, rng)) == pytest.approx(growth * harm(plain), rel=0.02)


@pytest.mark.parametrize("error", [ZZ, SWAP_ANGLE, cirq.CZ**0.01])
def test_twirling_triples_the_square_of_any_coherent_error_of_cz(error):
    plain, rng, harms = one_gate(CZ, 0, 1), np.random.default_rng(0), []
    for compiled in (plain, *(folded(plain, rng, "twirled") for _ in range(200))):
        every = (circuit := circuit_of(compiled)).all_operations()
        ops = ([op, error(*op.qubits)] if len(op.qubits) == 2 else op for op in every)
        harms.append(infidelity(circuit.unitary(), cirq.Circuit(ops).unitary()))
    growth = np.array(harms[1:]) / harms[0]
    assert abs(growth.mean() - 3) < 3 * growth.std() / 200**0.5


@each_entangler
@pytest.mark.parametrize("fold", [2, 3])
def test_a_twirled_fold_is_the_same_unitary_with_that_many_gates(entangler, fold):
    plain, rng = scheduled(entangler), np.random.default_rng(0)
    every = [folded(plain, rng, "twirled", fold) for _ in range(100)]
    gates = np.array([one.gates for one in every]) / plain.gates
    assert abs(gates.mean() - fold) <= 3 * gates.std() / 10
    for one in every[:3]:
        assert infidelity(circuit_of(one).unitary(), circuit_of(plain).unitary()) < 1e-9
