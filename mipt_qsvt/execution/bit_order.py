"""Whether the bits of a CSV file are in the job's order. Nothing in such a file says so.

Only the calibration can show it, because it prepares a known pattern that is no palindrome.
"""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from mipt_qsvt.errors import InputError
from mipt_qsvt.store.folder import RunFolder
from mipt_qsvt.store.job_info import JobInfo
from mipt_qsvt.store.samples import CALIBRATE, Samples

_FLAG = "--reverse-bits (reverse_bits=True)"


def check(path: Path, samples: Samples) -> None:
    """Refuses a calibration that fits its pattern far better when it is read backwards."""
    if samples.round != CALIBRATE or "order" not in samples.source:
        return
    pattern = samples.prepared[:, None]
    forwards, backwards = ((samples.data == p).mean() for p in (pattern, pattern[..., ::-1]))
    if backwards < forwards + 0.2:
        return
    if samples.source["order"] == "reversed":
        raise InputError(f"{path}: its bits are in the job's order already; leave out {_FLAG}")
    raise InputError(
        f"{path}: its bits are in reverse order, with the last measurement first, as Qiskit prints "
        f"them. Ingest all of this run's CSV files, any earlier ones too, with {_FLAG}"
    )


def corrects(info: JobInfo, bits: np.ndarray, new: Samples, old: Samples) -> bool:
    """Whether `new` is the file that `old` came from, now read in the other order."""
    orders = {new.source.get("order"), old.source.get("order")}
    mirrored = info.samples(bits[..., ::-1]).fingerprints() == old.fingerprints()
    return orders == {"as read", "reversed"} and mirrored and old.round != CALIBRATE


def check_none_left(folder: RunFolder, ingested: Collection[str]) -> None:
    """Files that came in before the calibration were taken on trust, and may be reversed too."""
    paths = sorted(folder.path.glob("samples/*/[!.]*.parquet"))
    stored = filter(
        None, (folder.read_samples(path) for path in paths if path.stem not in ingested)
    )
    forwards = [
        (job.round, job.source["file"]) for job in stored if job.source.get("order") == "as read"
    ]
    if forwards and all(round_ != CALIBRATE for round_, _ in forwards):
        raise InputError(
            f"{forwards[0][1]} and {len(forwards) - 1} more CSV file(s) were ingested without "
            f"{_FLAG}. Give them again in this call, so that they are reversed too"
        )
