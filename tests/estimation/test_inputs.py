"""The same shots give the same numbers however they arrive, and other shots are not mixed in."""

import json
import shutil
from collections import Counter

import cirq
import numpy as np
import pandas as pd
import pytest
import qsimcirq

import mipt_qsvt as mq
from tests import oracle

POOLED = {"protocol": {"name": "post_selection"}}
PURITY = oracle.EXPECTED["small"]["ensemble_purity"]


def run(spec, out, **options):
    return mq.run(spec, out, workers=1, report=False, **options)


def answers(spec, folder):
    """Each due job's bits[point][shot, qubit]."""
    for i, name in enumerate(mq.package(spec, "willow_pink", folder)["job"]):
        job = cirq.read_json(folder / f"jobs/{name}.json")
        results = oracle.noiseless(job["circuit"], job["sweep"], job["repetitions"], i)
        yield name, [oracle.bits(result) for result in results]


def as_csv(folder, name, points, counted=True, step=1):
    lines = ["point,bits,count"]
    for point, bits in enumerate(points):
        shots = ["".join(map(str, row[::step])) for row in bits]
        rows = Counter(shots).items() if counted else ((shot, 1) for shot in shots)
        lines += (f"{point},{shot},{count}" for shot, count in rows)
    folder.mkdir(exist_ok=True)
    (path := folder / f"{name}.csv").write_text("\n".join(lines))
    return path


@pytest.mark.parametrize("bases", ["pauli", "random"])
def test_no_number_depends_on_the_order_of_the_shots(tmp_path, bases):
    observable = {"names": ["purity", "moment3", "von_neumann"], "window": True}
    sampling = {"settings": 30, "shots": 300, "bases": bases}
    spec = oracle.case_spec("small", observable=observable, sampling=sampling, **POOLED)
    jobs, rng = list(answers(spec, tmp_path / "counts")), np.random.default_rng(0)
    shutil.copytree(tmp_path / "counts", tmp_path / "shuffled")
    for name, points in jobs:
        mq.ingest(tmp_path / "counts", as_csv(tmp_path / "a", name, points))
        shuffled = [rng.permutation(bits) for bits in points]
        mq.ingest(tmp_path / "shuffled", as_csv(tmp_path / "b", name, shuffled, counted=False))
    first, second = (mq.analyze(tmp_path / f, report=False).summary for f in ("counts", "shuffled"))
    pd.testing.assert_frame_equal(first, second)
    assert abs(first["estimate"][0] - PURITY) < 3 * first["stderr"][0] < 0.2


def test_reversed_bits_are_noticed_and_the_advice_mends_them(tmp_path):
    spec = oracle.case_spec("small", sampling={"error": 0.02}, **POOLED)
    folder, jobs = tmp_path / "run", list(answers(spec, tmp_path / "run"))
    files = [as_csv(tmp_path / "back", name, points, step=-1) for name, points in jobs]
    with pytest.raises(mq.InputError, match=r"reverse order.*--reverse-bits"):
        mq.ingest(folder, files)
    mq.ingest(folder, files, reverse_bits=True)
    row = mq.analyze(folder, report=False).summary.iloc[0]
    assert abs(row["mitigated"] - PURITY) < 3 * row["mitigated_stderr"] < 0.1


def test_bits_in_the_right_order_are_not_reversed(tmp_path):
    spec = oracle.case_spec("small", sampling={"error": 0.02}, **POOLED)
    files = [as_csv(tmp_path / "in", *job) for job in answers(spec, tmp_path / "run")]
    with pytest.raises(mq.InputError, match="leave out --reverse-bits"):
        mq.ingest(tmp_path / "run", files, reverse_bits=True)


def with_shots(shots):
    sampling = {"settings": 9, "shots": shots, "bases": "pauli"}
    return oracle.case_spec("small", observable={"window": True}, sampling=sampling, **POOLED)


