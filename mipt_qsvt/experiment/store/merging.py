"""Run folders that are read as one."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import StoredCircuit, Task
from mipt_qsvt.experiment.store.folder import RunFolder, Values
from mipt_qsvt.experiment.store.identity import beyond_merging
from mipt_qsvt.experiment.store.samples import Samples

Folders = str | Path | Iterable[str | Path]


@dataclass(frozen=True)
class Member:
    """A task under one seed, and the folders that have it."""

    spec: Spec
    task: Task
    folders: list[RunFolder]

    def circuit(self) -> StoredCircuit | None:
        """None if the task has not begun."""
        for folder in self.folders:
            if circuit := folder.circuit(self.task):
                return circuit
        self.folders[0].check_unstarted(self.task)
        return None

    def values(self, kind: Values) -> dict[str, Any]:
        return next(filter(None, (folder.values(kind, self.task) for folder in self.folders)), {})

    def samples(self, circuit: StoredCircuit) -> Iterator[Samples]:
        """A job that several folders hold comes once for each, and must be the same in all."""
        seen: dict[object, tuple[int, RunFolder]] = {}
        for folder in self.folders:
            for job in folder.samples(self.task, circuit):
                for point, content in job.fingerprints().items() if self.folders[1:] else ():
                    first, other = seen.setdefault(point, (content, folder))
                    if first != content:
                        raise InputError(
                            f"{other.path} and {folder.path} are separate runs of {self.task.name} "
                            "with one seed, so they share their random bases and do not add up; "
                            "analyze them apart, and give a further run another seed"
                        )
                yield job


def open_all(paths: Folders) -> list[RunFolder]:
    """Refuses folders that differ in more than their seeds and their sweeps."""
    folders = [RunFolder(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not folders:
        raise InputError("give at least one run folder")
    first = folders[0].identity()
    for folder in folders[1:]:
        if changes := beyond_merging(first, folder.identity()):
            raise InputError(
                f"{folders[0].path} and {folder.path} do not belong together ({changes})"
            )
    return folders


def members(folders: list[RunFolder]) -> list[Member]:
    """In the order of their parameter points."""
    found: dict[tuple[object, ...], Member] = {}
    for folder in folders:
        spec = folder.spec()
        for task in folder.tasks():
            key = task.point, spec.seed, task.salt, task.realization
            found.setdefault(key, Member(spec, task, [])).folders.append(folder)
    return [found[key] for key in sorted(found)]  # type: ignore[type-var]
