import gzip
import json
import shutil
import subprocess
import sys
from collections import Counter

import cirq
import cirq_google
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import mipt_qsvt as mq
from mipt_qsvt.cli import main
from mipt_qsvt.execution import count_files
from tests import oracle

OPERATOR = """
import pathlib, sys
import cirq, cirq_google, qsimcirq
from cirq_google.api import v2
from cirq_google.engine import engine_validator

device = cirq_google.engine.create_device_from_processor_id(sys.argv[1])
serializer = cirq_google.CIRCUIT_SERIALIZER
for line in sys.stdin:
    for path in sorted(pathlib.Path("run/jobs").glob("*.json")):
        job = cirq.read_json(path)
        circuit = serializer.deserialize(serializer.serialize(job["circuit"]))
        sweep = v2.sweep_from_proto(v2.sweep_to_proto(job["sweep"]))
        device.validate_circuit(circuit)
        engine_validator.validate_for_engine([circuit], [sweep], job["repetitions"])
        results = qsimcirq.QSimSimulator(seed=1).run_sweep(circuit, sweep, job["repetitions"])
        cirq.to_json(results, path.name)
    print("mipt_qsvt" in sys.modules, flush=True)
"""
SPEC = oracle.case_spec(
    "small",
    sampling={"records": 3, "settings": 4, "shots": 32},
    amplification={"degree": 3},
    hardware={"calibration_shots": 100},
)


@pytest.mark.parametrize("device", ["willow_pink", "weber"])
def test_an_outside_script_runs_the_jobs(tmp_path, device):
    spec = oracle.case_spec("small", sampling={"settings": 24}, amplification={"degree": 3})
    command, pipe = [sys.executable, "-c", OPERATOR, device], subprocess.PIPE
    with subprocess.Popen(command, cwd=tmp_path, stdin=pipe, stdout=pipe, text=True) as operator:
        while len(jobs := mq.package(spec, device, tmp_path / "run")):
            assert {path.stem for path in tmp_path.glob("run/jobs/*.json")} == set(jobs["job"])
            print(file=operator.stdin, flush=True)
            assert operator.stdout.readline() == "False\n"
            mq.ingest(tmp_path / "run", tmp_path.glob("*.json"))
    assert not list(tmp_path.glob("run/jobs/*"))
    row = mq.analyze(tmp_path / "run", report=False).summary.iloc[0]
    for value, error in (("estimate", "stderr"), ("mitigated", "mitigated_stderr")):
        assert abs(row[value] - oracle.EXPECTED["small"]["ensemble_purity"]) < 3 * row[error] < 0.2


def answer(folder, job):
    content = cirq.read_json(folder / "jobs" / f"{job}.json")
    return oracle.noiseless(content["circuit"], content["sweep"], content["repetitions"], 0)


