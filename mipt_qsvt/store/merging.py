"""Run folders that are read as one."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mipt_qsvt.errors import InputError
from mipt_qsvt.spec.sections import ObservableSection
from mipt_qsvt.spec.tasks import Task, check_sizes
from mipt_qsvt.store.design import Design, Draft
from mipt_qsvt.store.folder import RunFolder
from mipt_qsvt.store.identity import beyond_merging
from mipt_qsvt.store.samples import Samples

Folders = str | Path | Iterable[str | Path]


@dataclass(frozen=True)
class StoredTask:
    """A task under one seed, and the folders that have it.

    `asked` are other observables than the spec's, which its shots are asked for later.
    """

    task: Task
    draft: Draft
    folders: list[RunFolder]
    asked: ObservableSection | None = None

    def design(self) -> Design | None:
        """None if the task has not begun."""
        found = next(filter(None, (folder.design(self.draft) for folder in self.folders)), None)
        if found is None:
            self.folders[0].check_unstarted(self.task.name)
        return found

    def circuit(self) -> str:
        return next(f for f in self.folders if f.design(self.draft)).circuit(self.task.name)

    def values(self, kind: str) -> dict[str, Any]:
        return next(filter(None, (f.values(kind, self.task.name) for f in self.folders)), {})

    def samples(self, design: Design) -> Iterator[Samples]:
        """A job that several folders hold comes once for each, and must be the same in all."""
        seen: dict[object, tuple[int, RunFolder]] = {}
        for folder in self.folders:
            for job in folder.samples(design):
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
        changes = beyond_merging(first, folder.identity())
        noises = {one.manifest()["sampler"].get("noise") for one in (folders[0], folder)} - {None}
        if changes := changes or "their samplers have other noise" * (len(noises) > 1):
            raise InputError(
                f"{folders[0].path} and {folder.path} do not belong together ({changes})"
            )
    return folders


def stored_tasks(
    folders: list[RunFolder], asked: ObservableSection | None = None
) -> list[StoredTask]:
    """In the order of their parameter points."""
    found: dict[tuple[object, ...], StoredTask] = {}
    for folder in folders:
        for task, draft in folder.drafts():
            key = (
                task.labels,
                draft.seed,
                draft.salt,
                task.own.name if task.own else task.realization,
                task.name,  # two rates that are joined as labels still have their own circuits
            )
            found.setdefault(key, StoredTask(task, draft, [], asked)).folders.append(folder)
    if found:  # what a run checks for one folder can fail for several, or for another question
        first = next(iter(found.values())).draft
        own = [stored.task.own for stored in found.values() if stored.task.own]
        check_sizes(first.changed(observable=asked or first.observable), own)
    return [found[key] for key in sorted(found)]  # type: ignore[type-var]
