"""Trajectories whose measured qubits wait outside the state."""

from unittest import mock

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mipt_qsvt as mq
from mipt_qsvt.backends.simulation import kernel, reuse
from mipt_qsvt.backends.simulation.qsim_trajectories import QsimTrajectories
from mipt_qsvt.circuits.brickwork import realization
from mipt_qsvt.observables.moments import Moment
from tests import oracle


def narrow(width):
    return mock.patch.object(reuse, "_FREE_WIDTH", width)


def outcome(state, possible):
    """The first of the possible states that this one equals."""
    overlaps = [abs(np.vdot(other, state.whole())) for other in possible]
    assert max(overlaps) == pytest.approx(1, abs=1e-5)
    return next(i for i, overlap in enumerate(overlaps) if overlap > 1 - 1e-5)


@given(st.lists(st.lists(st.integers(0, 5), min_size=1, max_size=3, unique=True)), st.data())
def test_every_wire_keeps_its_order(places, data):
    gates = [
        kernel.measurement(*qubits) if len(qubits) == 1 else kernel.matrix(qubits, np.eye(1))
        for qubits in places
    ]
    with narrow(data.draw(st.integers(0, 5))):
        ordered = [gate for stage in reuse.stages(6, gates) for gate in stage]
    for qubit in range(6):
        assert [g for g in ordered if qubit in g.qubits] == [g for g in gates if qubit in g.qubits]


@given(oracle.monitored_circuits(max_qubits=5), st.sampled_from([0, 2, 12]))
def test_every_state_is_that_of_some_record(circuit, width):
    with narrow(width):
        sampler = QsimTrajectories.from_hybrid(mq.HybridCircuit.from_cirq(circuit))
    possible, rng = [s for _, s in oracle.distribution(circuit).values()], np.random.default_rng(0)
    for state in (sampler.sample(rng) for _ in range(5)):
        outcome(state, possible)
        (found,) = Moment((1,)).of_states(state.amplitudes[None])
        assert found == pytest.approx(oracle.purity(state.whole(), [1]), abs=1e-5)


@pytest.mark.parametrize(("width", "ending"), [(0, "measured"), (12, "measured"), (0, "bulk")])
def test_states_follow_the_born_rule(width, ending):
    arguments = {"seed": 3, "bricks": "haar", "boundary": "periodic", "ending": ending}
    depth = 6 if ending == "bulk" else 5
    possible = oracle.distribution(mq.brickwork(6, depth, 0.2, **arguments).to_cirq()).values()
    assert len(possible) >= 16
    with narrow(width):
        sampler = QsimTrajectories.from_brickwork(realization(6, depth, 0.2, **arguments))
    assert (len(sampler._stages) > 1) == (width == 0)
    every, rng, draws = np.array([s.ravel() for _, s in possible]), np.random.default_rng(0), 6000
    drawn = np.array([sampler.sample(rng).whole().ravel() for _ in range(draws)])
    seen = np.bincount(np.abs(drawn @ every.conj().T).argmax(axis=1), minlength=len(every))
    expected = np.array([draws * p for p, _ in possible])
    # Chi-squared needs several expected draws a cell, so the rare records share one.
    cells = np.unique(np.maximum(expected, 10), return_inverse=True)[1]
    seen, expected = np.bincount(cells, seen), np.bincount(cells, expected)
    assert ((seen - expected) ** 2 / expected).sum() < stats.chi2.ppf(0.999, len(expected) - 1)


def test_a_state_with_every_qubit_measured():
    a, b = cirq.LineQubit.range(2)
    hybrid = mq.HybridCircuit.from_cirq(cirq.Circuit(cirq.X(b), cirq.measure(a, b)))
    state = QsimTrajectories.from_hybrid(hybrid).sample(np.random.default_rng(0))
    assert state.known == {0: 0, 1: 1} and np.allclose(abs(state.whole()), [[0, 1], [0, 0]])
