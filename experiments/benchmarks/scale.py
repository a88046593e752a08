"""Time and memory of whole runs as workers, tasks and shots grow.

python experiments/benchmarks/scale.py
"""

from pathlib import Path
from statistics import median

from qsim_speed import CIRCUITS, whole_run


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


if __name__ == "__main__":
    compare("100 and 1,000 tasks", (sweep(50), 2), (sweep(500), 2))
    compare("two workers and one", (sweep(500), 2), (sweep(500), 1), repeats=4)
    compare("10^7 and 10^8 shots", (shots(640), 2), (shots(6400), 2))
