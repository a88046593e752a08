"""Jobs as files for someone else to run, and their results back in."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from mipt_qsvt.analysis.report import csv
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment import pool
from mipt_qsvt.experiment.away import returns
from mipt_qsvt.experiment.away.outbox import Outbox, Parcel, manifest
from mipt_qsvt.experiment.jobs.devices import target_of
from mipt_qsvt.experiment.opening import Experiment
from mipt_qsvt.experiment.specs.spec import SpecLike, load
from mipt_qsvt.experiment.specs.tasks import tasks
from mipt_qsvt.experiment.store.folder import RunFolder
from mipt_qsvt.experiment.store.samples import Samples
from mipt_qsvt.hardware.chip import CalibrationLike, DeviceLike

_JOBS = "jobs"
_SUFFIXES = (".json", ".gz", ".csv", ".tsv")
_NOTE = """\
Jobs for {device}: {jobs}, with {shots:,} shots in all. manifest.csv lists them.

Each <id>.json holds a circuit in the device's own gates and on its own qubits, a sweep, and a
number of repetitions. Run each one once, unchanged, and send back its results under the same name.
Please run them close together in time: one of them may calibrate the readout for the others.

    from pathlib import Path
    import cirq, cirq_google

    sampler = ...  # such as processor.get_sampler()
    Path("results").mkdir(exist_ok=True)
    for path in Path("jobs").glob("*.json"):
        if not Path("results", path.name).exists():
            job = cirq.read_json(path)
            results = sampler.run_sweep(job["circuit"], job["sweep"], job["repetitions"])
            cirq.to_json(results, Path("results", path.name))

