"""Jobs that leave this process as files, each with a stored `JobInfo` for its results."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import cirq
import pandas as pd

from mipt_qsvt.backends.job import Job
from mipt_qsvt.errors import InputError
from mipt_qsvt.execution.loop import Runner
from mipt_qsvt.execution.workers import Worker
from mipt_qsvt.experiment.rounds import uncovered
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.folder import RunFolder
from mipt_qsvt.store.job_info import JobInfo, Request


class Outbox(Runner):
    """Writes each job to the subfolder `place`. `due` has those that should come back."""

    def __init__(self, folder: RunFolder, place: str, worker: Worker | None = None) -> None:
        self.folder, self._place, self._worker = folder, place, worker
        self.due: dict[str, JobInfo] = {}

    def submit(self, design: Design, circuit: str, due: list[Request]) -> int:
        """A job that is out already keeps its id."""
        assert self._worker is not None
        out = []
        for info in self.unanswered(design.task):
            if self.intact(info) or self.submitted(info):
                out.append(info)
            elif self._path(info).exists():
                raise InputError(
                    f"{self._path(info)} is no longer the job that was written there. If it holds "
                    "the job's results, ingest it; otherwise delete it"
                )
        wanted, rest = uncovered(due, [info.request for info in out])
        jobs = [out[i] for i in wanted]
        jobs += (self._write(*self._worker.compiled(design, circuit).job(one)) for one in rest)
        self.due |= {info.job: info for info in sorted(jobs, key=lambda info: info.request.round)}
        return len(jobs)

    def submitted(self, info: JobInfo) -> bool:
        """Whether it may be running although its file has gone."""
        return False

    def find(self, job: str) -> JobInfo | None:
        found = sorted(self.folder.path.glob(f"tickets/*/{job}.json"))
        return self._read(found[0]) if found else None

    def unanswered(self, task: str = "*") -> list[JobInfo]:
        paths = sorted(self.folder.path.glob(f"tickets/{task}/[!.]*.json"))
        stored = self.folder.sample_path
        return [self._read(p) for p in paths if not stored(p.parent.name, p.stem).exists()]

    def answered(self) -> list[JobInfo]:
        paths, stored = (
            sorted(self.folder.path.glob("tickets/*/[!.]*.json")),
            self.folder.sample_path,
        )
        return [self._read(p) for p in paths if stored(p.parent.name, p.stem).exists()]

    def written(self) -> list[JobInfo]:
        paths = (self.folder.path / self._place).glob("?" * 32 + ".json")
        return list(filter(None, (self.find(path.stem) for path in sorted(paths))))

    def intact(self, info: JobInfo) -> bool:
        path = self._path(info)
        return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == info.sha256

    def content(self, info: JobInfo) -> dict[str, Any]:
        if not self.intact(info):
            raise InputError(f"{self._path(info)} is missing or damaged; restore it")
        return cirq.read_json(self._path(info))

    def withdraw(self, jobs: Iterable[JobInfo]) -> None:
        """Removes the jobs' files, but nothing else that has been saved under their names."""
        for info in filter(self.intact, jobs):
            self._path(info).unlink()

    def _path(self, info: JobInfo) -> Path:
        return self.folder.path / self._place / f"{info.job}.json"

    def _write(self, job: Job, info: JobInfo) -> JobInfo:
        text = cirq.to_json(job.to_dict(), indent=None)
        info = replace(info, sha256=hashlib.sha256(text.encode()).hexdigest())
        # No job may leave before what its bits mean is stored.
        self.folder.write(f"tickets/{info.task}/{info.job}.json", json.dumps(info.to_dict()))
        self.folder.write(f"{self._place}/{info.job}.json", text)
        return info

    def _read(self, path: Path) -> JobInfo:
        stored = self.folder.json(str(path.relative_to(self.folder.path)), "ticket", "sha256")
        try:
            return JobInfo.from_dict(stored)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path} is damaged; restore it") from None


def manifest(jobs: Iterable[JobInfo]) -> pd.DataFrame:
    columns = ["job", "task", "round", "points", "repetitions", "bits", "shots", "seconds"]
    rows = [(j.job, j.task, j.request.round, *j.shape, j.shots, round(j.seconds, 1)) for j in jobs]
    return pd.DataFrame(rows, columns=columns)
