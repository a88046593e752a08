"""The results of packaged jobs, back into their folder."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from functools import cache, partial
from pathlib import Path

import pandas as pd

from mipt_qsvt.errors import InputError
from mipt_qsvt.execution import bit_order, result_files
from mipt_qsvt.execution.loop import Store, drive
from mipt_qsvt.execution.outbox import Outbox
from mipt_qsvt.execution.packaging import JOBS, describe
from mipt_qsvt.store.folder import RunFolder
from mipt_qsvt.store.job_info import JobInfo
from mipt_qsvt.store.samples import Samples

_SUFFIXES = (".json", ".gz", ".csv", ".tsv")


def ingest(
    folder: str | Path, files: Iterable[str | Path] | str | Path, *, reverse_bits: bool = False
) -> pd.DataFrame:
    """Stores the results of packaged jobs: all of `files`, or none if one is refused.

    Args:
        folder: The run folder.
        files: Cirq JSON, gzipped or not, or CSV, each with its job's id in its name. A folder
            stands for the result files in it.
        reverse_bits: Whether the CSV files have the last measurement first, as Qiskit prints them.
            Such a file replaces itself, if it was first ingested in the other order.

    Returns:
        One row per file, with its `job`, its `shots`, and whether it was `new`. The table's
        `attrs["waiting"]` counts the packaged jobs that have no result yet.
    """
    run = RunFolder(folder)
    backend = run.manifest()["backend"]
    if not backend.startswith("package:"):
        raise InputError(f"{run.path} was run on {backend}; only a packaged run takes results")
    with run.locked():
        returned = _Returned(run, JOBS)
        paths = _expanded([files] if isinstance(files, str | os.PathLike) else files)
        table = pd.DataFrame(
            returned.read(paths, reverse_bits), columns=["file", "job", "shots", "new"]
        )
        drive(run, (), returned)
        table.attrs["waiting"] = len(waiting := returned.written())
        if table["new"].any():
            describe(run, waiting, backend.removeprefix("package:"))
    return table


class _Returned(Outbox):
    """An operator's results, which are all checked before any is stored."""

    def read(self, paths: Iterable[Path], reverse: bool) -> Iterator[tuple[str, str, int, bool]]:
        self._new: dict[str, bytes] = {}
        seen = cache(partial(_digests, self.folder))
        for path in paths:
            info = self._job_of(path)
            bits, source = result_files.read(path, info, reverse)
            samples, earlier = info.samples(bits, source), self._earlier(info)
            bit_order.check(path, samples)
            if earlier and bit_order.corrects(info, bits, samples, earlier):
                earlier = None
                self._new[info.job] = samples.to_parquet()
            elif earlier is None:
                _check_not_a_copy(path, samples, seen(info.task))
                self._new[info.job] = samples.to_parquet()
            elif earlier.fingerprints() != samples.fingerprints():
                raise InputError(
                    f"{path}: job {info.job} already has other results. Keep this file aside; "
                    "each job counts once"
                )
            self.due[info.job] = info
            yield str(path), info.job, info.shots, earlier is None
        if reverse:
            bit_order.check_none_left(self.folder, self.due.keys())

    def collect(self, store: Store) -> bool:
        for job, parquet in self._new.items():
            store(self.due[job].task, Samples.from_parquet(parquet), parquet)
        self.withdraw(self.due.values())
        return False

    def _job_of(self, path: Path) -> JobInfo:
        if not path.exists():
            raise InputError(f"cannot read {path}: no such file")
        if not (named := re.search(r"(?<![0-9a-f])[0-9a-f]{32}(?![0-9a-f])", path.name.lower())):
            raise InputError(
                f"{path}: the name does not hold a job's id; call it <id>{path.suffix}"
            )
        if (info := self.find(named[0])) is None:
            raise InputError(f"{path}: {named[0]} is not a job of {self.folder.path}")
        return info

    def _earlier(self, info: JobInfo) -> Samples | None:
        """The job's shots so far. A damaged file is as good as none, and is replaced."""
        if info.job in self._new:
            return Samples.from_parquet(self._new[info.job])
        path = self.folder.sample_path(info.task, info.job)
        return self.folder.read_samples(path) if path.exists() else None


def _expanded(files: Iterable[str | Path]) -> Iterator[Path]:
    for path in map(Path, files):
        if not path.is_dir():
            yield path
        elif inside := sorted(p for p in path.glob("[!.]*") if p.suffix.lower() in _SUFFIXES):
            yield from inside
        else:
            raise InputError(f"{path} holds no result file")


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
