"""Ways in which a number could look better than it is."""

import shutil

import cirq
import numpy as np
import pytest
from scipy import stats

import mipt_qsvt as mq
from tests import oracle


def spec_for(circuit, folder, **sampling):
    cirq.to_json(circuit, folder / "circuit.json")
    return {"circuit": {"file": folder / "circuit.json"}, "sampling": sampling}


def test_draws_that_agree_by_chance_leave_room_for_others(tmp_path):
    a, b, c = cirq.LineQubit.range(3)
    rare = cirq.ry(2 * np.arcsin(0.1**0.5))
    circuit = cirq.Circuit(rare(c), cirq.measure(c), cirq.H(a).controlled_by(c), cirq.CNOT(a, b))
    spec = spec_for(circuit, tmp_path, records=np.int64(8), settings=4000, shots=64)
    runs = (
        mq.run(spec | {"seed": i}, tmp_path / str(i), workers=1, report=False) for i in range(20)
    )
    row = next(run for run in runs if len(run.records) == 1).summary.iloc[0]
    assert row["exact"] == pytest.approx(0.95)
    assert row["ci95_low"] < 0.95 < row["ci95_high"]


def test_bell_shots_that_all_agree_leave_room_for_a_rare_outcome(tmp_path):
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.ry(0.1)(a), cirq.CNOT(a, b))
    spec = spec_for(circuit, tmp_path, settings=4, shots=50) | {"protocol": {"readout": "bell"}}
    runs = (
        mq.run(spec | {"seed": i}, tmp_path / str(i), workers=1, report=False) for i in range(20)
    )
    row = next(row for run in runs if (row := run.summary.iloc[0])["estimate"] == 1)
    assert row["ci95_low"] < oracle.ensemble_purity(circuit, [0]) < 1
    wilson = stats.binomtest(0, 200).proportion_ci(method="wilson").high
    assert row["ci95_low"] == pytest.approx(1 - 2 * wilson)


@pytest.mark.parametrize(("settings", "noted"), [(16, True), (400, False)])
def test_too_few_settings_for_a_large_subsystem_get_a_note(tmp_path, settings, noted):
    spec = spec_for(
        cirq.Circuit(cirq.H.on_each(cirq.LineQubit.range(16))), tmp_path, settings=settings
    )
    notes = mq.run(spec, tmp_path / "run", workers=1, report=False).notes
    assert any("skewed" in note for note in notes) == noted


def pulls(spec, folder, seeds):
    rows = [
        mq.run(spec | {"seed": seed}, folder / str(seed), workers=1, report=False).summary.iloc[0]
        for seed in range(seeds)
    ]
    return np.array([(row["estimate"] - row["exact"]) / row["stderr"] for row in rows])


def test_post_selected_records_share_the_noise_of_their_bases(tmp_path):
    """The eight records leave one state, so they are no better than one record."""
    kept, *measured = cirq.LineQubit.range(4)
    circuit = cirq.Circuit(cirq.H.on_each(kept, *measured), cirq.measure(*measured))
    spec = spec_for(circuit, tmp_path, settings=32) | {"protocol": {"name": "post_selection"}}
    spread = pulls(spec | {"observable": {"subsystem": [0]}}, tmp_path, 50).std()
    assert spread == pytest.approx(1, abs=3 / 100**0.5)


def test_a_pauli_moment_that_comes_out_low_is_still_covered(tmp_path):
    a, b = cirq.LineQubit.range(2)
    spec = spec_for(cirq.Circuit(cirq.ry(1.0)(a), cirq.H(b)), tmp_path, shots=16)
    spec["observable"] = {"names": [], "paulis": ["Z0"], "pauli_moments": [4]}
    missed = (pulls(spec, tmp_path, 200) < -1.96).sum()
    assert missed <= stats.binom.ppf(0.999, 200, 0.05)


def test_samples_of_another_run_are_refused(tmp_path):
    for seed in (1, 2):
        spec = oracle.case_spec("small", seed=seed, sampling={"records": 4, "settings": 4})
        mq.run(spec, tmp_path / str(seed), workers=1, report=False)
    shutil.copytree(tmp_path / "2/samples", tmp_path / "1/samples", dirs_exist_ok=True)
    with pytest.raises(mq.InputError, match="parquet is from another experiment"):
        mq.analyze(tmp_path / "1")


def test_more_settings_than_fit_in_memory_are_refused(tmp_path):
    circuit = {"qubits": 12, "depth": 2, "rate": 1, "realizations": 1}
    spec = {"circuit": circuit, "sampling": {"records": 10**6, "settings": 10**5}}
    with pytest.raises(mq.InputError, match=r"settings needs .* TB.*fewer records"):
        mq.run(spec, tmp_path / "run")
    assert not (tmp_path / "run").exists()