def test_a_seeded_sampler_gives_new_shots_in_each_top_up(tmp_path):
    for shots in range(16, 161, 16):
        results = run(with_shots(shots), tmp_path, backend=cirq.Simulator(seed=0))
    row = results.summary.iloc[0]
    assert abs(row["estimate"] - PURITY) < 3 * row["stderr"] and row["shots"] == 9 * 160
    assert len(set(results.shots.groupby("job", observed=True)["bits"].agg(tuple))) == 10


def test_repeats_from_a_sampler_that_cannot_be_reseeded_are_left_out(tmp_path):
    class Forgetful(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            return qsimcirq.QSimSimulator(seed=0).run_sweep(program, params, repetitions)

    first = run(with_shots(100), tmp_path, backend=Forgetful())
    second = run(with_shots(200), tmp_path, backend=Forgetful())
    assert second.summary["estimate"][0] == pytest.approx(first.summary["estimate"][0])
    assert any("900 shots repeat earlier ones" in note for note in second.notes)


def test_a_sampler_with_other_noise_does_not_resume_a_folder(tmp_path):
    def sampler(p):
        return cirq.DensityMatrixSimulator(noise=cirq.depolarize(p), seed=0)

    circuit = {"qubits": 2, "depth": 1, "rate": 0, "realizations": 1}
    spec = {"circuit": circuit, "sampling": {"settings": 2, "shots": 16}} | POOLED
    first = run(spec, tmp_path, backend=sampler(0.01))
    assert run(spec, tmp_path, backend=sampler(0.01)).summary.equals(first.summary)
    with pytest.raises(mq.InputError, match="other noise"):
        run(spec, tmp_path, backend=sampler(0.1))


@pytest.mark.parametrize("backend", ["exact", "qsim"])
def test_a_later_operator_never_gets_the_first_ones_value(tmp_path, backend):
    z, x = ({"operator": cirq.unitary(gate).real.tolist()} for gate in (cirq.Z, cirq.X))
    circuit = cirq.Circuit(cirq.ry(0.5).on_each(cirq.LineQubit.range(2)))
    spec = {"circuit": {"circuits": [circuit]}, "observable": z | {"subsystem": [0], "names": []}}
    run(spec, tmp_path, backend=backend)
    if backend == "exact":
        with pytest.raises(mq.InputError, match="with this matrix"):
            mq.analyze(tmp_path, observable=x | {"names": []}, report=False)
        return
    row = mq.analyze(tmp_path, observable=x | {"names": []}, report=False).summary.iloc[0]
    assert row["exact"] == pytest.approx(np.sin(0.5))
    assert abs(row["estimate"] - np.sin(0.5)) < 3 * row["stderr"] < np.cos(0.5) - np.sin(0.5)


@pytest.mark.parametrize("backend", ["exact", "qsim"])
def test_a_family_of_two_sizes_is_refused_in_a_merge_as_in_a_run(tmp_path, backend):
    small, large = (mq.brickwork(qubits, 2, 0, seed=1) for qubits in (2, 4))
    for name, circuit in (("small", small), ("large", large)):
        run({"circuit": {"circuits": [circuit]}}, tmp_path / name, backend=backend)
    with pytest.raises(mq.InputError) as in_a_run:
        run({"circuit": {"circuits": [small, large]}}, tmp_path / "both", backend=backend)
    with pytest.raises(mq.InputError) as in_a_merge:
        mq.analyze([tmp_path / "small", tmp_path / "large"], report=False)
    assert "qubits" in str(in_a_run.value) and "qubits" in str(in_a_merge.value)


def test_an_exact_folder_of_format_1_from_a_qasm_file_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(oracle.ROOT / "tests/format1_more", tmp_path / "old"))
    spec = json.loads((tmp_path / "old/exact/run.json").read_text())["spec"]
    expected = pd.read_csv("exact/expected.csv", dtype={"subsystem": str})
    summary = run(spec, "exact", backend="exact").summary
    pd.testing.assert_frame_equal(summary[expected.columns], expected, check_dtype=False)
    text = (tmp_path / "old/circuit.qasm").read_text()
    (tmp_path / "old/circuit.qasm").write_text(text.replace("cry(0.7)", "cry(0.8)"))
    with pytest.raises(mq.InputError, match="different experiment"):
        run(spec, "exact", backend="exact")
