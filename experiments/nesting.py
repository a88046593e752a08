"""The gates of nested amplification against those of the causal split, as circuits grow.

Gates are counted without routing: 3 CZ for a brick, and 6 (k - 2) + 2 for a phase on k qubits.

python experiments/nesting.py    # writes data/nesting.csv and docs/nesting.png
"""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from pathlib import Path

import cirq
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mipt_qsvt as mq
from mipt_qsvt.algorithms import nesting
from mipt_qsvt.algorithms.amplify import amplified
from mipt_qsvt.circuits import reference
from mipt_qsvt.circuits.segments import cut

ROOT = Path(__file__).parent.parent
SIZES = [(8, 8, 11), (12, 12, 20), *((width, 6, width) for width in (8, 16, 32, 64))]
CIRCUITS, RECORDS = 20, 12


def scattered(qubits, depth, measurements, seed, bricks="haar"):
    """Brickwork with exactly this many measurements, at random places between its layers."""
    places = np.random.default_rng(seed).permutation(qubits * (depth - 1))[:measurements]
    moments = mq.brickwork(qubits, depth, 0, seed=seed, bricks=bricks).to_cirq().moments
    circuit, step = cirq.Circuit(), len(moments) // depth
    for layer in range(depth):
        circuit += cirq.Circuit(moments[layer * step : (layer + 1) * step])
        here = sorted(int(place) for place in places if place // qubits == layer)
        circuit += cirq.Circuit(cirq.measure(cirq.LineQubit(i % qubits), key=str(i)) for i in here)
    return mq.HybridCircuit.from_cirq(circuit)


def mean_flag(hybrid, made, seed):
    """By the closed form, over records that Cirq draws."""
    drawn = cirq.Simulator(seed=seed).run(hybrid.to_cirq(), repetitions=RECORDS).measurements
    records = np.hstack([drawn[key] for key in sorted(drawn, key=int)]).tolist()

    def flag(record):
        chance = cache(lambda group: reference.cluster_probability(made.wiring, group, record))
        return made.flag_probability(chance)

    return np.mean([flag(tuple(record)) for record in records])


def split_gates(hybrid):
    """Also beyond the highest degree that `amplify` builds, where one cluster has nearly all."""
    try:
        return prepared(hybrid, True).gates
    except mq.InputError:
        levels = map(nesting.level, cut(hybrid).split()[0])
        return sum(1.83 / x.nominal**0.5 * (x.gates + x.round_gates / 2) for x in levels)


def prepared(hybrid, split):
    return amplified(hybrid, p_star=None, delta=0.05, degree=None, encoding="swap", split=split)


def trial(case):
    (qubits, depth, measurements), seed = case
    hybrid, start = scattered(qubits, depth, measurements, seed), time.perf_counter()
    made = prepared(hybrid, "nested")
    row = {"qubits": qubits, "depth": depth, "measurements": measurements}
    row |= {"seconds": time.perf_counter() - start}
    row |= {"split": split_gates(hybrid), "nested": made.gates}
    return row | {"flag_rate": mean_flag(hybrid, made, seed) if qubits <= 16 else np.nan}


def main():
    with ProcessPoolExecutor() as pool:
        rows = pd.DataFrame(pool.map(trial, product(SIZES, range(CIRCUITS))))
    how = {"split": "median", "nested": "median", "flag_rate": "mean", "seconds": "max"}
    table = rows.groupby(["qubits", "depth", "measurements"], sort=False).agg(how).reset_index()
    table.round(2).to_csv(ROOT / "data/nesting.csv", index=False)
    print(table.round(2).to_string(index=False))
    shallow, figure = table.query("depth == 6"), Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for name in ("split", "nested"):
        axes.loglog(shallow["qubits"], shallow[name], "o-", label=name)
    axes.set(xlabel="qubits, and measurements, at depth 6", ylabel="CZ gates, median")
    axes.set_xticks(shallow["qubits"], map(str, shallow["qubits"]))
    axes.set_xticks([], minor=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(ROOT / "docs/nesting.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
