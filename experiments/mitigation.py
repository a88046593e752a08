"""The mitigated half-chain purity of single random circuits, against their exact values.

python experiments/mitigation.py [--circuits 40] [--only weber] [--csv data/mitigation.csv]

Each circuit has as many layers as qubits, and 0.7 measurements a layer. The noise model's constants
were fitted to other circuits than these.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import mipt_qsvt as mq

FIRST_SEED = 6000
CASE = ["device", "qubits", "noise_scale"]
# device, qubits, noise_scale: the bricks, and the error that is asked for
CASES = {
    ("willow_pink", 6, 1.0): ("haar", 0.006),
    ("weber", 6, 1.0): ("syc", 0.012),
    ("weber", 8, 1.0): ("syc", 0.018),
    ("rainbow", 6, 1.0): ("syc", 0.012),
}
CASES["weber", 4, 1.0] = "haar", 0.012
for scale in (0.3, 3.0):
    CASES["willow_pink", 6, scale] = "haar", 0.006
    CASES["weber", 6, scale] = CASES["rainbow", 6, scale] = "syc", 0.012
COLUMNS = ["estimate", "mitigated", "mitigated_stderr", "mitigation_error", "exact", "signal"]
COLUMNS += ["processor_seconds"]


def trial(job):
    case, seed = job
    (device, qubits, scale), (bricks, error) = case, CASES[case]
    circuit = mq.brickwork(qubits, qubits, 0.7 / qubits, seed=seed, bricks=bricks)
    spec = {"seed": seed, "circuit": {"circuits": [circuit]}, "protocol": {"name": "auto"}}
    spec |= {"sampling": {"error": error}, "hardware": {"noise_scale": scale}}
    row = dict(zip(CASE, case, strict=True)) | {"seed": seed}
    with tempfile.TemporaryDirectory() as folder:
        results = mq.run(spec, folder, backend=f"virtual:{device}", workers=1, report=False)
    return row | dict(results.summary.iloc[0].reindex(COLUMNS))


def judged(rows):
    given = rows.dropna(subset="mitigated")
    error = given["mitigated"] - given["exact"]
    stated = np.hypot(given["mitigated_stderr"], given["mitigation_error"])
    figures = {
        "circuits": len(rows),
        "withheld": len(rows) - len(given),
        "raw_rms": rms(rows["estimate"] - rows["exact"]),
        "rms": rms(error),
        "mean": error.mean(),
        "within_twice_stated": (error.abs() <= 2 * stated + 1e-9).mean(),
        "stated_over_true": rms(stated) / rms(error),
        "seconds": rows["processor_seconds"].mean(),
    }
    return pd.Series(figures)


def rms(values):
    return (values**2).mean() ** 0.5


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--circuits", type=int, default=40)
    parser.add_argument("--only", default="", help='the cases that start so, as "weber 8"')
    parser.add_argument("--workers", type=int)
    parser.add_argument("--csv", type=Path)
    args = parser.parse_args()
    cases = [case for case in CASES if " ".join(map(str, case)).startswith(args.only)]
    with ProcessPoolExecutor(args.workers) as pool:
        seeds = range(FIRST_SEED, FIRST_SEED + args.circuits)
        table = pd.DataFrame(pool.map(trial, product(cases, seeds)))
    print(table.groupby(CASE, sort=False)[COLUMNS].apply(judged).round(3).to_string())
    if args.csv:
        table.round(4).to_csv(args.csv, index=False)


if __name__ == "__main__":
    main()