A file <id>.csv with the columns point, bits and count will also do. Points count from 0 in the
sweep's order, and bits are in the order of the qubits of the circuit's one measurement.
"""


def package(
    spec: SpecLike, device: DeviceLike, out: str | Path, *, calibration: CalibrationLike = None
) -> pd.DataFrame:
    """Writes each job that is still to be run as `out/jobs/<id>.json`, and lists them.

    After `ingest`, call it again for the next round. The table is empty when the run is complete.

    Args:
        spec: A TOML file, or the same content as a dict.
        device: As for `compile_for`.
        out: The run folder.
        calibration: As for `compile_for`.
    """
    target = target_of(load(spec)[0], device, calibration)
    name = (
        device if isinstance(device, str) and calibration is None else _fingerprint(target.chip.key)
    )
    opened = Experiment.read(spec, out, f"package:{name}")
    with pool.executor(min(pool.cores(), len(tasks(opened.spec)))) as executor:
        opened.prepare(target, None, executor)
    with opened.writing():
        outbox = Outbox(opened.folder, _JOBS)
        due = outbox.fill(opened.spec, opened.circuits(), target)
        wanted = {parcel.id for parcel in due}
        outbox.withdraw(parcel for parcel in outbox.written() if parcel.id not in wanted)
        opened.add_exact()
        return _describe(opened.folder, due, target.chip.name)


def ingest(folder: str | Path, files: Iterable[str | Path] | str | Path) -> pd.DataFrame:
    """Stores the results of packaged jobs: all of `files`, or none if one is refused.

    Args:
        folder: The run folder.
        files: Cirq JSON, gzipped or not, or CSV, each with its job's id in its name. A folder
            stands for the result files in it.

    Returns:
        One row per file, with its `job`, its `shots`, and whether it was `new`.
    """
    run = RunFolder(folder)
    backend = run.manifest()["backend"]
    if not backend.startswith("package:"):
        raise InputError(f"{run.path} was run on {backend}; only a packaged run takes results")
    with run.locked():
        outbox, rows, parcels = Outbox(run, _JOBS), [], []
        seen = cache(partial(_digests, run))
        new: dict[str, tuple[Parcel, bytes]] = {}
        for path in _expanded([files] if isinstance(files, str | os.PathLike) else files):
            parcels.append(parcel := _parcel_of(path, outbox))
            samples = parcel.ticket.samples(*returns.read(path, parcel.ticket))
            earlier = _earlier(run, parcel, new)
            if earlier is None:
                _check_not_a_copy(path, samples, seen(parcel.task))
                new[parcel.id] = parcel, samples.to_parquet()
            elif not _same(earlier, samples):
                raise InputError(
                    f"{path}: job {parcel.id} already has other results. Keep this file aside; "
                    "each job counts once"
                )
            rows.append((str(path), parcel.id, parcel.shots, earlier is None))
        for parcel, parquet in new.values():
            run.add_samples(parcel.task, parcel.id, parquet)
        outbox.withdraw(parcels)
        if new:
            _describe(run, outbox.written(), backend.removeprefix("package:"))
    return pd.DataFrame(rows, columns=["file", "job", "shots", "new"])


def _describe(folder: RunFolder, due: list[Parcel], device: str) -> pd.DataFrame:
    table = manifest(due)
    note = _NOTE.format(device=device, jobs=len(table), shots=table["shots"].sum())
    for name, text in (("manifest.csv", csv(table)), ("README.txt", note)):
        if due:
            folder.write(f"{_JOBS}/{name}", text)
        else:
            (folder.path / _JOBS / name).unlink(missing_ok=True)
    return table


def _fingerprint(key: object) -> str:
    return f"device {hashlib.sha256(repr(key).encode()).hexdigest()[:12]}"


def _expanded(files: Iterable[str | Path]) -> Iterator[Path]:
    for path in map(Path, files):
        if not path.is_dir():
            yield path
        elif inside := sorted(p for p in path.glob("[!.]*") if p.suffix.lower() in _SUFFIXES):
            yield from inside
        else:
            raise InputError(f"{path} holds no result file")


def _parcel_of(path: Path, outbox: Outbox) -> Parcel:
    if not path.exists():
        raise InputError(f"cannot read {path}: no such file")
    if (named := re.search(r"(?<![0-9a-f])[0-9a-f]{32}(?![0-9a-f])", path.name.lower())) is None:
        raise InputError(f"{path}: the name does not hold a job's id; call it <id>{path.suffix}")
    if (parcel := outbox.find(named[0])) is None:
        raise InputError(f"{path}: {named[0]} is not a job of {outbox.folder.path}")
    return parcel


def _earlier(
    run: RunFolder, parcel: Parcel, new: dict[str, tuple[Parcel, bytes]]
) -> Samples | None:
    """The job's shots so far. A damaged file is as good as none, and these results replace it."""
    if parcel.id in new:
        return Samples.from_parquet(new[parcel.id][1])
    path = run.sample_path(parcel.task, parcel.id)
    return run.read_samples(path) if path.exists() else None


def _digests(run: RunFolder, task: str) -> dict[bytes, str]:
    stored = map(run.read_samples, sorted((run.path / "samples" / task).glob("[!.]*.parquet")))
    return {_digest(samples): samples.job for samples in stored if samples is not None}


def _digest(samples: Samples) -> bytes:
    return hashlib.sha256(samples.data.tobytes() + samples.flag.tobytes()).digest()


def _check_not_a_copy(path: Path, samples: Samples, seen: dict[bytes, str]) -> None:
    """A CSV file has no parameters to tell jobs apart. Chance does not repeat many random bits."""
    other = seen.setdefault(_digest(samples), samples.job)
    varied = (samples.data != samples.data[:, :1]).any(axis=(1, 2)).sum()
    if other != samples.job and varied >= 4 and samples.flagged.size >= 128:
        raise InputError(f"{path}: its shots are exactly those of another job, {other}")


def _same(first: Samples, second: Samples) -> bool:
    """In any order within a setting, as a file of counts has none."""

    def shots(samples: Samples) -> np.ndarray:
        table = samples.table().to_pandas().astype(str)
        return np.sort(
            (
                table["record"] + table["setting"] + " " + table["bits"] + table["flag_bits"]
            ).to_numpy()
        )

    return np.array_equal(shots(first), shots(second))
