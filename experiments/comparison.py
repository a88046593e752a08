"""The break-even map: the processor time of four ways to a purity, as Willow's noise falls.

The task is the purity of a chain's two middle qubits. Every figure is a forecast of `plan`, but
without today's limits on a circuit's length, and with a shorter layout search.

python -m experiments.comparison           # writes data/comparison.csv and docs/comparison.png
python -m experiments.comparison rehearse  # writes data/comparison_rehearsed.csv
"""

import math
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from itertools import count, islice, product
from pathlib import Path
from unittest import mock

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
MEASUREMENTS, CIRCUITS, ERROR = (8, 12, 16, 20, 24, 32, 40), 3, 0.02
SCALES = 1, 0.3, 0.1, 0.03, 0.01
# Each way's protocol and observable.
WAYS = {
    "pooling": ("post_selection", "purity"),
    "amplification": ("two_stage", "purity"),
    "collisions": ("post_selection", "collision_purity"),
    "correlation": ("quantum_classical", "purity"),
}
COLOURS = {"pooling": "#9ecae1", "amplification": "#fdae6b", "neither": "0.92"}
REFERENCE_FAMILY, REFERENCE_ERROR = (8, 8, 0.3), 0.08  # the error of each circuit of a family
REHEARSED_SEED = 46  # for which amplifying and pooling have similar forecasts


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


def spec_of(hybrid, way, **sections):
    middle, (protocol, name) = len(hybrid.qubits) // 2, WAYS.get(way, (way, "purity"))
    asked = {"subsystem": [middle - 1, middle], "names": [name]} | sections.pop("observable", {})
    spec = {"circuit": {"file": ""}, "observable": asked, "protocol": {"name": protocol}}
    return spec | {"sampling": {"error": ERROR}} | sections


def options(hybrid, content, circuits=1):
    spec = parse(content, "spec")
    task = described(Draft.of(spec, tasks(spec)[0]), hybrid, target_of(spec, "willow_pink"), None)
    return choice.contenders(task, settle.MARGIN * spec.sampling.error, circuits)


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
def column(case):
    hybrid, about = circuit(*case), dict(zip(("shape", "measurements", "seed"), case, strict=True))
    rows = []
    for scale, way in product(SCALES, WAYS):
        found = options(hybrid, spec_of(hybrid, way, hardware={"noise_scale": scale}))
        row = about | {"noise_scale": scale, "way": way, "seconds": math.inf}
        if best := choice.best(found):
            row |= {"seconds": best.cost, "gates": best.compiled.gates}
            row["largest_group"] = best.task.design.amplification.largest_group
            row["microseconds"] = 3 * best.compiled.nanoseconds / 1000  # folded
        rows.append(row)
    print(case, file=sys.stderr, flush=True)
    return rows


def of_reference(hybrid, way):
    asked = {"observable": {"subsystem": "reference"}, "mixed": {"qubits": [4]}}
    return spec_of(hybrid, way, **asked, sampling={"error": REFERENCE_ERROR})


def amplified(seed):
    """Whether "auto" amplifies this circuit, in a family with a reference on today's Willow."""
    hybrid = mq.brickwork(*REFERENCE_FAMILY, seed=seed)
    found = options(hybrid, of_reference(hybrid, "auto") | {"sampling": {"error": 0.03}}, None)
    best = choice.best(found) or found[0]
    entries = len(best.task.design.facts.entries)
    return {"seed": seed, "in_window": entries, "pooling": found[0].cost, "best": best.cost}


def rehearsed(way):
    hybrid = mq.brickwork(*REFERENCE_FAMILY, seed=REHEARSED_SEED)
    spec = of_reference(hybrid, way)
    best, start = choice.best(options(hybrid, spec)), time.perf_counter()
    spec["circuit"] = {"circuits": [hybrid]}
    with tempfile.TemporaryDirectory() as folder:
        run = mq.run(spec, Path(folder, "run"), backend="virtual:willow_pink", report=False)
        ideal = spec | {"sampling": {"records": 5000}}
        exact = mq.run(ideal, Path(folder, "exact"), backend="exact", report=False)
    columns = ["protocol", "processor_seconds", "estimate", "mitigated", "mitigated_stderr"]
    row = {"way": way, "in_window": len(best.task.design.facts.entries)}
    row |= {"forecast": best.cost} | dict(run.summary.iloc[0][[*columns, "mitigation_error"]])
    row |= {"bias_bound": run.summary["bias_bound"][0], "exact": exact.summary["estimate"][0]}
    print(row, *run.notes, f"{time.perf_counter() - start:.0f} s", sep="\n", flush=True)
    return row


