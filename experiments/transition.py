"""The transition from exact trajectories, beside the sizes that amplification reaches on qsim.

python experiments/transition.py [NAME...]

Runs or resumes experiments/NAME.toml in runs/, and writes data/NAME.csv; by default `transition`.
Then it draws docs/transition.png from all three tables.
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import mipt_qsvt as mq

ROOT = Path(__file__).parent.parent
BACKENDS = {"transition": "exact", "transition_measured": "exact", "transition_fpaa": "qsim"}
COLUMNS = ["qubits", "depth", "rate", "ending", "backend", "observable", "estimate", "stderr"]


def run(name):
    results = mq.run(
        ROOT / f"experiments/{name}.toml", ROOT / "runs" / name, backend=BACKENDS[name]
    )
    table = results.summary[[*COLUMNS, "realizations", "exact", "flag_rate"]]
    table = table.dropna(axis="columns", how="all")
    table.to_csv(ROOT / f"data/{name}.csv", index=False, float_format="%.5g")


def curves(axes, table, x, style, title, first=0):
    for color, (size, rows) in enumerate(table.groupby("qubits"), first):
        values = rows[x], rows["estimate"], rows["stderr"]
        axes.errorbar(*values, fmt=style, capsize=2, ms=4, color=f"C{color}", label=f"L = {size}")
    axes.set_title(title)
    axes.set_xlabel("measurement rate p" if x == "rate" else r"$(p - p_c)\,L^{1/\nu}$")


def main(names):
    for name in names:
        run(name)
    bulk, measured, amplified = (pd.read_csv(ROOT / f"data/{name}.csv") for name in BACKENDS)
    fits = [mq.finite_size_scaling(table) for table in (bulk, measured)]
    for fit in fits:
        print(fit, fit.crossings.round(4), sep="\n")

    figure = Figure(figsize=(10, 7.5), layout="constrained")
    (crossing, shots), (collapse, marked) = figure.subplots(2, 2, sharey=True)
    for axes in (crossing, marked):
        axes.axvspan(0.16, 0.18, color="0.9", label="published")
    curves(crossing, bulk, "rate", "o-", "Exact backend")
    curves(collapse, fits[0].points, "x", "o", "Exact backend, collapsed")
    curves(marked, measured, "rate", "o-", 'Exact backend, with ending = "measured"')
    curves(shots, amplified, "rate", "s", "FPAA on qsim, from shots", first=4)
    shots.plot(amplified["rate"], amplified["exact"], "kx", label="exact, for the same circuits")
    shots.set_xlim(0.06, 0.14)
    for axes in (crossing, shots):
        axes.legend(frameon=False, loc="lower right")
    figure.supylabel("Rényi-2 tripartite information (bits)")
    figure.savefig(ROOT / "docs/transition.png", dpi=100)


if __name__ == "__main__":
    main(sys.argv[1:] or ["transition"])
