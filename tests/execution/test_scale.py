"""The exact backend, growing and merging runs, and clusters."""

import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mipt_qsvt as mq
from mipt_qsvt.circuits.brickwork import realization
from mipt_qsvt.cli import main
from mipt_qsvt.execution import dask
from mipt_qsvt.execution.workers import Worker
from mipt_qsvt.experiment import trajectories
from tests import oracle


def family(seed=0, **circuit):
    circuit = {"qubits": 4, "depth": "L", "rate": [0.1], "realizations": 3} | circuit
    return {
        "seed": seed,
        "circuit": circuit,
        "sampling": {"records": 4, "settings": 8, "shots": 16},
    }


def run(spec, out, **options):
    return mq.run(spec, out, **{"workers": 1, "report": False} | options)


@pytest.mark.parametrize("bricks", ["haar", "syc"])
def test_exact_trajectories_are_of_the_same_circuits(tmp_path, bricks):
    spec = family(bricks=bricks, boundary="periodic", rate=[0, 0.15])
    spec["sampling"]["records"] = 1500
    sampled, summed = (run(spec, tmp_path / name, backend=name) for name in ("exact", "qsim"))
    assert set(sampled.summary["depth"]) == {4} and "exact classical" in sampled.notes[0]
    for rate, rows in sampled.records.groupby("rate"):
        error = np.sqrt(rows.groupby("task")["purity"].var().sum() / 1500) / 3
        wanted = summed.summary.query("observable == 'purity'").set_index("rate")["exact"][rate]
        assert abs(rows["purity"].mean() - wanted) < 3 * error + 1e-6


def test_a_bulk_ending_removes_the_mark_of_the_quarters_place(tmp_path):
    """At L = 8 the default's last bricks straddle every cut, or after a shift by one, none."""

    def information(ending, shift):
        spec = family(qubits=8, depth="2L", rate=0.17, realizations=300)
        spec["circuit"] |= {"boundary": "periodic", "ending": ending}
        quarters = [[q + shift, q + shift + 1] for q in (0, 2, 4)]
        spec["observable"] = {"names": "tripartite_information", "subsystems": quarters}
        spec["sampling"] = {"records": 1}
        row = run(spec, tmp_path / f"{ending}{shift}", backend="exact").summary.iloc[0]
        return row["estimate"], row["stderr"]

    for ending, marked in (("measured", True), ("bulk", False)):
        (a, a_error), (b, b_error) = information(ending, 0), information(ending, 1)
        assert (abs(a - b) > 3 * np.hypot(a_error, b_error)) == marked


def test_large_purities_and_haar_bricks(tmp_path):
    (row, *_) = run(
        family(qubits=13, depth=60, rate=[0], realizations=1), tmp_path, backend="exact"
    ).summary.itertuples()
    assert row.estimate == pytest.approx((64 + 128) / (8192 + 1), rel=0.05)  # Page's value
    bricks = realization(20, 400, 0, 0, "haar", "open", "measured").matrices()
    traces = np.abs(np.trace(bricks, axis1=1, axis2=2)) ** 2
    assert abs(np.mean(traces) - 1) < 3 / len(traces) ** 0.5


@pytest.mark.parametrize(
    ("backend", "module", "step"),
    [("qsim", Worker, "sample"), ("exact", trajectories, "values")],
)
def test_a_grown_sweep_recomputes_nothing(tmp_path, monkeypatch, backend, module, step):
    run(family(), tmp_path / "grown", backend=backend)
    larger, seen, real = family(rate=[0.1, 0.2], realizations=4), set(), getattr(module, step)

    def watched(*args):
        designs = args[0] if backend == "exact" else args
        seen.update(design.task for design in designs if hasattr(design, "task"))
        return real(*args)

    monkeypatch.setattr(module, step, watched)
    grown = run(larger, tmp_path / "grown", backend=backend)
    assert len(seen) == 5
    pd.testing.assert_frame_equal(
        grown.summary, run(larger, tmp_path / "fresh", backend=backend).summary
    )
    with pytest.raises(mq.InputError, match=r"circuit\.realizations: 4 in the folder, 3 now"):
        run(family(rate=[0.1, 0.2]), tmp_path / "grown", backend=backend)


