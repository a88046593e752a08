"""Noisy shots a second over the chip's, by Cirq's estimate, for records too long to sum over.

Each circuit has 8 qubits at depth 16, a reference and 19 measurements, and 60 settings of 500
shots. "plain" and "folded" are the simulation of one job. "whole run" also compiles, calibrates,
writes the folder and analyses it. The times are those of the processor, on one core.

python experiments/benchmarks/long_records.py [circuits]
"""

import sys
import tempfile
import time
from itertools import count, islice
from pathlib import Path

import cirq
import pandas as pd
from threadpoolctl import threadpool_limits

import mipt_qsvt as mq
from mipt_qsvt.backends import limits
from mipt_qsvt.backends.virtual import VirtualBackend
from mipt_qsvt.execution.workers import Worker
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.samples import MEASURE

SETTINGS, SHOTS = 60, 500


def ratios(hybrid, device):
    with tempfile.TemporaryDirectory() as folder:
        cirq.to_json(hybrid.to_cirq(), path := Path(folder, "circuit.json"))
        spec = {"circuit": {"file": path}, "mixed": {"qubits": [4]}}
        spec |= {"protocol": {"name": "post_selection"}}
        spec |= {"sampling": {"settings": SETTINGS, "shots": SHOTS, "bases": "random"}}
        start = time.process_time()
        results = mq.run(
            spec, f"{folder}/run", backend=f"virtual:{device}", workers=1, report=False
        )
        found = {
            "whole run": results.summary["processor_seconds"][0] / (time.process_time() - start)
        }
    (task,) = Worker._here._tasks.values()
    task.design = task.design.changed(mitigation="folding")
    for name, fold in (("plain", 1), ("folded", 3)):
        points = tuple(("", setting) for setting in range(SETTINGS))
        job = task.job(Request(MEASURE, points, SHOTS, fold=fold))[0]
        start = time.process_time()
        VirtualBackend(device).run(job)
        seconds = time.process_time() - start
        found[f"{name} shots/s"] = SETTINGS * SHOTS / seconds
        found[name] = limits.seconds(job.circuit, SETTINGS, SHOTS) / seconds
    return found


def main(circuits=2):
    rows = []
    for device, bricks in (("willow_pink", "haar"), ("weber", "syc")):
        every = (mq.brickwork(8, 16, 19 / 128, seed=seed, bricks=bricks) for seed in count())
        some = list(islice((one for one in every if one.num_measurements == 19), circuits + 1))
        # The first only loads the device and the simulator.
        rows += [{"device": device} | ratios(hybrid, device) for hybrid in some][1:]
    print(pd.DataFrame(rows).round(1).to_string(index=False))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
