"""`plan` and `package` on the starter spec, as a user runs them, against another checkout.

    python experiments/benchmarks/starter_speed.py [--against DIR]

`startup` is the time to import the package and load the device, which `work` leaves out.
`silence` is the longest time without a line of output. All are in seconds.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
DEVICE = ["--device", "willow_pink"]
STARTUP = """
import gc; gc.disable()
import mipt_qsvt.execution.packaging, mipt_qsvt.hardware.chip as chip
chip.load("willow_pink"); gc.freeze()
"""


def measured(code, folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1"}
    used, marks = sum(os.times()[2:4]), [time.perf_counter()]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "env": environment}
    with subprocess.Popen([sys.executable, *arguments], cwd=folder, **options) as process:
        marks += (time.perf_counter() for _ in process.stdout)
    marks.append(time.perf_counter())
    if process.returncode:
        raise SystemExit(f"{' '.join(arguments)} failed in {code}")
    cpu = sum(os.times()[2:4]) - used
    return {"wall": marks[-1] - marks[0], "cpu": cpu, "silence": pd.Series(marks).diff().max()}


def commands(code):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.toml").write_bytes((ROOT / "mipt_qsvt/cli/starter.toml").read_bytes())
        startup = min(measured(code, folder, "-c", STARTUP)["wall"] for _ in range(2))
        rows = {
            name: measured(code, folder, "-m", "mipt_qsvt", name, "spec.toml", *DEVICE, *more)
            for name, more in (("plan", []), ("package", ["--out", "run"]))
        }
    table = pd.DataFrame(rows).T
    return table.assign(startup=startup, work=table["wall"] - startup)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="a folder that holds another mipt_qsvt")
    against, ours = parser.parse_args().against, commands(ROOT)
    print(ours.round(1).to_string())
    if against:
        theirs = commands(against.resolve())
        print(f"\n{against}\n{theirs.round(1).to_string()}\n\nIts times over ours")
        print((theirs / ours)[["wall", "cpu", "work"]].round(1).to_string())


if __name__ == "__main__":
    main()
