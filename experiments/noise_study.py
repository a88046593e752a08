"""Amplification against post-selection under each virtual processor's noise, on random circuits.

python experiments/noise_study.py [--csv data/noise_study.csv]
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import count, islice
from pathlib import Path

import cirq
import numpy as np
import pandas as pd

import mipt_qsvt as mq

SMALL = Path(__file__).parent.parent / "data" / "circuits" / "small.json"
SAMPLING = {"records": 4000, "settings": 400, "retries": 0}
COLUMNS = ["flag_rate", "signal", "estimate", "mitigated", "mitigated_stderr", "exact"]


def circuits():
    """Like `small`: four qubits, and two to four measurements."""
    for seed in count():
        depth = np.random.default_rng(seed).integers(4, 7)
        hybrid = mq.brickwork(4, depth, 0.15, seed=seed, bricks=["cz", "haar"][seed % 2])
        if 2 <= hybrid.num_measurements <= 4:
            yield f"random {seed}", hybrid.to_cirq()


def study(named):
    name, circuit = named
    rows, hybrid = [], mq.HybridCircuit.from_cirq(circuit)
    with tempfile.TemporaryDirectory() as folder:
        cirq.to_json(circuit, file := Path(folder, "circuit.json"))
        for device in ("willow_pink", "rainbow", "weber"):
            for degree in (1, 3, 5):
                spec = {
                    "circuit": {"file": file},
                    "sampling": SAMPLING,
                    "amplification": {"degree": degree},
                }
                out, backend = Path(folder, f"{device}{degree}"), f"virtual:{device}"
                results = mq.run(spec, out, backend=backend, workers=1, report=False)
                prep = mq.amplify(hybrid, results.records["record"].iloc[0], degree=degree)
                native = mq.compile_for(prep, device).circuit
                gates = sum(len(op.qubits) == 2 for op in native.all_operations())
                about = {"circuit": name, "device": device, "degree": degree, "gates": gates}
                rows.append(about | results.summary.iloc[0][COLUMNS].to_dict())
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--csv", type=Path)
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        studied = pool.map(study, [("small", cirq.read_json(SMALL)), *islice(circuits(), 20)])
        table = pd.DataFrame(row for rows in studied for row in rows)
    # Mitigation divides by the signal, so this is what a shot is worth.
    table["worth"] = table["flag_rate"] * table["signal"] ** 2
    plain = table.groupby(["circuit", "device"])[["flag_rate", "worth"]].transform("first")
    table["flag_gain"], table["gain"] = (
        table["flag_rate"] / plain["flag_rate"],
        table["worth"] / plain["worth"],
    )
    table = table.drop(columns="worth").round(4)
    if arguments.csv:
        table.to_csv(arguments.csv, index=False)
    print(table[table["circuit"] == "small"].to_string(index=False), end="\n\n")
    random = table[table["circuit"] != "small"].assign(
        raw_error=lambda t: (t["estimate"] - t["exact"]).abs(),
        error=lambda t: (t["mitigated"] - t["exact"]).abs(),
    )
    summary = random.groupby(["device", "degree"], sort=False).agg(
        gates=("gates", "median"),
        flag_gain=("flag_gain", "median"),
        gain=("gain", "median"),
        pays=("gain", lambda gain: (gain > 1).sum()),
        raw_error=("raw_error", "median"),
        error=("error", "median"),
        worst=("error", "max"),
        within_004=("error", lambda error: (error < 0.04).sum()),
    )
    print(summary.round(3).to_string())


if __name__ == "__main__":
    main()
