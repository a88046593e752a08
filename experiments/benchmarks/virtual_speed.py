"""The virtual backend against the stock noisy virtual machine, on the same packaged job.

python experiments/benchmarks/virtual_speed.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cirq
import cirq_google
import pandas as pd
import qsimcirq

import mipt_qsvt as mq

SMALL = Path(__file__).resolve().parents[2] / "data" / "circuits" / "small.json"
SPEC = f"[circuit]\nfile = '{SMALL}'\n[amplification]\ndegree = 3\n"
SETTINGS, SHOTS = 64, 256


def main():
    stock = cirq_google.engine.create_default_noisy_quantum_virtual_machine(
        "willow_pink", qsimcirq.QSimSimulator
    ).get_sampler("willow_pink")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (spec := folder / "spec.toml").write_text(SPEC)
        command = ["run", spec, "--out", folder / "ours", "--backend", "virtual:willow_pink"]
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "mipt_qsvt", *command], check=True, capture_output=True
        )
        ours = time.perf_counter() - start
        records = pd.read_csv(folder / "ours/summary.csv")["shots"].iloc[0] // (SETTINGS * SHOTS)

        def next_job():
            job = mq.package(spec, "willow_pink", folder / "stock")["job"].iloc[-1]
            return cirq.read_json(folder / "stock/jobs" / f"{job}.json")

        draw, path = next_job(), folder / "results"
        path.mkdir()
        results = stock.run_sweep(draw["circuit"], draw["sweep"], draw["repetitions"])
        cirq.to_json(list(results), path / f"{draw['id']}.json")
        mq.ingest(folder / "stock", path)
        job = next_job()
    start = time.perf_counter()
    stock.run_sweep(job["circuit"], job["sweep"][:SETTINGS], SHOTS)
    record = time.perf_counter() - start
    print(f"ours: {ours:.1f} s for {records} records, from start to report")
    print(f"stock: {record:.1f} s for one record, so {record * records / ours:.0f} times as long")


if __name__ == "__main__":
    main()
