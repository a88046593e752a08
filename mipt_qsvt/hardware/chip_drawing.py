"""A layout drawn on its chip, as text."""

from collections.abc import Sequence

import cirq

from mipt_qsvt.hardware.compiler.outline import Outline

LEGEND = (
    "number: output qubit   F: flag   w: work qubit, also in the flag   o: used, but not read\n"
    ".: unused   x: excluded"
)


def picture(compiled: Outline, outputs: Sequence[cirq.Qid]) -> str:
    """Where every qubit ends, and the couplers in use."""
    layout = compiled.layout
    labels = {
        q: "." if q in layout.chip.qubits else "x" for q in layout.chip.device.metadata.qubit_set
    }
    labels |= dict.fromkeys(layout.qubits.values(), "o")
    labels |= {layout.qubits[cell]: "w" if cell in layout.work else "F" for cell in layout.flag}
    labels |= {layout.qubits[layout.ends[qubit]]: str(i) for i, qubit in enumerate(outputs)}
    marks = {(q.row, q.col): label for q, label in labels.items()}
    pairs = {on for piece in compiled.every_piece for on, _ in piece.code if len(on) == 2}
    ends = (
        sorted((layout.qubits[cell].row, layout.qubits[cell].col) for cell in on) for on in pairs
    )
    coupled = {(*first, *second) for first, second in ends}
    rows, cols = (sorted(set(side)) for side in zip(*marks, strict=True))
    margin = max(len(f"r{row} ") for row in rows)
    lines = [" " * margin + "".join(f"c{col:<3}" for col in cols), ""]
    for r in rows:
        across = (
            marks.get((r, c), "").ljust(4, "─" if (r, c, r, c + 1) in coupled else " ")
            for c in cols
        )
        down = ("│   " if (r, c, r + 1, c) in coupled else "    " for c in cols)
        lines += [f"r{r}".ljust(margin) + "".join(across), " " * margin + "".join(down)]
    return "\n".join([*(line.rstrip() for line in lines), LEGEND])
