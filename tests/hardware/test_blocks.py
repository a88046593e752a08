import random

import cirq
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mipt_qsvt.hardware.compiler import logical_and, reflection, synthesis
from mipt_qsvt.hardware.compiler.bricks import Brick
from mipt_qsvt.hardware.compiler.grid import Grid, mask
from mipt_qsvt.hardware.compiler.ops import pair_count
from mipt_qsvt.hardware.compiler.trees import Side

ENTANGLERS = [synthesis.CZ, synthesis.SYC, synthesis.SQRT_ISWAP]


def to_cirq(ops, width, entangler=None):
    line = cirq.LineQubit.range(width)
    gates = [
        (cirq.MatrixGate(m.table) if m else entangler.gate).on(*(line[q] for q in on))
        for on, m in ops
        if m or len(on) == 2
    ]
    return cirq.Circuit(cirq.I.on_each(line), gates)


def grid(rows, cols):
    return Grid(nx.relabel_nodes(nx.grid_2d_graph(rows, cols), lambda at: cirq.GridQubit(*at)))


@pytest.mark.parametrize("entangler", ENTANGLERS, ids=lambda e: e.name)
@pytest.mark.parametrize(
    ("fresh", "dead", "most"),
    [((0, 0), (0, 0), 3), ((1, 0), (0, 0), 2), ((0, 0), (0, 1), 2), ((1, 1), (0, 0), 1)],
)
def test_known_qubits_save_gates(entangler, fresh, dead, most):
    matrix = cirq.testing.random_unitary(4, random_state=sum(fresh) + 3 * sum(dead))
    code = Brick((0, 1), matrix, fresh=fresh, dead=dead).code(entangler)
    assert pair_count(code) <= most
    part = tuple(0 if known else slice(None) for known in dead + fresh)
    made, wanted = (
        m.reshape((2,) * 4)[part] for m in (to_cirq(code, 2, entangler).unitary(), matrix)
    )
    cirq.testing.assert_allclose_up_to_global_phase(made, wanted, atol=1e-7)
    mirror = synthesis.mirror_image(code, entangler)
    assert pair_count(mirror) == pair_count(code)
    both = to_cirq(code + mirror, 2, entangler).unitary()
    cirq.testing.assert_allclose_up_to_global_phase(both, np.eye(4), atol=1e-9)


@pytest.mark.parametrize("entangler", ENTANGLERS, ids=lambda e: e.name)
@pytest.mark.parametrize("gate", [cirq.CZ, cirq.SWAP, cirq.CZ**1e-5, cirq.ISWAP, cirq.SWAP**0.5])
def test_gates_on_the_edge_of_the_weyl_chamber(entangler, gate):
    made = to_cirq(synthesis.exact(cirq.unitary(gate), entangler), 2, entangler).unitary()
    cirq.testing.assert_allclose_up_to_global_phase(made, cirq.unitary(gate), atol=1e-7)


@pytest.mark.parametrize("controls", range(3, 9))
def test_one_work_qubit_is_enough(controls):
    ops, roots = logical_and.narrow(range(controls), controls)
    assert pair_count(ops) == 3 * (controls - 2)
    images = np.abs(to_cirq(ops, controls + 1).unitary()[:, ::2]).argmax(axis=0)
    both = [all(image >> (controls - root) & 1 for root in roots) for image in images]
    assert both == [False] * (2**controls - 1) + [True]


@settings(max_examples=30)
@given(st.permutations(range(12)), st.integers(1, 9), st.integers(0, 2))
def test_a_reflection_is_a_phase_on_all_zeros(cells, terminals, bystanders):
    board, occupied = grid(3, 4), cells[: terminals + bystanders]
    made = reflection.build(
        board, synthesis.CZ, Side(mask(cells[:terminals]), mask(occupied)), 0, 0, random.Random(0)
    )
    code = made.code(0.7)
    assert all(board.graph.has_edge(*on) for on, _ in code if len(on) == 2)
    state = np.zeros((2,) * 12, complex)
    filled = tuple(slice(None) if cell in occupied else 0 for cell in range(12))
    state[filled] = cirq.testing.random_superposition(2 ** len(occupied), random_state=0).reshape(
        state[filled].shape
    )
    found = to_cirq(code, 12, synthesis.CZ).final_state_vector(initial_state=state, dtype=complex)
    state[tuple(0 if cell in cells[:terminals] else slice(None) for cell in range(12))] *= np.exp(
        0.7j
    )
    assert abs(np.vdot(state.ravel(), found)) == pytest.approx(1, abs=1e-9)


def test_a_row_of_work_qubits_gives_the_least_count():
    terminals = mask([6, 1, 2, 3, 4, 11])  # a row of four, and a cell at each end of the row below
    made = reflection.build(
        grid(2, 6), synthesis.CZ, Side(terminals, terminals), 0, 0, random.Random(0)
    )
    assert pair_count(made.code(0.7)) == 6 * (6 - 2) + 2
