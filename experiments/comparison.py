"""What a fixed error in the purity costs under each protocol, as the measurements N grow.

The circuits stay one cluster. Every protocol uses the same number of settings, and its shots a
setting are doubled until the standard error plus the bias bound is below the target.

python experiments/comparison.py    # writes data/comparison.csv and docs/comparison.png
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import cirq
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mipt_qsvt as mq

ROOT = Path(__file__).parent.parent
TARGET, SETTINGS, RECORDS = 0.04, 64, 32
PROTOCOLS = {
    "post_selection": "post-selection",
    "two_stage": "FPAA",
    "quantum_classical": "quantum-classical",
}


def one_cluster(measurements, seed):
    """Four qubits, with the first measured between rounds of bricks that involve them all."""
    circuit = cirq.Circuit()
    for i in range(measurements + 1):
        circuit += mq.brickwork(4, 4, 0, seed=100 * seed + i).to_cirq()
        circuit += [cirq.measure(cirq.LineQubit(0), key=str(i))] * (i < measurements)
    return circuit


def cost(arguments):
    protocol, measurements, seed = arguments
    with tempfile.TemporaryDirectory() as folder:
        cirq.to_json(one_cluster(measurements, seed), file := Path(folder, "circuit.json"))
        spec = {"seed": seed, "circuit": {"file": file}, "protocol": {"name": protocol}}
        spec |= {"observable": {"subsystem": [3]}, "amplification": {"encoding": "counter"}}
        last = None
        for shots in 2 ** np.arange(1, 17):
            spec["sampling"] = {
                "records": RECORDS,
                "settings": SETTINGS,
                "shots": shots,
                "retries": 0,
            }
            summary = mq.run(spec, Path(folder, str(shots)), workers=1, report=False).summary
            row = summary.iloc[0]
            error = row["stderr"] + row["bias_bound"]
            if error < TARGET:
                break
            last = error, row["shots"]
        total = row["shots"]
        if last is not None and np.isfinite(last[0]):
            total = np.exp(
                np.interp(-np.log(TARGET), -np.log([last[0], error]), np.log([last[1], total]))
            )
        staged = protocol == "two_stage"
        degree = int(mq.validate(spec, records=1)["degrees"].iloc[0]) if staged else 1
    return {
        "protocol": protocol,
        "measurements": measurements,
        "seed": seed,
        "shots": total + RECORDS * staged,
        "uses": total * degree + RECORDS * staged,
        "estimate": row["estimate"],
        "exact": row["exact"],
    }


def main():
    with ProcessPoolExecutor() as pool:
        rows = pd.DataFrame(pool.map(cost, product(PROTOCOLS, range(6, 13), range(3))))
    rows.to_csv(ROOT / "data/comparison.csv", index=False, float_format="%.5g")
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, column in zip(figure.subplots(1, 2), ("shots", "uses"), strict=True):
        for color, (protocol, part) in enumerate(rows.groupby("protocol", sort=False)):
            n = part["measurements"]
            (slope, start), covariance = np.polyfit(n, np.log2(part[column]), 1, cov=True)
            print(f"{protocol} {column}: 2^({slope:.2f} ± {covariance[0, 0] ** 0.5:.2f}) N")
            axes.semilogy(
                n,
                part[column],
                "o",
                color=f"C{color}",
                label=f"{PROTOCOLS[protocol]}: $2^{{{slope:.2f} N}}$",
            )
            axes.semilogy(n, 2 ** (slope * n + start), color=f"C{color}")
        axes.set(xlabel="measurements N", ylabel={"uses": "uses of U"}.get(column, column))
        axes.legend(frameon=False)
    figure.savefig(ROOT / "docs/comparison.png", dpi=100)


if __name__ == "__main__":
    main()
