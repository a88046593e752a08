"""The exact backend's batches, and the folders from before it had them."""

import json
import shutil
from pathlib import Path

import cirq
import numpy as np
import pandas as pd
import pytest

import mipt_qsvt as mq
from mipt_qsvt.analysis.averages import Draws
from mipt_qsvt.analysis.levels import Level
from mipt_qsvt.analysis.uncertain import DRAWS, Source, Uncertain
from mipt_qsvt.estimation.trajectories import estimates
from mipt_qsvt.experiment import trajectories
from mipt_qsvt.store.folder import RunFolder
from mipt_qsvt.store.merging import stored_tasks
from tests import oracle


def spec(records=1, realizations=30):
    circuit = {"qubits": [4, 12], "depth": 4, "rate": 0.2, "realizations": realizations}
    observable = {"names": ["purity", "tripartite_information"]}
    return {"circuit": circuit, "observable": observable, "sampling": {"records": records}}


def run(spec, out, workers=1):
    return mq.run(spec, out, backend="exact", workers=workers, report=False)


def test_neither_batches_nor_workers_change_a_number(tmp_path, monkeypatch):
    whole = run(spec(), tmp_path / "whole")
    assert len(list(tmp_path.glob("whole/trajectories/*"))) == 2
    monkeypatch.setattr(trajectories, "_BATCH_SECONDS", 0.001)
    run(spec(realizations=7), tmp_path / "parts")
    min(tmp_path.glob("parts/trajectories/*")).unlink()
    parts = run(spec(), tmp_path / "parts", workers=2)
    assert len(list(tmp_path.glob("parts/trajectories/*"))) > 10
    pd.testing.assert_frame_equal(parts.records, whole.records, check_exact=True)
    pd.testing.assert_frame_equal(parts.summary, whole.summary, check_exact=True)


@pytest.mark.parametrize("records", [1, 5])
def test_a_familys_averages_are_those_of_each_circuit_alone(tmp_path, records):
    run(spec(records, realizations=2), tmp_path)
    folder = RunFolder(tmp_path)
    for circuit in estimates(stored_tasks([folder])):
        values = folder.trajectories()[circuit.design.task]["values"]
        draws = Draws(Source(DRAWS, ""), np.ones(records))
        level = Level(lambda quantity, own=values: Uncertain(np.array(own[quantity.key])), [draws])
        for one in circuit.observables:
            ours, alone = circuit.raw[one.key], level.with_unseen(level.average(one), one.span)
            numbers = ([a.mean.value, a.mean.stderr, a.mean.bias, *a.values] for a in (ours, alone))
            np.testing.assert_allclose(*numbers, atol=1e-12)


def test_a_folder_of_format_2_draws_the_trajectories_that_it_had(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(oracle.ROOT / "tests/format2", tmp_path / "old"))
    old, before = (
        json.loads(Path("specs.json").read_text())["curves"],
        mq.analyze("curves", report=False),
    )
    for _ in range(2):  # the first time brings run.json to the new format
        for path in sorted(Path("curves/trajectories").iterdir())[::2]:
            path.unlink()
        pd.testing.assert_frame_equal(run(old, "curves").records, before.records, atol=1e-5)


def test_a_gate_on_three_qubits(tmp_path):
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.H.on_each(a, b), cirq.TOFFOLI(a, b, c), cirq.measure(a))
    cirq.to_json(circuit, tmp_path / "c.json")
    own = {"circuit": {"file": tmp_path / "c.json"}, "observable": {"subsystem": [1]}}
    row = run(own | {"sampling": {"records": 200}}, tmp_path / "run").summary.iloc[0]
    assert abs(row["estimate"] - oracle.ensemble_purity(circuit, [1])) < 3 * 0.25 / 200**0.5
