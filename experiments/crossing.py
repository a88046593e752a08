"""Where a reference's purity crosses for different sizes, under a virtual processor's noise.

python experiments/crossing.py {willow,weber,collisions} [--noise-scale 0.5] [--qubits 4 8 12]

It writes data/crossing_NAME.csv and docs/crossing_NAME.png, for experiments/crossing_NAME.toml.
"""

import argparse
import time
import tomllib
from pathlib import Path

import numpy as np

import mipt_qsvt as mq
from mipt_qsvt.results import plots

ROOT = Path(__file__).resolve().parent.parent
COLUMNS = ["qubits", "rate", "realizations", "estimate", "mitigated", "mitigated_stderr"]
COLUMNS += [
    "mitigation_error",
    "exact",
    "signal",
    "purity_lower_bound",
    "colliding_pairs",
    "processor_seconds",
]
DEVICES = {"willow": "willow_pink", "weber": "weber", "collisions": "willow_pink"}
TRAJECTORIES = 400  # of each circuit


def exact(spec, folder, row):
    """Of the same circuits, which a seed gives on every backend."""
    point = {"qubits": row.qubits, "rate": row.rate, "realizations": row.realizations}
    spec = {key: spec[key] for key in ("seed", "mixed", "observable")} | {
        "circuit": spec["circuit"] | point,
        "sampling": {"records": TRAJECTORIES},
    }
    out = folder / f"{row.qubits}-{row.rate}-{row.realizations}"
    return mq.run(spec, out, backend="exact", workers=1, report=False).summary.iloc[0]


def draw(results, rows, path):
    """The report's figure, with the exact values of every point."""
    figure = plots.overview(rows, results.records, rows["observable"][:1], results.scaling, None)
    path.write_bytes(plots.saved(figure, "png"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=DEVICES)
    parser.add_argument("--noise-scale", type=float)
    parser.add_argument("--qubits", type=int, nargs="+")
    args = parser.parse_args()
    name, device = f"crossing_{args.name}", DEVICES[args.name]
    spec = tomllib.loads((ROOT / f"experiments/{name}.toml").read_text("utf-8"))
    exact_folder = ROOT / f"runs/{name}_exact"
    if args.noise_scale:
        spec["hardware"] = {"noise_scale": args.noise_scale}
        name = f"{name}_{args.noise_scale:g}"
    if args.qubits:
        spec["circuit"]["qubits"], name = args.qubits, f"{name}_to_{max(args.qubits)}"
    start = time.perf_counter()
    results = mq.run(spec, ROOT / "runs" / name, backend=f"virtual:{device}")
    minutes = (time.perf_counter() - start) / 60
    rows = results.summary.query("observable in ['purity', 'collision_purity']")
    ideal = [exact(spec, exact_folder, row) for row in rows.itertuples()]
    rows = rows.assign(exact=[one["estimate"] for one in ideal])
    table, hours = rows.filter(COLUMNS).round(4), rows["processor_seconds"].sum() / 3600
    table.to_csv(ROOT / f"data/{name}.csv", index=False)
    if not (args.qubits or args.noise_scale):
        draw(results, rows, ROOT / f"docs/{name}.png")

    error = rows["mitigated"] - rows["exact"]
    print(table.to_string(index=False), *results.notes, sep="\n")
    print(f"rms error {np.sqrt((error**2).mean()):.4f}, mean {error.mean():+.4f}")
    print(f"{hours:.2f} hours of processor time, {minutes:.1f} minutes to rehearse")
    print("mitigated:", results.scaling and results.scaling.crossings, sep="\n")
    same = rows.assign(estimate=rows["exact"], stderr=[one["stderr"] for one in ideal])
    print("exact:", mq.finite_size_scaling(same.drop(columns="mitigated")).crossings, sep="\n")


if __name__ == "__main__":
    main()
