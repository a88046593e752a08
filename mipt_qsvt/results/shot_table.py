"""Every stored shot as a row of a DataFrame."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.progress import Progress
from mipt_qsvt.store.samples import Samples

_COLUMNS = ["task", "round", "job", "record", "setting", "flagged", "bits", "flag_bits", "seed"]
_COLUMNS.append("fold")


def shot_table(tasks: Iterable[StoredTask]) -> pd.DataFrame:
    frames = []
    for stored in tasks:
        if design := stored.design():
            for job in filter(Progress(design).add, stored.samples(design)):
                about = {"task": design.task, "seed": design.seed, "job": job.job}
                about |= {"round": job.round, "fold": job.fold}
                bits = _by_qubit(job, len(design.facts.known))
                frames.append(job.table().to_pandas().assign(bits=bits, **about))
    shots = pd.concat(frames)[_COLUMNS] if frames else pd.DataFrame(columns=_COLUMNS)
    shots = shots.astype({"record": str}).astype(dict.fromkeys(("task", "job"), "category"))
    order = ["task", "seed", "round", "fold", "record", "setting"]
    return shots.sort_values(order, kind="stable", ignore_index=True)


def _by_qubit(samples: Samples, qubits: int) -> np.ndarray:
    """Character i is qubit i, and "-" is a qubit that was not read. A space parts the copies."""
    columns, seen = [], list[int]()
    for qubit in (qubit for qubit in samples.qubits if qubit >= 0):
        columns.append(seen.count(qubit) * (qubits + 1) + qubit)
        seen.append(qubit)
    width = (max(columns, default=0) // (qubits + 1) + 1) * (qubits + 1) - 1
    text = np.full((samples.flagged.size, width), ord("-"), np.uint8)
    text[:, qubits :: qubits + 1] = ord(" ")
    text[:, columns] = samples.data.reshape(len(text), -1)[:, : len(columns)] + ord("0")
    return text.view(f"S{width}").ravel().astype(str)
