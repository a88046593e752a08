from itertools import product

import cirq
import numpy as np
import pytest

from mipt_qsvt.hardware.compiler import synthesis
from mipt_qsvt.hardware.compiler.ops import Switched, pair_count
from mipt_qsvt.hardware.entanglers import CZ

QUARTER = np.pi / 4
SIDES = list(product((False, True), repeat=2))
LEGS = [(a, b) for a, b in product(SIDES, SIDES) if 0 < sum(a + b) < 3]


def dressed(interaction, seed):
    a, b, c, d = (cirq.testing.random_unitary(2, random_state=4 * seed + i) for i in range(4))
    core = cirq.unitary(cirq.KakDecomposition(interaction_coefficients=interaction))
    return np.kron(a, b) @ core @ np.kron(c, d)


def assert_matches(code, wanted, rows=range(4), columns=range(4), record=()):
    reached = np.eye(4)
    for qubits, matrix in code:
        if matrix is None:
            reached = np.diag([1, 1, 1, -1]) @ reached
        else:
            reached = np.kron(*[matrix.at(record), np.eye(2)][:: 1 - 2 * qubits[0]]) @ reached
    np.testing.assert_allclose(reached.conj().T @ reached, np.eye(4), atol=1e-9)
    pick = np.ix_(rows, columns)
    cirq.testing.assert_allclose_up_to_global_phase(reached[pick], wanted[pick], atol=1e-7)


@pytest.mark.parametrize(
    ("interaction", "count"),
    [
        ((0.7, 0.4, -0.2), 3),
        ((QUARTER, QUARTER, QUARTER), 3),
        ((0.5, 0.3, 1e-5), 3),
        ((0.5, 0.3, 0), 2),
        ((QUARTER, QUARTER, 0), 2),
        ((0.5, 0, 0), 2),
        ((QUARTER, 0, 0), 1),
    ],
)
def test_a_whole_gate_takes_the_fewest_cz(interaction, count):
    for seed in range(5):
        code = synthesis.exact(matrix := dressed(interaction, seed), CZ)
        assert pair_count(code) == count
        assert_matches(code, matrix)


@pytest.mark.parametrize(("fresh", "dead"), LEGS)
def test_closed_forms_need_no_more_cz_than_a_fit(fresh, dead):
    special = cirq.SWAP, cirq.ISWAP, cirq.CZ**0.3, cirq.FSimGate(np.pi / 2, np.pi / 6), cirq.CNOT
    kinds = (0.7, 0.4, -0.2), (QUARTER, QUARTER, 0), (QUARTER, 0, 0), (1e-3, 1e-4, 1e-5)
    tables = [np.array([dressed(kind, seed) for seed in (0, 1)]) for kind in kinds]
    flipped = np.eye(4)[::-1]
    tables += (np.array([cirq.unitary(gate), cirq.unitary(gate) @ flipped]) for gate in special)
    rows, columns = synthesis._zeros(dead), synthesis._zeros(fresh)
    for table in tables:
        target = Switched(table.astype(complex), (0,))
        if (code := synthesis.partial(target, fresh, dead, 1, CZ)) is None:
            assert synthesis.fit(target, rows, columns, 1, CZ) is None
            code = synthesis.partial(target, fresh, dead, 2, CZ)
        for bit in (0, 1):
            assert_matches(code, table[bit], rows, columns, (bit,))
