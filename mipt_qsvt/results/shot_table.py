"""Every stored shot as a row of a DataFrame, and every setting as a row of another."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mipt_qsvt import protocols
from mipt_qsvt.circuits.bases import basis_change
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.progress import Progress
from mipt_qsvt.store.samples import DRAW, MEASURE, Samples

_COLUMNS = ["task", "round", "job", "record", "setting", "flagged", "bits", "flag_bits", "seed"]
_COLUMNS += ["fold", "setting_id"]
_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass
class SettingIds:
    """Both tables number their settings with this, so they agree if the folder grows between."""

    firsts: dict[tuple[str, int, str], int] = field(default_factory=dict)
    count: int = 0

    def of(self, design: Design, job: Samples) -> np.ndarray:
        """For each point. The points of a job that draws records share one."""
        ids = np.arange(len(job.records), dtype=np.int32) * (job.round != DRAW)
        if (key := (design.task, design.seed, job.job)) not in self.firsts:
            self.firsts[key], self.count = self.count, self.count + int(ids[-1]) + 1
        return ids + self.firsts[key]


def _jobs(tasks: Iterable[StoredTask]) -> Iterator[tuple[StoredTask, Design, Samples]]:
    for stored in tasks:
        if design := stored.design():
            yield from (
                (stored, design, j) for j in filter(Progress(design).add, stored.samples(design))
            )


def shot_table(tasks: Iterable[StoredTask], ids: SettingIds) -> pd.DataFrame:
    frames = []
    for _, design, job in _jobs(tasks):
        about = {"task": design.task, "seed": design.seed, "job": job.job, "round": job.round}
        about |= {"fold": job.fold, "setting_id": ids.of(design, job).repeat(job.data.shape[1])}
        bits = job.data.reshape(job.flagged.size, -1) + np.uint8(ord("0"))
        frames.append(job.table().to_pandas().assign(bits=_by_qubit(bits, job, design), **about))
    shots = pd.concat(frames)[_COLUMNS] if frames else pd.DataFrame(columns=_COLUMNS)
    shots = shots.astype({"record": str}).astype(dict.fromkeys(("task", "job"), "category"))
    order = ["task", "seed", "round", "fold", "record", "setting"]
    return shots.sort_values(order, kind="stable", ignore_index=True)


def setting_table(
    tasks: Iterable[StoredTask],
    ids: SettingIds,
    labels: Callable[[StoredTask, Design], dict[str, Any]],
) -> pd.DataFrame:
    frames = []
    for stored, design, job in _jobs(tasks):
        own = _bases(job, design) if job.round >= MEASURE else {"bases": "", "bloch_axes": None}
        own = {"setting_id": np.unique(ids.of(design, job))} | own
        for name, value in labels(stored, design).items():
            own[f"label_{name}" if name in (*_COLUMNS, *own) else name] = value
        frames.append(pd.DataFrame(own | {"realization": stored.task.realization}))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["setting_id"])


def _bases(job: Samples, design: Design) -> dict[str, Any]:
    if design.protocol.readout == "bell" or protocols.of(design).state.decoded:
        bell = np.full(job.bases.shape[:2], ord("B"), np.uint8)
        return {"bases": _by_qubit(bell, job, design), "bloch_axes": None}
    zero = basis_change(job.bases)[..., 0, :]  # the bra of the state that reads 0
    axes = np.einsum("pqa,xab,pqb->pqx", zero, _PAULIS, zero.conj()).real.round(7) + 0.0
    letters = np.where(axes.max(axis=-1) > 1 - 1e-6, ord("X") + axes.argmax(axis=-1), ord("r"))
    letters = letters if design.sampling.bases == "pauli" else np.full_like(letters, ord("r"))
    columns, width = _places(job, design)
    spread = np.full((len(axes), width, 3), np.nan)
    spread[:, columns] = axes[:, : len(columns)]
    return {"bases": _by_qubit(letters, job, design), "bloch_axes": list(spread)}


def _places(job: Samples, design: Design) -> tuple[list[int], int]:
    """Of each data bit in a text with a character for each qubit, and that text's length."""
    columns, seen, qubits = [], list[int](), len(design.facts.known)
    for qubit in (qubit for qubit in job.qubits if qubit >= 0):
        columns.append(seen.count(qubit) * (qubits + 1) + qubit)
        seen.append(qubit)
    return columns, (max(columns, default=0) // (qubits + 1) + 1) * (qubits + 1) - 1


def _by_qubit(characters: np.ndarray, job: Samples, design: Design) -> np.ndarray:
    """Character i is qubit i, and "-" is a qubit that was not read. A space parts the copies."""
    (columns, width), qubits = _places(job, design), len(design.facts.known)
    text = np.full((len(characters), width), ord("-"), np.uint8)
    text[:, qubits :: qubits + 1] = ord(" ")
    text[:, columns] = characters[:, : len(columns)]
    return text.view(f"S{width}").ravel().astype(str)
