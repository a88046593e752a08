"""Run folders that are read as one."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.specs.spec import Spec, differences
from mipt_qsvt.experiment.specs.tasks import Task, tasks
from mipt_qsvt.experiment.store.folder import RunFolder

Folders = str | Path | Iterable[str | Path]


@dataclass(frozen=True)
class Member:
    """A task under one seed, and the folders that have it."""

    spec: Spec
    task: Task
    folders: list[RunFolder]


def open_all(paths: Folders) -> list[RunFolder]:
    """Refuses folders that differ in more than their seeds and their sweeps."""
    folders = [RunFolder(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not folders:
        raise InputError("give at least one run folder")
    first, *others = ({**folder.identity(), "seed": 0} for folder in folders)
    for folder, other in zip(folders[1:], others, strict=True):
        if "file" not in first["circuit"] and "file" not in other["circuit"]:
            other["circuit"] = first["circuit"]
        if changes := list(differences(first, other, ("in the first", "in the second"))):
            raise InputError(
                f"{folders[0].path} and {folder.path} do not belong together ({'; '.join(changes)})"
            )
    return folders


def members(folders: list[RunFolder]) -> list[Member]:
    """In the order of their parameter points."""
    found: dict[tuple[object, ...], Member] = {}
    for folder in folders:
        spec = folder.spec()
        for task in tasks(spec):
            key = task.point, spec.seed, task.realization
            found.setdefault(key, Member(spec, task, [])).folders.append(folder)
    return [found[key] for key in sorted(found)]  # type: ignore[type-var]
