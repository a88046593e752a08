import cirq
import cirq_google
import numpy as np
import pytest

import mipt_qsvt as mq
from mipt_qsvt.circuits import files
from tests import oracle


def bricks_of(hybrid):
    return [op for op in hybrid.to_cirq().all_operations() if len(op.qubits) == 2]


@pytest.mark.parametrize(("boundary", "wrap"), [("open", []), ("periodic", [(3, 0)])])
def test_layers_alternate(boundary, wrap):
    pairs = [
        tuple(q.x for q in op.qubits) for op in bricks_of(mq.brickwork(4, 3, 0, boundary=boundary))
    ]
    assert pairs == [(0, 1), (2, 3), (1, 2), *wrap, (0, 1), (2, 3)]


@pytest.mark.parametrize(
    ("name", "gate"), [("cz", cirq.CZ), ("syc", cirq_google.SYC), ("sqrt-iSWAP", cirq.SQRT_ISWAP)]
)
def test_native_bricks_hold_one_native_gate(name, gate):
    hybrid = mq.brickwork(4, 3, 0.3, seed=2, bricks=name)
    assert [op.gate for op in bricks_of(hybrid)] == [gate] * 5
    assert files.from_json(files.to_json(hybrid), "test") == hybrid
    record, _, state = oracle.some_record(hybrid.to_cirq(), 0)
    assert oracle.flagged(mq.amplify(hybrid, record), state)[1] > 1 - 1e-5


def test_the_seed_fixes_the_circuit():
    assert mq.brickwork(5, 4, 0.3, seed=1) == mq.brickwork(5, 4, 0.3, seed=1)
    assert mq.brickwork(5, 4, 0.3, seed=1) != mq.brickwork(5, 4, 0.3, seed=2)


def test_measurements_come_at_their_rate():
    count = mq.brickwork(30, 40, 0.2, seed=1).num_measurements
    assert abs(count - 240) < 4 * np.sqrt(1200 * 0.2 * 0.8)


def test_a_bulk_ending_is_unmeasured_and_favours_no_pairing():
    family = [mq.brickwork(4, 3, 1, seed=s, boundary="periodic", ending="bulk") for s in range(200)]
    assert {hybrid.num_measurements for hybrid in family} == {8}
    starts = [[op.qubits[0].x for op in bricks_of(hybrid)] for hybrid in family]
    even = starts.count([0, 2, 1, 3, 0, 2])
    assert even + starts.count([1, 3, 0, 2, 1, 3]) == 200
    assert abs(even - 100) < 4 * np.sqrt(200 / 4)


def test_an_unpaired_qubit_is_kept():
    assert len(mq.brickwork(3, 1, 0).qubits) == 3


@pytest.mark.parametrize(("bricks", "mean"), [("haar", 4 / 5), ("cz", 7 / 9)])
def test_bricks_are_haar_random(bricks, mean):
    # Page's formula, and 1 - (1 - z1^2)(1 - z2^2) / 2 for a CZ on uniform Bloch vectors.
    ops = (mq.brickwork(2, 1, 0, seed=seed, bricks=bricks).to_cirq() for seed in range(600))
    purities = [oracle.purity(oracle.post_select(circuit, "")[1], [0]) for circuit in ops]
    assert abs(np.mean(purities) - mean) < 4 * np.std(purities) / np.sqrt(600)


@pytest.mark.parametrize(
    "bad",
    [
        {"qubits": 1},
        {"depth": 2.5},
        {"rate": 20},
        {"rate": np.nan},
        {"bricks": "cx"},
        {"seed": -1},
        {"ending": "gates"},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(mq.InputError, match=next(iter(bad))):
        mq.brickwork(**{"qubits": 4, "depth": 2, "rate": 0.1} | bad)


def test_an_odd_ring_is_refused():
    with pytest.raises(mq.InputError, match="even number"):
        mq.brickwork(5, 2, 0.1, boundary="periodic")