def duration(seconds):
    units = ("d", 86400), ("h", 3600), ("min", 60), ("s", 1)
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), units[-1])
    return f"{seconds / size:.{int(seconds < 2)}f} {name}"


def times(axes, rows):
    for (way, own), marker in zip(rows.groupby("way", sort=False), "os^D", strict=True):
        finite = own.replace(math.inf, np.nan)
        axes.semilogy(finite["measurements"], finite["seconds"], marker=marker, ms=4, label=way)
    ticks = {10: "10 s", 60: "1 min", 3600: "1 h", 86400: "1 day", 604800: "1 week"}
    axes.set_yticks(list(ticks), ticks.values())
    axes.set(ylim=(4, 2e6), xlim=(6, 42), ylabel="processor time")
    axes.minorticks_off()


def winners(axes, rows):
    """Of the two ways that give the Born mean without a simulation."""
    cells, born = np.zeros((len(SCALES), len(MEASUREMENTS))), rows[rows["way"].isin(COLOURS)]
    for (scale, size), some in born.groupby(["noise_scale", "measurements"]):
        row = some.loc[some["seconds"].idxmin()]
        x, y, works = MEASUREMENTS.index(size), SCALES.index(scale), row["seconds"] < math.inf
        cells[y, x] = list(COLOURS).index(row["way"] if works else "neither")
        if works:
            long = "*" if row["microseconds"] > LIMIT else ""
            axes.text(x, y, duration(row["seconds"]) + long, ha="center", va="center", size=7)
    colours = ListedColormap(list(COLOURS.values()))
    axes.imshow(cells, cmap=colours, vmin=0, vmax=len(COLOURS) - 1, aspect="auto")
    axes.set_xticks(range(len(MEASUREMENTS)), map(str, MEASUREMENTS))
    axes.set_yticks(range(len(SCALES)), map(str, SCALES))
    axes.set_ylabel("noise, as a share of Willow's")


def plot(table):
    """Each value is that of the median circuit."""
    keys = ["shape", "noise_scale", "way", "measurements"]
    middle = table.sort_values("seconds").groupby(keys).nth(CIRCUITS // 2).sort_index()
    middle = middle.assign(order=middle["way"].map(list(WAYS).index))
    middle = middle.sort_values(["order", "measurements"])
    figure, letters = Figure(figsize=(12, 7), layout="constrained"), iter("abcdef")
    grid = figure.subplots(2, 3, width_ratios=[1, 1, 1.4])
    for (today, better, both), (shape, rows) in zip(grid, middle.groupby("shape"), strict=True):
        for axes, scale in ((today, 1), (better, 0.1)):
            times(axes, rows[rows["noise_scale"] == scale])
        winners(both, rows)
        titles = "Willow's noise", "a tenth of it", "the cheaper Born mean, with no simulation"
        for axes, title in zip((today, better, both), titles, strict=True):
            axes.set_title(f"({next(letters)}) {shape}: {title}", loc="left", size=10)
            axes.set_xlabel("measurements")
    handles = figure.axes[0].get_legend_handles_labels()[0]
    handles += [Patch(color=colour, label=f"{name} wins") for name, colour in COLOURS.items()]
    handles[-1].set_label("neither works")
    handles.append(Patch(color="w", label="* longer than today's 40 µs"))
    figure.legend(handles=handles, loc="outside upper center", ncols=8, frameon=False, fontsize=9)
    figure.savefig(ROOT / "docs/comparison.png", dpi=100, metadata={"Software": None})


def main(rehearse=False):
    if rehearse:
        with ProcessPoolExecutor() as pool:
            choices = pd.DataFrame(pool.map(amplified, range(60)))
        print("of 60 circuits, these are amplified:", choices.query("best < pooling"), sep="\n")
        table = pd.DataFrame(map(rehearsed, WAYS))
    else:
        sizes = product(("shallow", "square"), MEASUREMENTS)
        with ProcessPoolExecutor() as pool:
            columns = pool.map(column, [case for size in sizes for case in connected(*size)])
            table = pd.DataFrame(row for rows in columns for row in rows)
    name = "comparison_rehearsed" if rehearse else "comparison"
    table.to_csv(ROOT / f"data/{name}.csv", index=False, float_format="%.3g")
    if not rehearse:
        plot(table)


if __name__ == "__main__":
    main(*sys.argv[1:])
