"""The manual's small pictures.

python experiments/pictures.py    # writes docs/anatomy.png and docs/reference.png
"""

from pathlib import Path

import mipt_qsvt as mq

ROOT = Path(__file__).resolve().parent.parent


def save(axes, name):
    axes.figure.savefig(ROOT / "docs" / name, dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    hybrid = mq.brickwork(10, depth=6, rate=0.17, seed=5)
    save(mq.plot_circuit(hybrid, subsystem=range(5)), "anatomy.png")
    results = mq.run(ROOT / "experiments/reference.toml", ROOT / "runs/reference")
    save(results.plot(x="depth"), "reference.png")