@pytest.fixture(scope="module")
def second_round(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packaged") / "run"
    (draw,) = mq.package(SPEC, "willow_pink", folder)["job"]
    cirq.to_json(answer(folder, draw), folder.parent / f"{draw}.json")
    mq.ingest(folder, folder.parent / f"{draw}.json")
    return folder, {
        job: answer(folder, job) for job in mq.package(SPEC, "willow_pink", folder)["job"]
    }


@pytest.fixture
def out(second_round, tmp_path):
    """A folder in round two, the id of its main job, and that job's results."""
    folder, answers = second_round
    job = list(answers)[-1]
    return shutil.copytree(folder, tmp_path / "run"), job, answers[job]


def test_separate_runs_of_one_seed_are_not_merged_into_one(out, tmp_path):
    folder, job, results = out
    other = shutil.copytree(folder, tmp_path / "other")
    for target, bits in ((folder, lambda b: b), (other, lambda b: 1 - b)):
        (tmp_path / f"{job}.json").write_text(edited(results, bits))
        mq.ingest(target, tmp_path / f"{job}.json")
    with pytest.raises(mq.InputError, match=r"separate runs .* another seed"):
        mq.analyze([folder, other])


def test_the_same_shots_in_another_order_merge_and_count_once(out, tmp_path):
    folder, job, results = out
    other = shutil.copytree(folder, tmp_path / "other")
    for target, bits in ((folder, lambda b: b), (other, lambda b: b[::-1])):
        (tmp_path / f"{job}.json").write_text(edited(results, bits))
        mq.ingest(target, tmp_path / f"{job}.json")
    merged, alone = (mq.analyze(some, report=False) for some in ([folder, other], folder))
    assert merged.summary.equals(alone.summary)


def test_results_that_no_state_gives_get_a_warning(tmp_path):
    spec = SPEC | {"sampling": {"records": 8, "settings": 8, "shots": 32}}
    while len(jobs := mq.package(spec, "willow_pink", tmp_path / "run")):
        for job, round_ in zip(jobs["job"], jobs["round"], strict=True):
            stuck = np.zeros_like if round_ >= 2 else np.array
            (tmp_path / f"{job}.json").write_text(edited(answer(tmp_path / "run", job), stuck))
            mq.ingest(tmp_path / "run", tmp_path / f"{job}.json")
    results = mq.analyze(tmp_path / "run", report=False)
    assert results.summary["mitigated"].isna().all()
    assert any("far above 1" in note for note in results.notes)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def rows(results):
    for point, result in enumerate(results):
        bits = oracle.bits(result)
        yield from ((point, "".join(map(str, shot))) for shot in bits)


def as_csv(results, header="point,bits,count", line="{},{},{}"):
    counted = Counter(rows(results))
    return "\n".join([header, *(line.format(*key, count) for key, count in counted.items())])


def edited(results, bits=lambda b: b, key=None, params=lambda p: p):
    return cirq.to_json(
        [
            cirq.ResultDict(
                params=cirq.ParamResolver(params(dict(r.params.param_dict))),
                measurements={key or name: bits(b) for name, b in r.measurements.items()},
            )
            for r in results
        ]
    )


FORMS = {
    "{}.json.gz": lambda r: gzip.compress(cirq.to_json(r).encode()),
    "engine {} (1).json": lambda r: cirq.to_json(
        [cirq_google.EngineResult.from_result(x, job_id="j") for x in r]
    ).encode("utf-16"),
    "batch-{}.json": lambda r: cirq.to_json([r]).encode(),
    "cp1252 {}.csv": lambda r: as_csv(r, "Résultats\npoint,bits,count").encode("cp1252"),
    "{}.csv": lambda r: as_csv(r).encode(),
    "shots {}.csv": lambda r: "\n".join(["bits,point", *(f"{b},{p}" for p, b in rows(r))]).encode(),
    "excel {}.csv": lambda r: as_csv(
        r, "Run é;;\r\n\r\nPoint;Bits;Counts", "{};{};{}\r\n;;"
    ).encode("utf-8-sig"),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_shots_and_counts_once(out, name):
    folder, job, results = out
    path, plain = folder.parent / name.format(job), folder.parent / f"{job}.json"
    path.write_bytes(FORMS[name](results))
    cirq.to_json(results, plain)
    assert list(mq.ingest(folder, [path, plain])["new"]) == [True, False]
    before = snapshot(folder)
    assert not mq.ingest(folder, path)["new"].any() and snapshot(folder) == before
    shots = mq.analyze(folder, report=False).shots.query("round == 2")
    assert sorted(shots["bits"] + shots["flag_bits"]) == sorted(bits for _, bits in rows(results))
    assert job not in set(mq.package(SPEC, "willow_pink", folder)["job"])


@pytest.mark.parametrize(
    ("suffix", "make", "cause"),
    [
        ("json", lambda r: cirq.to_json(r)[:-50], "cut short"),
        ("json", lambda r: cirq.to_json(r[:-1]), "sweep points .* cut short"),
        ("json", lambda r: cirq.to_json(r[::-1]), "parameter .* another job"),
        ("json", lambda r: edited(r, key="other"), "keys are .*other"),
        ("json", lambda r: edited(r, bits=lambda b: np.hstack([b, b])), "width"),
        ("json", lambda r: edited(r, bits=lambda b: b[1:]), "31 shots .* cut short"),
        ("json", lambda r: edited(r, bits=lambda b: 2 * b), "other than 0 or 1"),
        ("json", lambda r: edited(r, params=lambda p: {}), "is missing"),
        ("json", lambda r: cirq.to_json(cirq.Circuit()), "not a file of results"),
        ("json", lambda r: "[1, 2]", "list of cirq.Result"),
        ("json", lambda r: "", "is empty"),
        ("json.gz", lambda r: gzip.compress(cirq.to_json(r).encode())[:-30], "cut short"),
        ("csv", lambda r: as_csv(r).rsplit("\n", 1)[0], "cut short"),
        ("csv", lambda r: as_csv(r, line="{},0{},{}"), "line 2: the width"),
        ("csv", lambda r: as_csv(r, "point,bits,n"), "no column 'count'.*if 'n' holds"),
        ("csv", lambda r: as_csv(r, "a,b,c"), "no header"),
        ("csv", lambda r: as_csv(r, "x,bits,count"), "needs a column 'point'"),
        ("csv", lambda r: as_csv(r, line="{},{},-{}"), "count must be a whole number"),
        ("csv", lambda r: as_csv(r, "point,bits,count,job", "{},{},{},abc"), "another job"),
    ],
)
def test_a_bad_file_is_named_and_changes_nothing(out, second_round, suffix, make, cause):
    folder, job, results = out
    other, answers = next(iter(second_round[1].items()))
    cirq.to_json(answers, good := folder.parent / f"{other}.json")
    bad, content, before = folder.parent / f"{job}.{suffix}", make(results), snapshot(folder)
    bad.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(mq.InputError, match=f"{job}.{suffix}.*{cause}"):
        mq.ingest(folder, [good, bad])
    assert snapshot(folder) == before


def test_results_that_belong_elsewhere_are_refused(out, second_round, tmp_path):
    folder, job, results = out
    for name, cause in (("0" * 32, "is not a job of"), ("results", "does not hold a job's id")):
        cirq.to_json(results, tmp_path / f"{name}.json")
        with pytest.raises(mq.InputError, match=cause):
            mq.ingest(folder, tmp_path / f"{name}.json")
    path = tmp_path / f"{job}.json"
    cirq.to_json(results, path)
    mq.ingest(folder, path)
    path.write_text(edited(results, bits=lambda b: 1 - b))
    with pytest.raises(mq.InputError, match="already has other results"):
        mq.ingest(folder, path)
    # The draws of another seed have the same shape, and no parameter to tell them by.
    (draw,) = mq.package(SPEC | {"seed": 1}, "willow_pink", tmp_path / "other")["job"]
    path = shutil.copy(next(second_round[0].parent.glob("*.json")), tmp_path / f"{draw}.json")
    with pytest.raises(mq.InputError, match="another job"):
        mq.ingest(tmp_path / "other", path)


def test_packaging_again_keeps_the_ids_and_restores_the_files(out):
    folder, job, _ = out
    before = snapshot(folder)
    (folder / "jobs" / f"{job}.json").unlink()
    mq.package(SPEC, "willow_pink", folder)
    assert snapshot(folder) == before


def test_results_saved_over_their_job_are_not_overwritten(out):
    folder, job, results = out
    cirq.to_json(results, path := folder / "jobs" / f"{job}.json")
    with pytest.raises(mq.InputError, match="If it holds the job's results, ingest it"):
        mq.package(SPEC, "willow_pink", folder)
    mq.ingest(folder, path)
    assert job not in set(mq.package(SPEC, "willow_pink", folder)["job"])
    assert cirq.read_json(path) == results


def test_one_csv_file_cannot_answer_two_jobs(tmp_path, monkeypatch):
    monkeypatch.setattr("mipt_qsvt.experiment.rounds._SHOTS_PER_JOB", 128)
    spec = {"circuit": {"qubits": 2, "depth": 1, "rate": 0, "realizations": 1}}
    jobs = mq.package(
        spec | {"sampling": {"settings": 8, "shots": 32}}, "rainbow", tmp_path / "run"
    )
    first, second = jobs.query("round == 2")["job"]
    for job in (first, second):
        (tmp_path / f"{job}.csv").write_text(as_csv(answer(tmp_path / "run", first)))
    with pytest.raises(mq.InputError, match="exactly those of another job"):
        mq.ingest(tmp_path / "run", tmp_path)


def test_a_circuit_beyond_the_time_limit_is_packaged_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"takes \d\d microseconds, .* at most 40"):
        mq.package(SPEC | {"amplification": {"degree": 101}}, "willow_pink", tmp_path)


def test_a_record_that_never_flags_is_topped_up_and_then_bounded(out):
    folder, _, _ = out
    repetitions = []
    while len(jobs := mq.package(SPEC, "willow_pink", folder)):
        repetitions.append(jobs["repetitions"].iloc[-1])
        for job in jobs["job"]:
            (folder.parent / f"{job}.json").write_text(edited(answer(folder, job), np.ones_like))
            mq.ingest(folder, folder.parent / f"{job}.json")
    assert repetitions == [32, 64, 128, 256]
    assert mq.analyze(folder).summary["bias_bound"].iloc[0] == 0.75


def test_jobs_are_cut_to_engines_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(cirq_google.engine.engine_validator, "MAX_MESSAGE_SIZE", 30_000)
    spec = {"circuit": {"qubits": 4, "depth": 2, "rate": 0, "realizations": 1}}
    jobs = mq.package(spec | {"sampling": {"settings": 500, "shots": 2}}, "rainbow", tmp_path)
    assert jobs.query("round == 2")["points"].sum() == 500 and len(jobs) > 3
    for job in jobs["job"]:
        content = cirq.read_json(tmp_path / "jobs" / f"{job}.json")
        sweep = cirq_google.api.v2.run_context_to_proto(content["sweep"], content["repetitions"])
        program = cirq_google.CIRCUIT_SERIALIZER.serialize(content["circuit"])
        assert sweep.ByteSize() + program.ByteSize() <= 30_000


def test_the_commands(tmp_path):
    spec, out = tmp_path / "spec.toml", tmp_path / "my run"
    spec.write_text("[circuit]\nqubits = 2\ndepth = 1\nrate = 0\nrealizations = 1\n")

    def cli(*args):
        return CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False).output

    package = "package", spec, "--device", "rainbow", "--out", out
    assert "2 job(s), 36,384 shots" in cli(*package)
    assert "run_sweep" in (out / "jobs/README.txt").read_text()
    (tmp_path / "results").mkdir()
    for path in out.glob("jobs/*.json"):
        cirq.to_json(answer(out, path.stem), tmp_path / "results" / path.name)
    assert "Stored 36,384 shots" in cli("ingest", out, tmp_path / "results")
    assert "Nothing is left" in cli(*package)
    assert "mitigated" in cli("analyze", out)
    assert "different experiment" in cli("run", spec, "--out", out)


