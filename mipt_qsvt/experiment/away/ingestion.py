"""The results of packaged jobs, back into their folder."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from functools import cache, partial
from pathlib import Path

import pandas as pd

from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.away import returns
from mipt_qsvt.experiment.away.outbox import Outbox, Parcel
from mipt_qsvt.experiment.away.packaging import JOBS, describe
from mipt_qsvt.experiment.store.folder import RunFolder
from mipt_qsvt.experiment.store.samples import Samples

_SUFFIXES = (".json", ".gz", ".csv", ".tsv")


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
        outbox, rows, parcels = Outbox(run, JOBS), [], []
        seen = cache(partial(_digests, run))
        new: dict[str, tuple[Parcel, bytes]] = {}
        for path in _expanded([files] if isinstance(files, str | os.PathLike) else files):
            parcels.append(parcel := _parcel_of(path, outbox))
            samples = parcel.ticket.samples(*returns.read(path, parcel.ticket))
            earlier = _earlier(run, parcel, new)
            if earlier is None:
                _check_not_a_copy(path, samples, seen(parcel.task))
                new[parcel.id] = parcel, samples.to_parquet()
            elif earlier.fingerprints() != samples.fingerprints():
                raise InputError(
                    f"{path}: job {parcel.id} already has other results. Keep this file aside; "
                    "each job counts once"
                )
            rows.append((str(path), parcel.id, parcel.shots, earlier is None))
        for parcel, parquet in new.values():
            run.add_samples(parcel.task, parcel.id, parquet)
        outbox.withdraw(parcels)
        if new:
            describe(run, outbox.written(), backend.removeprefix("package:"))
    return pd.DataFrame(rows, columns=["file", "job", "shots", "new"])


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
