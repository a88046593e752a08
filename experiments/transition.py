"""The transition from exact trajectories.

python experiments/transition.py    # writes data/transition.csv and docs/transition.png
"""

import shutil
from pathlib import Path

import mipt_qsvt as mq

ROOT = Path(__file__).resolve().parent.parent
COLUMNS = ["qubits", "depth", "rate", "observable", "estimate", "stderr", "realizations"]

if __name__ == "__main__":
    results = mq.run(
        ROOT / "experiments/transition.toml", ROOT / "runs/transition", backend="exact"
    )
    results.summary[COLUMNS].to_csv(ROOT / "data/transition.csv", index=False, float_format="%.5g")
    shutil.copy(results.folder / "report.png", ROOT / "docs/transition.png")
    print(results.scaling, results.scaling.crossings.round(4), sep="\n")
    print("without the smallest:", mq.finite_size_scaling(results.summary.query("qubits > 8")))
