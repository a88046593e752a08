"""A whole `mipt-qsvt run` against the obvious script, and the purity estimator against Cirq's.

python experiments/benchmarks/qsim_speed.py
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import cirq
import numpy as np
import pandas as pd
import psutil
import qsimcirq
import sympy

import mipt_qsvt as mq

CIRCUITS = Path(__file__).resolve().parents[2] / "data" / "circuits"
EXPECTED = json.loads((CIRCUITS / "expected.json").read_text())
RECORDS, SETTINGS, SHOTS = 50, 64, 256


def whole_run(text, *options, package=None):
    """Seconds from start to exit, peak GB over all processes, and the summary's first row.

    `package` is the folder of another version of it.
    """
    with tempfile.TemporaryDirectory() as folder:
        (spec := Path(folder, "spec.toml")).write_text(text)
        command = [
            sys.executable,
            "-m",
            "mipt_qsvt",
            "run",
            spec,
            "--out",
            Path(folder, "run"),
            *options,
        ]
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(
            command, cwd=package, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children()]))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.2)  # looking more often would take time from the workers
        seconds = time.perf_counter() - start
        return seconds, peak / 1e9, pd.read_csv(Path(folder, "run", "summary.csv")).iloc[0]


def ours(case):
    seconds, memory, row = whole_run(
        f"[circuit]\nfile = {json.dumps(str(CIRCUITS / f'{case}.json'))}\n"
        f"[sampling]\nrecords = {RECORDS}\nsettings = {SETTINGS}\nshots = {SHOTS}\n"
    )
    return {
        "seconds": seconds,
        "GB": memory,
        "records_run": row["shots"] / SETTINGS / SHOTS,
        "estimate": row["estimate"],
        "stderr": row["stderr"],
        "exact": EXPECTED[case]["ensemble_purity"],
    }


def obvious(case, settings=8):
    """Seconds a setting for the FPAA circuit as one block through `run_sweep`, on two threads."""
    hybrid = mq.HybridCircuit.from_cirq(cirq.read_json(CIRCUITS / f"{case}.json"))
    prep = mq.amplify(hybrid, EXPECTED[case]["record"], split=False)
    circuit, rng, points = prep.circuit.copy(), np.random.default_rng(0), []
    for i, qubit in enumerate(prep.outputs):
        x, a = sympy.symbols(f"x{i} a{i}")
        circuit.append(cirq.PhasedXZGate(x_exponent=x, z_exponent=0, axis_phase_exponent=a)(qubit))
        points += [cirq.Points(symbol, rng.random(settings).tolist()) for symbol in (x, a)]
    circuit.append(cirq.measure(*circuit.all_qubits(), key="m"))
    simulator = qsimcirq.QSimSimulator(qsimcirq.QSimOptions(cpu_threads=2))
    return timed(simulator.run_sweep, circuit, cirq.Zip(*points), SHOTS) / settings


def timed(function, *args):
    start = time.perf_counter()
    function(*args)
    return time.perf_counter() - start


def main():
    table = pd.DataFrame({case: ours(case) for case in EXPECTED}).T
    print(table.round(4).to_string())
    setting, large = obvious("large"), table.loc["large"]
    print(f"\nThe obvious script takes {setting:.3f} s a setting on `large`.")
    for records, which in (
        (RECORDS, "every draw"),
        (large["records_run"], "distinct records only"),
    ):
        seconds = setting * SETTINGS * records
        print(f"  {which}: {seconds:.0f} s, {seconds / large['seconds']:.0f} times ours")

    bits = np.random.default_rng(0).integers(2, size=(500, 150, 10), dtype=np.int8)
    mine = timed(mq.randomized_purity, bits)
    peer = 50 * timed(cirq.qis.entropy.process_renyi_entropy_from_bitstrings, bits[:10])
    print(
        f"\nrandomized_purity on {bits.shape}: {mine:.3f} s; Cirq's: {peer / mine:.0f} times that"
    )


if __name__ == "__main__":
    main()
