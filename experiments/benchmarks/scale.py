"""Time and memory of whole runs as workers, tasks and shots grow.

python experiments/benchmarks/scale.py
"""

import tempfile
import time
from pathlib import Path
from statistics import median

import pandas as pd
from distributed import LocalCluster
from qsim_speed import CIRCUITS, whole_run

import mipt_qsvt as mq


def sweep(realizations):
    return (
        f"[circuit]\nqubits = 6\ndepth = 4\nrate = [0.1, 0.2]\nrealizations = {realizations}\n"
        "[sampling]\nrecords = 8\nsettings = 64\nshots = 64\n"
    )


def shots(settings):
    circuit = f"[circuit]\nfile = '{Path(CIRCUITS, 'small.json')}'\n"
    return f"{circuit}[sampling]\nsettings = {settings}\nshots = 2000\n"


def compare(title, *runs, repeats=1):
    """The two runs take turns, because a shared machine's speed drifts."""
    print(title)
    ratios = []
    for _ in range(repeats):
        found = [whole_run(spec, "--workers", str(workers)) for spec, workers in runs]
        for seconds, memory, row in found:
            print(f"  {seconds:6.1f} s  {memory:.2f} GB  {row['shots']:,} shots at the first point")
        ratios.append(found[1][0] / found[0][0])
    print(f"  ratio {median(ratios):.2f}, the median of {[round(r, 2) for r in ratios]}")


def own_ensembles():
    """From a DataFrame of circuits to the summary, and the larger one again on Dask."""
    circuits = [mq.brickwork(6, 4, (0.1, 0.2)[i % 2], seed=i).to_cirq() for i in range(1000)]
    table = pd.DataFrame({"circuit": circuits, "rate": [0.1, 0.2] * 500})

    def timed(count, **options):
        spec = {"circuit": {"circuits": table[:count]}}
        spec["sampling"] = {"records": 8, "settings": 64, "shots": 64}
        with tempfile.TemporaryDirectory() as out:
            start = time.perf_counter()
            return mq.run(spec, out, **options).summary, time.perf_counter() - start

    _, (_, few), (summary, many) = timed(2), timed(100), timed(1000)
    print(f"100 and 1,000 own circuits: {few:.1f} s and {many:.1f} s, ratio {many / few:.1f}")
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote, _ = timed(1000, scheduler=cluster.scheduler_address)
    print("  the same on Dask:", summary.equals(remote))


if __name__ == "__main__":
    own_ensembles()
    compare("100 and 1,000 tasks", (sweep(50), 2), (sweep(500), 2))
    compare("two workers and one", (sweep(500), 2), (sweep(500), 1), repeats=4)
    compare("10^7 and 10^8 shots", (shots(640), 2), (shots(6400), 2))
