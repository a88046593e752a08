"""Jobs that leave this process: their files, their tickets, and the return of their results."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cirq
import pandas as pd

from mipt_qsvt.backends import limits
from mipt_qsvt.backends.job import Job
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
        due: list[Parcel] = []
        for task, circuit in circuits:
            progress = Progress.resumed(spec, task, circuit, self.folder)
            stored = self.unanswered(task.name)
            out = [p for p in stored if self._intact(p) or self._submitted(p)]
            covering, requests = progress.uncovered([parcel.ticket.request for parcel in out])
            due += (out[i] for i in covering)
            for parcel in stored:
                if parcel not in out:
                    self._check_unchanged(parcel)
            for request in requests:
                job, ticket = work.setup_of(spec, task, circuit, target).order(request)
                due.append(self._write(task.name, ticket, job))
        return sorted(due, key=lambda parcel: (parcel.task, parcel.ticket.request.round))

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

    def unanswered(self, task: str = "*") -> list[Parcel]:
        tickets = sorted(self.folder.path.glob(f"tickets/{task}/[!.]*.json"))
        stored = self.folder.sample_path
        return [self._read(p) for p in tickets if not stored(p.parent.name, p.stem).exists()]

    def retire(self, parcels: Iterable[Parcel]) -> None:
        """Forgets jobs that never ran, so that they are written anew."""
        for parcel in parcels:
            self.withdraw([parcel])
            (self.folder.path / f"tickets/{parcel.task}/{parcel.id}.json").unlink(missing_ok=True)

    def circuit_if_one_key(self, parcel: Parcel) -> cirq.Circuit | None:
        """Release 0.1 measured all qubits under one key, and only the circuit has their order."""
        shared = len(parcel.ticket.keys) < parcel.ticket.shape[2]
        return self.content(parcel)["circuit"] if shared and self._intact(parcel) else None

    def _intact(self, parcel: Parcel) -> bool:
        path = self.path(parcel.id)
        return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == parcel.sha256

    def _check_unchanged(self, parcel: Parcel) -> None:
        if self.path(parcel.id).exists():
            raise InputError(
                f"{self.path(parcel.id)} is no longer the job that was written there. If it holds "
                "the job's results, ingest it; otherwise delete it"
            )

    def _submitted(self, parcel: Parcel) -> bool:
        return (self.folder.path / submission_name(parcel.id)).exists()

    def _write(self, task: str, ticket: Ticket, job: Job) -> Parcel:
        text = cirq.to_json(job.to_dict(), indent=None)
        seconds = limits.seconds(job.circuit, job.points, job.repetitions)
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
