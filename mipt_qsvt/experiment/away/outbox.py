"""Jobs that leave this process: their files, their tickets, and the return of their results."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cirq
import cirq_google
import pandas as pd

from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.jobs import work
from mipt_qsvt.experiment.jobs.tickets import Ticket
from mipt_qsvt.experiment.protocol import Progress
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import StoredCircuit, Task
from mipt_qsvt.experiment.store.folder import RunFolder
from mipt_qsvt.hardware.compiler import Target


@dataclass(frozen=True)
class Parcel:
    """A job that has been written out. `sha256` is of its file."""

    task: str
    ticket: Ticket
    sha256: str
    seconds: float

    @property
    def id(self) -> str:
        return self.ticket.job

    @property
    def shots(self) -> int:
        return self.ticket.shape[0] * self.ticket.shape[1]


@dataclass(frozen=True)
class Outbox:
    """`place` is the subfolder for the jobs' files."""

    folder: RunFolder
    place: str

    def path(self, job: str) -> Path:
        return self.folder.path / self.place / f"{job}.json"

    def fill(
        self, spec: Spec, circuits: Iterable[tuple[Task, StoredCircuit]], target: Target
    ) -> list[Parcel]:
        """Every job that is due, written if need be. One that is out already keeps its id."""
        due = []
        for task, circuit in circuits:
            progress = Progress.resumed(spec, task, circuit, self.folder)
            stored = map(self._read, self._unanswered(task.name))
            out = {parcel.ticket.request: parcel for parcel in stored}
            for request in progress.pending():
                parcel = out.get(request)
                if parcel is None or not (self._intact(parcel) or self._submitted(parcel)):
                    self._check_unchanged(parcel)
                    job, ticket = work.setup_of(spec, task, circuit, target).order(request)
                    parcel = self._write(task.name, ticket, job.to_dict())
                due.append(parcel)
        return due

    def find(self, job: str) -> Parcel | None:
        found = sorted(self.folder.path.glob(f"tickets/*/{job}.json"))
        return self._read(found[0]) if found else None

    def content(self, parcel: Parcel) -> dict[str, Any]:
        if not self._intact(parcel):
            raise InputError(f"{self.path(parcel.id)} is missing or damaged; restore it")
        return cirq.read_json(self.path(parcel.id))

    def withdraw(self, parcels: Iterable[Parcel]) -> None:
        """Removes the jobs' files, but nothing else that has been saved under their names."""
        for parcel in filter(self._intact, parcels):
            self.path(parcel.id).unlink()

    def written(self) -> list[Parcel]:
        paths = (self.folder.path / self.place).glob("?" * 32 + ".json")
        return list(filter(None, (self.find(path.stem) for path in sorted(paths))))

    def _unanswered(self, task: str) -> list[Path]:
        tickets = sorted((self.folder.path / "tickets" / task).glob("[!.]*.json"))
        return [path for path in tickets if not self.folder.sample_path(task, path.stem).exists()]

    def _intact(self, parcel: Parcel) -> bool:
        path = self.path(parcel.id)
        return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == parcel.sha256

    def _check_unchanged(self, parcel: Parcel | None) -> None:
        if parcel is not None and self.path(parcel.id).exists():
            raise InputError(
                f"{self.path(parcel.id)} is no longer the job that was written there. If it holds "
                "the job's results, ingest it; otherwise delete it"
            )

    def _submitted(self, parcel: Parcel) -> bool:
        return (self.folder.path / submission_name(parcel.id)).exists()

    def _write(self, task: str, ticket: Ticket, job: dict[str, Any]) -> Parcel:
        text = cirq.to_json(job, indent=None)
        # Cirq's estimate looks only at the number of points.
        points = cirq.Linspace("x", 0, 1, ticket.shape[0])
        seconds = cirq_google.engine.estimate_run_sweep_time(
            job["circuit"], points, job["repetitions"]
        )
        parcel = Parcel(task, ticket, hashlib.sha256(text.encode()).hexdigest(), seconds)
        # The ticket first: no job may leave without one.
        stored = vars(parcel) | {"ticket": ticket.to_dict()}
        self.folder.write(f"tickets/{task}/{ticket.job}.json", json.dumps(stored))
        self.folder.write(f"{self.place}/{ticket.job}.json", text)
        return parcel

    def _read(self, path: Path) -> Parcel:
        stored = self.folder.json(str(path.relative_to(self.folder.path)), "ticket")
        try:
            ticket = Ticket.from_dict(stored["ticket"])
            return Parcel(path.parent.name, ticket, stored["sha256"], stored["seconds"])
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path} is damaged; restore it") from None


def submission_name(job: str) -> str:
    return f"engine/submissions/{job}.json"


def manifest(parcels: Sequence[Parcel]) -> pd.DataFrame:
    columns = ["job", "task", "round", "points", "repetitions", "bits", "shots", "seconds"]
    rows = [
        (p.id, p.task, p.ticket.request.round, *p.ticket.shape, p.shots, round(p.seconds, 1))
        for p in parcels
    ]
    return pd.DataFrame(rows, columns=columns)
