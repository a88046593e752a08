"""The break-even map: which protocol needs the least processor time, as Willow's noise falls.

The task is the purity of a chain's two middle qubits. Every figure is the forecast of
`name = "auto"`, but without today's limits on a circuit's length, and with a shorter layout search.

python -m experiments.comparison           # writes data/comparison.csv and docs/comparison.png
python -m experiments.comparison rehearse  # writes data/comparison_rehearsed.csv
"""

import math
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from itertools import count, islice, product
from pathlib import Path
from unittest import mock

import cirq
import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import mipt_qsvt as mq
from experiments.nesting import scattered
from mipt_qsvt.circuits.window import window
from mipt_qsvt.hardware import chip
from mipt_qsvt.hardware.compiler import search
from mipt_qsvt.planning import choice, settle
from mipt_qsvt.planning.facts import described
from mipt_qsvt.planning.targets import target_of
from mipt_qsvt.spec.spec import parse
from mipt_qsvt.spec.tasks import tasks
from mipt_qsvt.store.design import Draft

ROOT = Path(__file__).parent.parent
MEASUREMENTS, CIRCUITS = (8, 12, 16, 20, 24, 32, 40), 3
SCALES = 1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001
# Free settings and a coarse error are the best case for amplification.
TODAY, FREE = "Cirq's prices, ±0.02", "free jobs and settings, ±0.1"
PRICES = {TODAY: (0.02, {}), FREE: (0.1, {"job_seconds": 0, "setting_seconds": 0})}
REHEARSED = [
    ("shallow", 12, TODAY, 1, "pooled"),
    ("square", 16, TODAY, 0.1, "pooled"),
    ("shallow", 12, FREE, 0.001, "amplified"),
    ("square", 12, FREE, 0.001, "amplified"),
]
MOST_REHEARSED = 20  # qubits of an amplified circuit
COLOURS = {"pooled": "#9ecae1", "small groups": "#fdd0a2", "amplified": "#fd8d3c", "none": "0.92"}


def circuit(shape, measurements, seed):
    """Shallow is at depth 6, with a qubit a measurement. Square is near the critical rate."""
    side = max(4, round(math.sqrt(measurements / 0.2)))
    size = (measurements, 6) if shape == "shallow" else (side, side)
    return scattered(*size, measurements, seed, bricks="cz")


def in_window(hybrid):
    """The measurements that the middle qubits depend on."""
    middle = len(hybrid.qubits) // 2
    return len(window(hybrid, ((middle - 1, middle),), ()).labels)


def connected(shape, measurements):
    """The first circuits whose windows keep nine tenths of the measurements. Others are easier."""
    seeds = (s for s in count() if in_window(circuit(shape, measurements, s)) >= 0.9 * measurements)
    return [(shape, measurements, seed) for seed in islice(seeds, CIRCUITS)]


def spec_of(hybrid, file, prices, scale):
    middle, (error, own) = len(hybrid.qubits) // 2, PRICES[prices]
    return {
        "circuit": {"file": str(file)},
        "observable": {"subsystem": [middle - 1, middle]},
        "protocol": {"name": "auto"},
        "sampling": {"error": error},
        "hardware": {"noise_scale": scale, **own},
    }


LIMIT = chip.MAX_NANOSECONDS / 1000
_EFFORT = search._EFFORT // 5


@contextmanager
def unlimited():
    with (
        mock.patch.multiple(chip, MAX_MOMENTS=math.inf, MAX_NANOSECONDS=math.inf),
        mock.patch.object(search, "_EFFORT", _EFFORT),
    ):
        yield


@unlimited()
def cell(hybrid, prices, scale):
    spec = parse(spec_of(hybrid, "", prices, scale), "spec")
    task = described(Draft.of(spec, tasks(spec)[0]), hybrid, target_of(spec, "willow_pink"), None)
    error = settle.MARGIN * spec.sampling.error
    options = choice.contenders(task, error, 1)
    row = {"pooled_seconds": options[0].cost, "winner": "none", "seconds": math.inf}
    if (best := choice.best(options)) is None:
        return row
    groups = best.task.design.amplification.largest_group
    row["winner"] = "pooled" if best is options[0] else "small groups" if groups else "amplified"
    row["seconds"] = best.cost
    if best.compiled:
        row |= {"gates": best.compiled.gates, "qubits": len(best.compiled.layout.qubits)}
        row["microseconds"] = 3 * best.compiled.nanoseconds / 1000  # folded
    return row


