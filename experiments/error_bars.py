"""How often the 95% interval holds the exact value, over many seeds.

python experiments/error_bars.py [--seeds 200] [--only error] [--csv data/error_bars.csv]
"""

import argparse
import json
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import cirq
import numpy as np
import pandas as pd

import mipt_qsvt as mq

CIRCUITS = Path(__file__).parent.parent / "data" / "circuits"
FAMILY = {"qubits": 4, "depth": 3, "rate": 0.2}

POST_SELECTION, COHERENT = ({"protocol": {"name": name}} for name in ("post_selection", "coherent"))
COLLISIONS = {"observable": {"names": ["collision_purity"], "subsystem": [4, 5]}}
FEW_COLLISIONS = {"observable": {"names": ["collision_purity"], "subsystem": [4]}}
MOMENT = {"observable": {"names": ["moment4"]}}
PAULI = {"observable": {"names": [], "paulis": ["Z0"], "pauli_moments": [4]}}

# circuit, realizations, records, settings, shots, and further sections of the spec
SCENARIOS = {
    "fixed": ("medium", 1, 40, 32, 64),
    "fixed, few shots": ("medium", 1, 40, 16, 4),
    "fixed, few records": ("medium", 1, 5, 32, 64),
    "fixed, records repeat": ("small", 1, 200, 16, 64),
    "fixed, post-selection": ("small", 1, 1, 32, 256, POST_SELECTION),
    "fixed, coherent": ("small", 1, 1, 32, 64, COHERENT),
    "fixed, moment4": ("small", 1, 200, 64, 64, MOMENT),
    "fixed, pauli_moment4": ("small", 1, 200, 64, 64, PAULI),
    "fixed, collisions": ("large", 1, 1, 9, 100, COLLISIONS),
    "fixed, few collisions": ("large", 1, 1, 3, 50, FEW_COLLISIONS),
    "family": ("family", 12, 8, 16, 32),
    "family, few shots": ("family", 12, 8, 8, 4),
    "family, few records": ("family", 12, 1, 16, 32),
    "family, few circuits": ("family", 4, 8, 16, 32),
}
# With an error, whose section replaces the counts.
for name in ("two_stage", "post_selection"):
    for kind, circuit, error in (("fixed", "medium", 0.02), ("family", "family", 0.04)):
        sections = {"protocol": {"name": name}, "sampling": {"error": error}}
        sections |= {"circuit": FAMILY} if kind == "family" else {}
        SCENARIOS[f"{kind}, {name}, error {error}"] = (circuit, *[None] * 4, sections)
# The von Neumann entropy of one qubit, and of three, whose eigenvalues are near the noise.
for name, subsystem, shots in (
    ("two_stage", [0], 256),
    ("two_stage", [0, 2, 4], 256),
    ("post_selection", [0, 2, 4], 8000),
):
    sections = {"protocol": {"name": name}}
    sections["observable"] = {"names": ["von_neumann"], "subsystem": subsystem}
    SCENARIOS[f"von_neumann of {len(subsystem)}, {name}"] = ("medium", 1, 40, 27, shots, sections)


@cache
def truth(circuit, trajectories):
    """The exact purity. For the family it is a mean over Cirq's own trajectories."""
    if circuit != "family":
        return json.loads((CIRCUITS / "expected.json").read_text())[circuit]["ensemble_purity"]
    simulator, total = cirq.Simulator(seed=0), 0.0
    for seed in range(trajectories):
        state = simulator.simulate(mq.brickwork(**FAMILY, seed=seed).to_cirq()).final_state_vector
        total += (np.linalg.svd(state.reshape(4, 4), compute_uv=False) ** 4).sum()
    return total / trajectories


def trial(scenario, seed):
    circuit, realizations, records, settings, shots, *sections = scenario
    spec = {
        "seed": seed,
        "circuit": FAMILY | {"realizations": realizations}
        if circuit == "family"
        else {"file": str(CIRCUITS / f"{circuit}.json")},
        "sampling": {"records": records, "settings": settings, "shots": shots},
    }
    with tempfile.TemporaryDirectory() as folder:
        return mq.run(spec | dict(*sections), folder, workers=1, report=False).summary.iloc[0]


def coverage(scenario, seeds, trajectories=20_000, map_=map):
    rows = pd.DataFrame(map_(partial(trial, scenario), range(seeds)))
    purity = rows["observable"].iloc[0] == "purity"
    exact = truth(scenario[0], trajectories) if purity else rows["exact"]
    error = rows["estimate"] - exact
    return {
        "covered": ((rows["ci95_low"] <= exact) & (exact <= rows["ci95_high"])).mean(),
        "within_1.96_stderr": (error.abs() <= 1.96 * rows["stderr"]).mean(),
        "mean_bias_bound": rows["bias_bound"].mean(),
        "mean_error": error.mean(),
        "scatter": error.std(),
        "mean_stderr": rows["stderr"].mean(),
        "stderr_90_percent": rows["stderr"].quantile(0.9),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--only", default="", help="the scenarios with this in their name")
    parser.add_argument("--csv", type=Path)
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        some = {name: scenario for name, scenario in SCENARIOS.items() if args.only in name}
        found = {name: coverage(s, args.seeds, map_=pool.map) for name, s in some.items()}
    table = pd.DataFrame(found).T.round(4).rename_axis("scenario")
    print(table.to_string())
    if args.csv:
        table.to_csv(args.csv)


if __name__ == "__main__":
    main()
