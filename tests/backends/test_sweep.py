"""Amplified jobs that are too wide for one state."""

import cirq
import numpy as np
import pytest

import mipt_qsvt as mq
from mipt_qsvt.backends.qsim import QsimBackend
from mipt_qsvt.backends.simulation import sweep
from mipt_qsvt.store.job_info import Request
from tests import oracle
from tests.backends.test_qsim import assert_drawn_from
from tests.tasks import compiled_task

NESTED = {"split": "nested", "degree": 3}


@pytest.mark.parametrize(
    ("hybrid", "readout", "amplification"),
    [
        (mq.brickwork(7, 4, 0.25, seed=1), "random", NESTED),
        (mq.brickwork(5, 4, 0.2, seed=2), "random", {"degree": 5, "encoding": "cnot"}),
        (mq.brickwork(5, 3, 0.25, seed=4), "random", {"degree": 1, "split": False}),
        (mq.brickwork(4, 3, 0.2, seed=4), "bell", {"degree": 3}),
    ],
)
def test_swept_shots_follow_the_jobs_own_circuit(monkeypatch, hybrid, readout, amplification):
    monkeypatch.setattr(sweep, "_DENSE_UP_TO", 0)
    monkeypatch.delattr(QsimBackend, "_sample")
    task = compiled_task(hybrid, protocol={"readout": readout}, amplification=amplification)
    records = (oracle.some_record(hybrid.to_cirq(), seed)[0] for seed in range(2))
    job = task.job(Request(2, tuple(zip(records, range(2), strict=True)), 30_000))[0]
    blocks = sweep.plan(job.circuit).blocks
    assert any(block.inner for block in blocks) == (amplification == NESTED)
    read, data = [*job.circuit.data, *job.circuit.flag], len(job.circuit.data)
    qubits = [*read, *sorted(job.circuit.qubits - set(read))]
    for bits, point in zip(QsimBackend().run(job), job.sweep, strict=True):
        circuit = cirq.resolve_parameters(cirq.Circuit(job.circuit.body), point)
        state = circuit.final_state_vector(qubit_order=qubits)
        chances = (np.abs(state.reshape(2**data, 2 ** len(job.circuit.flag), -1)[:, 0]) ** 2).sum(1)
        flagged = bits[~bits[:, data:].any(axis=1), :data]
        seen = np.bincount(flagged @ (1 << np.arange(data)[::-1]), minlength=2**data)
        failed = len(bits) - len(flagged)
        assert_drawn_from(np.append(seen, failed), np.append(chances, 1 - chances.sum()))


def test_auto_runs_a_shallow_family_at_any_width(tmp_path):
    """The first circuit would need 46 qubits at once."""
    spec = {"circuit": {"qubits": 60, "depth": 4, "rate": 0.1, "realizations": 1}}
    spec |= {"protocol": {"name": "auto"}, "sampling": {"error": 0.1}}
    row = mq.run(spec, tmp_path, workers=1, report=False).summary.iloc[0]
    assert (row["protocol"], row["qubits_read"]) == ("two_stage", "11")
    assert row["stderr"] < 0.12 and 1 / 8 < row["estimate"] < 1