def column(case):
    hybrid, about = circuit(*case), dict(zip(("shape", "measurements", "seed"), case, strict=True))
    rows = [
        about | {"prices": prices, "noise_scale": scale} | cell(hybrid, prices, scale)
        for prices, scale in product(PRICES, SCALES)
    ]
    print(case, file=sys.stderr, flush=True)
    return rows


@unlimited()
def rehearsed(point):
    """The first circuit at this point that has that winner, and that can be simulated."""
    shape, measurements, prices, scale, winner = point
    for seed in range(100):
        row = cell(hybrid := circuit(shape, measurements, seed), prices, scale)
        fits = winner == "pooled" or row.get("qubits", math.inf) <= MOST_REHEARSED
        if fits and (row["winner"] == "pooled") == (winner == "pooled"):
            break
    else:
        raise LookupError(f"no circuit at {point} can be rehearsed")
    with tempfile.TemporaryDirectory() as folder:
        cirq.to_json(hybrid.to_cirq(), file := Path(folder, "circuit.json"))
        spec = spec_of(hybrid, file, prices, scale)
        run = mq.run(spec, folder, backend="virtual:willow_pink", workers=1, report=False)
    columns = ["protocol", "processor_seconds", "mitigated", "mitigated_stderr", "exact"]
    about = {"shape": shape, "measurements": measurements, "seed": seed, "prices": prices}
    about |= {"noise_scale": scale, "in_window": in_window(hybrid)}
    return about | row | dict(run.summary.iloc[0][columns])


def duration(seconds):
    units = ("d", 86400), ("h", 3600), ("min", 60), ("s", 1)
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), units[-1])
    return f"{seconds / size:.{int(seconds < 2)}f} {name}"


def plot(table):
    """Each cell shows the circuit whose least time is the median."""
    figure = Figure(figsize=(11, 7), layout="constrained")
    panels = table.groupby(["prices", "shape"], sort=False)
    for axes, ((prices, shape), rows) in zip(figure.subplots(2, 2).flat, panels, strict=True):
        winners = np.zeros((len(SCALES), len(MEASUREMENTS)))
        for (scale, size), some in rows.groupby(["noise_scale", "measurements"]):
            row = some.sort_values("seconds").iloc[len(some) // 2]
            x, y = MEASUREMENTS.index(size), SCALES.index(scale)
            winners[y, x] = list(COLOURS).index(row["winner"])
            if row["winner"] != "none":
                long = "*" if row["microseconds"] > LIMIT else ""
                axes.text(x, y, duration(row["seconds"]) + long, ha="center", va="center", size=8)
        colours = ListedColormap(list(COLOURS.values()))
        axes.imshow(winners, cmap=colours, vmin=0, vmax=len(COLOURS) - 1, aspect="auto")
        axes.set_xticks(range(len(MEASUREMENTS)), map(str, MEASUREMENTS))
        axes.set_yticks(range(len(SCALES)), map(str, SCALES))
        axes.set(title=f"{shape}, {prices}", xlabel="measurements", ylabel="noise_scale")
    handles = [Patch(color=colour, label=name) for name, colour in COLOURS.items()]
    handles.append(Patch(color="w", label="* longer than today's 40 µs"))
    figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(ROOT / "docs/comparison.png", dpi=100, metadata={"Software": None})


def main(rehearse=False):
    with ProcessPoolExecutor() as pool:
        if rehearse:
            table = pd.DataFrame(pool.map(rehearsed, REHEARSED))
        else:
            sizes = product(("shallow", "square"), MEASUREMENTS)
            columns = pool.map(column, [case for size in sizes for case in connected(*size)])
            table = pd.DataFrame(row for rows in columns for row in rows)
    name = "comparison_rehearsed" if rehearse else "comparison"
    table.to_csv(ROOT / f"data/{name}.csv", index=False, float_format="%.3g")
    if not rehearse:
        plot(table)


if __name__ == "__main__":
    main(*sys.argv[1:])
