"""Time and memory of whole runs as workers, tasks and shots grow.

python experiments/benchmarks/scale.py
"""

from pathlib import Path

from qsim_speed import CIRCUITS, whole_run


def sweep(realizations):
    return (
        f"[circuit]\nqubits = 6\ndepth = 4\nrate = [0.1, 0.2]\nrealizations = {realizations}\n"
        "[sampling]\nrecords = 8\nsettings = 64\nshots = 64\n"
    )


def shots(settings):
    circuit = f"[circuit]\nfile = '{Path(CIRCUITS, 'small.json')}'\n"
    return f"{circuit}[sampling]\nsettings = {settings}\nshots = 2000\n"


def compare(title, *runs):
    found = [whole_run(spec, "--workers", str(workers)) for spec, workers in runs]
    print(title)
    for seconds, memory, row in found:
        print(f"  {seconds:6.1f} s  {memory:.2f} GB  {row['shots']:,} shots at the first point")
    print(f"  ratio {found[1][0] / found[0][0]:.2f}")


if __name__ == "__main__":
    compare("100 and 1,000 tasks", (sweep(50), 2), (sweep(500), 2))
    compare("two workers and one", (sweep(500), 2), (sweep(500), 1))
    compare("10^7 and 10^8 shots", (shots(640), 2), (shots(6400), 2))
