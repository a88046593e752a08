"""No shot is lost, and none is counted twice."""

import errno
import json
import os
import shutil

import pandas as pd
import pytest

import mipt_qsvt as mq
from mipt_qsvt.backends import memory
from mipt_qsvt.backends.qsim import QsimBackend
from mipt_qsvt.experiment import rounds
from mipt_qsvt.store.folder import RunFolder
from tests import oracle

FAMILY = {"qubits": 4, "depth": 4, "rate": [0.1, 0.3], "realizations": 2}
SPEC = {"seed": 3, "circuit": FAMILY, "sampling": {"records": 6, "settings": 8, "shots": 32}}


def run(folder, spec=SPEC, **options):
    return mq.run(spec, folder, **{"workers": 1, "report": False} | options)


def shards(folder):
    return sorted(folder.glob("samples/*/*.parquet"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return run(tmp_path_factory.mktemp("finished"))


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "copy")


def assert_same(results, finished):
    for table in ("summary", "records", "shots"):
        pd.testing.assert_frame_equal(
            getattr(results, table), getattr(finished, table), check_exact=True
        )


def test_workers_do_not_change_a_number(finished, tmp_path):
    assert_same(run(tmp_path, workers=3), finished)


def test_a_task_does_not_depend_on_its_neighbours(finished, tmp_path):
    alone = run(tmp_path / "a", SPEC | {"circuit": FAMILY | {"rate": 0.3}}).summary
    assert alone["estimate"].tolist() == finished.summary.query("rate == 0.3")["estimate"].tolist()
    other = run(tmp_path / "b", SPEC | {"seed": 4}).summary
    assert (other["estimate"] != finished.summary["estimate"]).all()


def test_every_shot_is_stored(finished):
    shots = finished.shots
    assert len(shots) == sum(len(pd.read_parquet(path)) for path in shards(finished.folder))
    counted = shots.query("round > 1").groupby(["task", "record"], observed=True)["flagged"]
    records = finished.records.set_index(["task", "record"])
    assert counted.size().to_dict() == records["shots"].to_dict()
    assert counted.sum().to_dict() == records["flagged"].to_dict()
    assert (shots["flagged"] == ~shots["flag_bits"].str.contains("1")).all()
    manifest = json.loads((finished.folder / "run.json").read_text())
    assert manifest["format"] == 3
    assert "qsimcirq" in manifest["versions"][0]


def test_the_shots_table_gives_the_same_purity(tmp_path):
    spec = {"circuit": FAMILY | {"rate": 0, "realizations": 1}, "observable": {"subsystem": [1, 3]}}
    results = run(tmp_path, spec)
    bits = [
        [[int(shot[1]), int(shot[3])] for shot in setting["bits"]]
        for _, setting in results.shots.groupby("setting")
    ]
    assert mq.randomized_purity(bits).value == pytest.approx(results.summary["estimate"][0])


def test_a_finished_run_runs_nothing(finished, copy, monkeypatch):
    monkeypatch.delattr(QsimBackend, "run")
    assert_same(run(copy), finished)


@pytest.mark.parametrize("writes", [0, 1, 4, 9, 10, 11, 14, 18])
def test_a_full_disk_loses_nothing(finished, tmp_path, monkeypatch, writes):
    budget = iter(range(writes))

    def fsync(_):
        if next(budget, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", fsync)
        run(tmp_path)
    before = {path: path.stat().st_mtime_ns for path in shards(tmp_path)}
    assert_same(run(tmp_path), finished)
    assert all(path.stat().st_mtime_ns == time for path, time in before.items())


def test_a_record_may_span_jobs(tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "_SHOTS_PER_JOB", 100)
    whole = run(tmp_path / "a")
    assert (whole.records["shots"] == 8 * 32).all()
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    for path in shards(tmp_path / "b")[::3]:
        path.unlink()
    assert_same(run(tmp_path / "b"), whole)


def test_an_unfinished_run_says_so(copy):
    max(shards(copy), key=lambda path: path.stat().st_size).unlink()
    results = mq.analyze(copy)
    assert "unfinished" in results.notes[0]
    assert results.summary["bias_bound"].max() > 0.3


def test_a_copied_file_counts_once(finished, copy):
    for path in shards(copy):
        shutil.copy(path, path.with_name(f"{path.stem} (copy).parquet"))
    assert_same(mq.analyze(copy, report=False), finished)


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:60] + b"\xff" * 4 + b[64:]]
)
def test_a_damaged_file_is_named_then_replaced(finished, copy, damage):
    path = max(shards(copy), key=lambda path: path.stat().st_size)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(mq.InputError, match=f"{path.name} is damaged"):
        mq.analyze(copy)
    with pytest.warns(UserWarning, match="damaged"):
        assert_same(run(copy), finished)


def test_another_spec_is_refused_with_the_difference(copy):
    before = contents(copy)
    with pytest.raises(mq.InputError, match=r"sampling\.shots: 32 in the folder, 16 now"):
        run(copy, SPEC | {"sampling": SPEC["sampling"] | {"shots": 16}})
    assert contents(copy) == before


def test_a_circuit_file_counts_by_its_content(tmp_path):
    spec = oracle.case_spec("small", sampling=SPEC["sampling"])
    first = run(tmp_path / "run", spec)
    moved = tmp_path / "moved.json"
    moved.write_text(json.dumps(json.loads((oracle.CIRCUITS / "small.json").read_text())))
    spec["circuit"] = {"file": str(moved)}
    assert_same(run(tmp_path / "run", spec), first)
    shutil.copy(oracle.CIRCUITS / "medium.json", moved)
    with pytest.raises(mq.InputError, match=r"circuit\.file"):
        run(tmp_path / "run", spec)


def test_two_runs_do_not_share_a_folder(copy):
    folder = RunFolder(copy)
    with (
        folder.writing(folder.spec(), "qsim", None),
        pytest.raises(mq.InputError, match="another run"),
    ):
        run(copy)


def test_someone_elses_files_are_not_overwritten(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(mq.InputError, match="another folder"):
        run(tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_a_newer_format_is_refused(copy):
    (copy / "run.json").write_text('{"format": 99}')
    with pytest.raises(mq.InputError, match=r"format 99.*upgrade"):
        mq.analyze(copy)


def test_a_run_too_large_for_memory_never_starts(tmp_path, monkeypatch):
    with pytest.raises(mq.InputError, match=r"qubits at once needs .* free.*fewer qubits"):
        run(tmp_path / "run", {"circuit": {"qubits": [4, 48], "depth": 12, "rate": 0.1}})
    monkeypatch.setattr(memory, "available", lambda: 10**9)
    unswept = {"split": False, "sequence": "sign"}
    with pytest.raises(mq.InputError, match=r"27 qubits at once needs 5\.4 GB.*split = true"):
        run(tmp_path / "run", oracle.case_spec("wide", amplification=unswept))
    assert not (tmp_path / "run").exists()