@given(st.lists(st.lists(st.integers(0, 1), min_size=11, max_size=11), min_size=1, max_size=8))
def test_bits_that_a_spreadsheet_took_for_numbers_are_restored_or_refused(shots):
    numbers = [int("".join(map(str, shot))) for shot in shots]
    for text in (map(str, numbers), (f"{n:.10E}" for n in numbers), (f"{n:.3G}" for n in numbers)):
        try:
            bits = count_files.read("\n".join(["bits", *text]), "job", (1, len(shots), 11))
        except mq.InputError as error:
            assert "line" in str(error)
        else:
            assert bits[0].tolist() == shots
    full = count_files.read(
        "\n".join(["bits", "1" * 11, *map(str, numbers)]), "job", (1, len(shots) + 1, 11)
    )
    assert full[0, 1:].tolist() == shots


@pytest.mark.filterwarnings("ignore:The default subsystem")
def test_a_result_that_says_when_its_job_finished(tmp_path):
    given = oracle.ROOT / "tests/circuits/files/engine-result-with-time"
    (job,) = mq.package(given / "spec.toml", "willow_pink", tmp_path)["job"]
    (content,) = json.loads(next(given.glob("?" * 32 + ".json")).read_text())
    # One gate has several sets of angles, and rounding picks among them.
    (point,) = cirq.read_json(tmp_path / f"jobs/{job}.json")["sweep"]
    content["params"]["param_dict"] = list(point.param_dict.items())
    (result := tmp_path / f"{job}.json").write_text(json.dumps([content]))
    assert list(mq.ingest(tmp_path, result)["shots"]) == [40]


