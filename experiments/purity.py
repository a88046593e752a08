"""Purity against the measurement rate on two virtual processors, beside the exact values.

python experiments/purity.py [willow] [weber] [willow_10] [weber_10]

It writes data/purity.csv and docs/purity.png.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mipt_qsvt as mq

ROOT = Path(__file__).resolve().parent.parent
DEVICES = {"willow": "willow_pink", "weber": "weber"}
DEVICES |= {f"{name}_10": device for name, device in DEVICES.items()}  # without the highest rate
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
    results = mq.run(
        ROOT / f"experiments/purity_{name}.toml", folder, backend=f"virtual:{DEVICES[name]}"
    )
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


def plot(table):
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, (backend, rows) in zip(
        figure.subplots(1, table["backend"].nunique(), sharey=True, squeeze=False)[0],
        table.groupby("backend", sort=False),
        strict=False,
    ):
        for i, (qubits, curve) in enumerate(rows.groupby("qubits")):
            values = curve["rate"], curve["mitigated"], curve["mitigated_stderr"]
            axes.errorbar(*values, fmt="o-", capsize=3, color=f"C{i}", label=f"{qubits} qubits")
            axes.plot(
                curve["rate"], curve["estimate"], ":", color=f"C{i}", label=None if i else "raw"
            )
            style = {"mfc": "w", "mec": f"C{i}", "label": None if i else "exact, same circuits"}
            axes.plot(curve["rate"] + 0.003, curve["exact"], "<", zorder=3, **style)
        minutes = rows["processor_seconds"].sum() / 60
        axes.set(
            title=f"{backend}: {minutes:.0f} minutes of processor time", xlabel="measurement rate"
        )
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("half-chain purity, mitigated")
    figure.axes[0].legend(frameon=False)
    figure.savefig(ROOT / "docs/purity.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    table = pd.concat(map(measured, sys.argv[1:] or DEVICES))
    table.round(4).to_csv(ROOT / "data/purity.csv", index=False)
    plot(table)
