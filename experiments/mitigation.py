"""The mitigated purity of 20 random circuits of 6 qubits and depth 6, against the exact one.

python experiments/mitigation.py    # writes data/mitigation.csv
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import cirq
import pandas as pd

import mipt_qsvt as mq

BRICKS = {"willow_pink": "cz", "weber": "syc"}
COLUMNS = ["estimate", "mitigated", "mitigated_stderr", "mitigation_error", "exact", "signal"]
COLUMNS += ["processor_seconds"]


def trial(case):
    device, seed = case
    with tempfile.TemporaryDirectory() as folder:
        hybrid = mq.brickwork(6, 6, 0.12, seed=seed, bricks=BRICKS[device])
        cirq.to_json(hybrid.to_cirq(), path := Path(folder, "circuit.json"))
        spec = {"circuit": {"file": path}, "protocol": {"name": "auto"}}
        spec["sampling"] = {"error": 0.015}
        results = mq.run(
            spec, f"{folder}/run", backend=f"virtual:{device}", workers=1, report=False
        )
    return {"device": device, "seed": seed, **results.summary.iloc[0].reindex(COLUMNS)}


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(trial, product(BRICKS, range(20))))
    table.round(4).to_csv(Path(__file__).parent.parent / "data/mitigation.csv", index=False)
    errors = table[["estimate", "mitigated"]].sub(table["exact"], axis=0)
    print("rms error", errors.pow(2).groupby(table["device"]).mean().pow(0.5), sep="\n")
    print("medians", table.drop(columns="seed").groupby("device").median().T, sep="\n")
