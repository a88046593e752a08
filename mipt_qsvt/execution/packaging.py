"""Jobs as files for someone else to run."""

from functools import partial
from pathlib import Path

import pandas as pd

from mipt_qsvt.execution import pool
from mipt_qsvt.execution.opening import Opened
from mipt_qsvt.execution.outbox import Outbox, manifest
from mipt_qsvt.execution.run import Run
from mipt_qsvt.execution.workers import Worker
from mipt_qsvt.hardware.chip import CalibrationLike, DeviceLike
from mipt_qsvt.planning.expected_cost import whole_run
from mipt_qsvt.planning.targets import device_label, target_of
from mipt_qsvt.results.report import csv
from mipt_qsvt.spec.spec import SpecLike, load
from mipt_qsvt.status import doing
from mipt_qsvt.store.folder import RunFolder
from mipt_qsvt.store.job_info import JobInfo
from mipt_qsvt.store.merging import stored_tasks

JOBS = "jobs"
_NOTE = """\
Jobs for {device}: {jobs}, with {shots:,} shots in all. manifest.csv lists them.

Each <id>.json holds a circuit in the device's own gates and on its own qubits, a sweep, and a
number of repetitions. Run each one once, unchanged, and send back its results under the same name.
Please run them close together in time: one of them may calibrate the readout for the others.

    from pathlib import Path
    import cirq, cirq_google

    sampler = ...  # such as processor.get_sampler()
    folder = Path("jobs") if Path("jobs").is_dir() else Path()
    paths = sorted(folder.glob("?" * 32 + ".json"))
    if not paths:
        raise SystemExit("No job is here. Start this in the folder jobs, or in the one above it.")
    out = Path("../results" if Path.cwd().name == "jobs" else "results").resolve()
    out.mkdir(exist_ok=True)
    for path in paths:
        if not (out / path.name).exists():
            job = cirq.read_json(path)
            results = sampler.run_sweep(job["circuit"], job["sweep"], job["repetitions"])
            cirq.to_json(results, out / path.name)
    print("The results of", len(paths), "job(s) are in", out)

A file <id>.csv with the columns point, bits and count will also do. Points count from 0 in the
sweep's order, and bits are in the order of the circuit's measurements, which is that of their keys:
the first measurement is the leftmost character, where Qiskit would print it on the right.
"""


def package(
    spec: SpecLike, device: DeviceLike, out: str | Path, *, calibration: CalibrationLike = None
) -> pd.DataFrame:
    """Writes each job that is still to be run as `out/jobs/<id>.json`, and lists them.

    After `ingest`, call it again for the next round. The table is empty when the run is complete.
    Its `attrs["forecast_seconds"]` is the processor time that the whole run should take, with the
    rounds that are still to come, and `attrs["spent_seconds"]` that of the results which are in.

    Args:
        spec: A TOML file, or the same content as a dict.
        device: As for `compile_for`.
        out: The run folder.
        calibration: As for `compile_for`.
    """
    experiment, base = load(spec)
    target = target_of(experiment, device, calibration)
    name = device_label(device, calibration, target)
    opened, worker = Opened(experiment, base, out, f"package:{name}"), Worker(target)
    opened.announce()
    with pool.executor(min(pool.cores(), len(opened.tasks))) as executor:
        run = Run(opened, worker, None, executor)
    with run.writing():
        outbox = Outbox(opened.folder, JOBS, worker)
        run.complete(outbox, partial(doing, "Writing jobs"))
        outbox.withdraw(info for info in outbox.written() if info.job not in outbox.due)
        table = describe(opened.folder, due := list(outbox.due.values()), target.chip.name)
        done, designs = outbox.answered(), (one.design() for one in stored_tasks([opened.folder]))
        table.attrs["spent_seconds"] = sum(info.seconds for info in done)
        table.attrs["forecast_seconds"] = whole_run(experiment, filter(None, designs), done, due)
        return table


def describe(folder: RunFolder, due: list[JobInfo], device: str) -> pd.DataFrame:
    table = manifest(due)
    note = _NOTE.format(device=device, jobs=len(table), shots=table["shots"].sum())
    for name, text in (("manifest.csv", csv(table)), ("README.txt", note)):
        if due:
            folder.write(f"{JOBS}/{name}", text)
        else:
            (folder.path / JOBS / name).unlink(missing_ok=True)
    return table
