"""The half-chain purity of random families on virtual `weber`, beside the exact values.

python experiments/purity.py    # writes data/purity.csv
"""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import mipt_qsvt as mq

ROOT = Path(__file__).resolve().parent.parent
SPECS = "weber", "weber_10"  # 10 qubits go without the highest rate
COLUMNS = ["backend", "qubits", "rate", "estimate", "mitigated", "mitigated_stderr"]
COLUMNS += ["mitigation_error", "exact", "realizations", "protocol", "processor_seconds"]


def exact(folder, row):
    """Of the same circuits. Where a sum over records is too costly, 2,000 trajectories do."""
    means = []
    for i in range(row["realizations"]):
        name = next(folder.glob(f"exact/q{row['qubits']}-*-p{row['rate']}-*-{i}.json")).name
        stored = pd.read_json(folder / "exact" / name, typ="series")
        if "exact" in stored:
            means.append(next(iter(stored["exact"].values())))
            continue
        spec = {"circuit": {"file": folder / "circuits" / name}, "sampling": {"records": 2000}}
        out = folder.with_name(f"{folder.name}_exact") / name
        means.append(
            mq.run(spec, out, backend="exact", workers=1, report=False).summary["estimate"][0]
        )
    return np.mean(means)


def measured(name):
    start, folder = time.perf_counter(), ROOT / "runs" / f"purity_{name}"
    results = mq.run(ROOT / f"experiments/purity_{name}.toml", folder, backend="virtual:weber")
    minutes, rows = (
        (time.perf_counter() - start) / 60,
        results.summary.query("observable == 'purity'"),
    )
    rows = rows.assign(exact=[exact(folder, row) for _, row in rows.iterrows()])[COLUMNS]
    rms = np.sqrt(np.mean((rows["mitigated"] - rows["exact"]) ** 2))
    hours = rows["processor_seconds"].sum() / 3600
    print(
        f"{name}: rms error {rms:.3f}, {hours:.2f} processor hours, {minutes:.1f} minutes",
        flush=True,
    )
    return rows


if __name__ == "__main__":
    table = pd.concat(map(measured, SPECS))
    table.round(4).to_csv(ROOT / "data/purity.csv", index=False)
