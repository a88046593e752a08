"""Shots a second in whole runs of pooled post-selection, against qsimcirq on the same job.

python experiments/benchmarks/rehearsal.py [circuits]
"""

import json
import subprocess
import sys
import tempfile
import time
from itertools import count, islice
from pathlib import Path

import cirq
import cirq_google
import pandas as pd
import qsimcirq
from qsim_speed import CIRCUITS, whole_run

import mipt_qsvt as mq

SHOTS, RELEASE = 10**6, "ee69d42"


def spec(path, settings, shots=SHOTS):
    return (
        f"[circuit]\nfile = {json.dumps(str(path))}\n[protocol]\nname = 'post_selection'\n"
        f"[sampling]\nsettings = {settings}\nshots = {shots // settings}\n"
    )


def peer(path, shots):
    """qsimcirq's shots a second under Google's noise model, not counting its time to set up."""
    (file := path.with_suffix(".toml")).write_text(spec(path, 8))
    name = mq.package(file, "willow_pink", path.with_suffix(""))["job"].iloc[-1]
    job = cirq.read_json(path.with_suffix("") / f"jobs/{name}.json")
    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    circuit = cirq.resolve_parameters(job["circuit"], next(iter(job["sweep"])))
    noisy = circuit.with_noise(cirq_google.NoiseModelFromGoogleNoiseProperties(properties))
    simulator = qsimcirq.QSimSimulator(
        qsimcirq.QSimOptions(cpu_threads=2, max_fused_gate_size=3), circuit_memoization_size=1
    )
    times = []
    for repetitions in (1, 1, 1 + shots):
        start = time.perf_counter()
        simulator.run(noisy, repetitions=repetitions)
        times.append(time.perf_counter() - start)
    return shots / (times[2] - times[1])


def noisy(size, measurements, circuits, shots, peer_shots):
    every = (mq.brickwork(size, size, measurements / size**2, seed=i, bricks="cz") for i in count())
    for hybrid in islice((h for h in every if h.num_measurements == measurements), circuits):
        with tempfile.TemporaryDirectory() as folder:
            cirq.to_json(hybrid.to_cirq(), path := Path(folder, "circuit.json"))
            seconds, memory, _ = whole_run(spec(path, 8, shots), "--backend", "virtual:willow_pink")
            theirs = peer(path, peer_shots)
        yield {
            "size": size,
            "seconds": seconds,
            "GB": memory,
            "ours": shots / seconds,
            "qsimcirq": theirs,
        }


def main(circuits=3):
    table = pd.DataFrame([*noisy(8, 10, circuits, SHOTS, 300), *noisy(10, 15, circuits, 20_000, 3)])
    print(table.assign(ratio=table["ours"] / table["qsimcirq"]).round(2).to_string())
    found = {c: whole_run(spec(CIRCUITS / f"{c}.json", 64)) for c in ("wide", "twenty")}
    for case, (seconds, memory, _) in found.items():
        print(f"{case} without noise: {seconds:.1f} s, {memory:.2f} GB")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], capture_output=True, check=True)
        subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
        before, *_ = whole_run(spec(CIRCUITS / "wide.json", 64), package=folder)
    print(f"wide in release 0.1: {before:.0f} s, {before / found['wide'][0]:.1f} times that")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