@pytest.mark.parametrize("start", ["run", "run/jobs", "."])
def test_the_operators_script_runs_the_jobs_or_says_that_it_finds_none(
    tmp_path, monkeypatch, start
):
    (job,) = mq.package(SPEC, "willow_pink", tmp_path / "run")["job"]
    note = (tmp_path / "run/jobs/README.txt").read_text().splitlines()
    script = "\n".join(line[4:] for line in note if line.startswith("    "))
    script = script.replace("sampler = ...", "sampler = cirq.Simulator(seed=0)")
    monkeypatch.chdir(tmp_path / start)
    if start == ".":
        with pytest.raises(SystemExit, match="No job is here"):
            exec(script, {})
    else:
        exec(script, {})
        assert list(mq.ingest(tmp_path / "run", tmp_path / "run/results")["job"]) == [job]


def test_the_advice_for_a_packaged_folder_can_be_followed(out, tmp_path):
    mq.package(SPEC, "willow_pink", tmp_path / "new")
    with pytest.raises(mq.InputError, match=r"no shots yet; `package` .* `ingest`"):
        mq.analyze(tmp_path / "new")
    assert "unfinished for 1 circuit(s): `package`" in mq.analyze(out[0], report=False).notes[0]


def test_no_job_passes_engines_time_or_shots(tmp_path):
    circuit = {"qubits": 30, "depth": 2, "rate": 0, "realizations": 1}
    spec = {"circuit": circuit, "sampling": {"settings": 1000, "shots": 2}}
    jobs = mq.package(spec | {"hardware": {"calibration_shots": 10**6}}, "willow_pink", tmp_path)
    assert jobs.groupby("round")["shots"].sum().to_dict() == {0: 2 * 10**6, 2: 2000}
    assert jobs["shots"].max() <= 1_500_000
    for name in jobs["job"]:
        job = cirq.read_json(tmp_path / f"jobs/{name}.json")
        sizes = job["circuit"], job["sweep"], job["repetitions"]
        assert cirq_google.engine.estimate_run_sweep_time(*sizes) <= 300
    assert jobs["seconds"].sum() > 600