def test_merged_folders_count_shared_jobs_once(tmp_path):
    for name, spec in {
        "a": family(rate=[0.1, 0.2]),
        "b": family(rate=[0.2, 0.3]),
        "c": family(1),
    }.items():
        run(spec, tmp_path / name)
    whole = run(family(rate=[0.1, 0.2, 0.3]), tmp_path / "whole")
    merged = mq.analyze([tmp_path / "a", tmp_path / "b", tmp_path / "a"], report=False)
    pd.testing.assert_frame_equal(merged.summary, whole.summary)
    pd.testing.assert_frame_equal(merged.shots, whole.shots)
    command = ["analyze", str(tmp_path / "a"), str(tmp_path / "c"), "--out", str(tmp_path / "both")]
    assert CliRunner().invoke(main, command).exit_code == 0
    assert list(pd.read_csv(tmp_path / "both/summary.csv")["realizations"].unique()) == [6, 3]
    with pytest.raises(mq.InputError, match="is a file"):
        mq.analyze(tmp_path / "a", out=tmp_path / "both/summary.csv")
    run(family() | {"amplification": {"degree": 3}}, tmp_path / "d")
    run(family(), tmp_path / "e", backend="exact")
    for other, difference in (("d", r"amplification\.degree"), ("e", "backend")):
        with pytest.raises(mq.InputError, match=f"do not belong together .{difference}"):
            mq.analyze([tmp_path / "a", tmp_path / other])


def test_repeats_of_one_circuit_pool_their_errors(tmp_path):
    first, second = (
        run(oracle.case_spec("small", seed=i), tmp_path / str(i)).summary.iloc[0] for i in (0, 1)
    )
    both = mq.analyze([tmp_path / "0", tmp_path / "1"], report=False).summary.iloc[0]
    assert both["estimate"] == pytest.approx((first["estimate"] + second["estimate"]) / 2)
    assert both["stderr"] == pytest.approx(
        np.hypot(first["stderr"], second["stderr"]) / 2, rel=0.05
    )


def test_a_dask_cluster_gives_the_same_summary_when_a_worker_is_killed(tmp_path):
    spec, started = family(rate=[0.1, 0.3], realizations=12), []

    def start(module, *options):
        # In a folder of its own, and on loopback alone.
        (home := tmp_path / f"process{len(started)}").mkdir()
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.{module}",
            *options,
            "--host",
            "127.0.0.1",
        ]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"PYTHONPATH": str(oracle.ROOT)}
        started.append(
            subprocess.Popen(command, cwd=home, env=environment, stderr=subprocess.PIPE, text=True)
        )
        return started[-1]

    def kill_one(fraction):
        if fraction > 0.3 and started[1].poll() is None:
            started[1].kill()

    try:
        log = start("dask_scheduler", "--port", "0").stderr
        address = next(m[0] for line in log if (m := re.search(r"tcp://127\.0\.0\.1:\d+", line)))
        for worker in [
            start("dask_worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)
        ]:
            assert any("Registered to" in line for line in worker.stderr)
        remote = run(spec, tmp_path / "remote", scheduler=address, progress=kill_one)
        assert started[1].poll() is not None
    finally:
        for process in started:
            process.kill()
            process.communicate()
    pd.testing.assert_frame_equal(
        remote.summary, run(spec, tmp_path / "local").summary, check_exact=True
    )


@pytest.mark.parametrize(
    ("scheduler", "worker", "cause"),
    [
        (None, mq.__version__, "scheduler has no mipt-qsvt"),
        (mq.__version__, "0.0", "worker w has version 0.0"),
    ],
)
def test_a_cluster_needs_this_release(scheduler, worker, cause):
    first, second = ({"packages": {"mipt_qsvt": version}} for version in (scheduler, worker))
    with pytest.raises(mq.InputError, match=cause):
        dask._check_versions({"scheduler": first, "workers": {"w": second}})


@pytest.mark.parametrize(("backend", "kind"), [("exact", "trajectories"), ("qsim", "exact")])
@pytest.mark.parametrize("damage", [lambda text: text[:-3], lambda text: text.replace("0.", "1.")])
def test_damaged_classical_values_are_computed_again(tmp_path, backend, kind, damage):
    before = run(family(), tmp_path, backend=backend).summary
    path = min((tmp_path / kind).iterdir())
    path.write_text(damage(path.read_text()))
    with pytest.raises(mq.InputError, match=f"{path.name} is damaged"):
        mq.analyze(tmp_path)
    with pytest.warns(UserWarning, match="computed again"):
        pd.testing.assert_frame_equal(run(family(), tmp_path, backend=backend).summary, before)


def test_a_scheduler_that_is_not_there_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("mipt_qsvt.execution.dask._CONNECT_SECONDS", 0.2)
    with pytest.raises(mq.InputError, match="cannot reach a Dask scheduler"):
        run(family(), tmp_path / "run", scheduler="tcp://127.0.0.1:1")
