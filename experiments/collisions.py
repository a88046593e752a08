"""What `collision_purity` costs without noise, and how far it lies from the Born mean.

python experiments/collisions.py shots       # writes data/collision_shots.csv
python experiments/collisions.py averages    # writes data/collision_averages.csv
"""

import sys
import tempfile
import time
import tomllib
from pathlib import Path

import pandas as pd

import mipt_qsvt as mq
from mipt_qsvt.engine_limits import MOST_JOB_SHOTS
from mipt_qsvt.experiment.rounds import JOB_SECONDS
from mipt_qsvt.planning.facts import first_tasks
from mipt_qsvt.planning.targets import target_of
from mipt_qsvt.spec.spec import load

ROOT = Path(__file__).resolve().parent.parent
QUBITS, RATE, ERROR = 8, 3 / 16, 0.03
CIRCUITS = {24: 8, 33: 3, 36: 3, 39: 2}  # by their measurements


def run(spec, backend):
    with tempfile.TemporaryDirectory() as folder:
        return mq.run(spec, folder, backend=backend, report=False).summary


def on_willow(spec, settings, shots):
    """The measurements in the window, and the seconds that the same shots would take on Willow."""
    parsed, base = load(spec)
    (task,) = first_tasks(parsed, base, 1, target_of(parsed, "willow_pink"))
    circuit = task.main[1].circuit
    once, job = task.seconds(circuit, settings, shots // settings), task.seconds(circuit, 1, 1)
    jobs = max(once / JOB_SECONDS, shots / MOST_JOB_SHOTS)
    return len(task.design.facts.entries), once + job * int(jobs)


def cost(measurements, seed):
    """Two qubits in the middle of a chain, which all of the measurements come before."""
    depth = round(measurements / QUBITS / RATE)
    circuit = {"qubits": QUBITS, "depth": depth, "rate": measurements / QUBITS / depth}
    circuit |= {"fixed_count": True, "ending": "bulk", "realizations": 1}
    asked = {"subsystem": [3, 4], "names": ["collision_purity"]}
    spec = {"seed": seed, "circuit": circuit, "observable": asked, "sampling": {"error": ERROR}}
    start = time.perf_counter()
    row = run(spec, "qsim").iloc[0]
    found = {
        "measurements": measurements,
        "seed": seed,
        "wall_seconds": time.perf_counter() - start,
    }
    in_window, seconds = on_willow(spec, int(row["settings"]), int(row["shots"]))
    exact = run(spec | {"sampling": {"records": 20_000}}, "exact")["estimate"][0]
    found |= {"in_window": in_window, "processor_seconds": seconds, "exact": exact}
    print(
        found := found | dict(row[["estimate", "stderr", "shots", "colliding_pairs"]]), flush=True
    )
    return found


def shots():
    return pd.DataFrame(cost(n, seed) for n, count in CIRCUITS.items() for seed in range(count))


def averages():
    """Both means of the same 100 circuits at each point of the crossing."""
    spec = tomllib.loads((ROOT / "experiments/crossing_collisions.toml").read_text("utf-8"))
    del spec["protocol"]
    spec["circuit"]["realizations"], spec["sampling"] = 100, {"records": 400}
    spec["observable"]["names"] = names = ["purity", "collision_purity"]
    table = run(spec, "exact").pivot(index=["qubits", "rate"], columns="observable")["estimate"]
    return table[names].reset_index()


if __name__ == "__main__":
    table = {"shots": shots, "averages": averages}[sys.argv[1]]()
    table.to_csv(ROOT / f"data/collision_{sys.argv[1]}.csv", index=False, float_format="%.4g")
    print(table.to_string(index=False))
