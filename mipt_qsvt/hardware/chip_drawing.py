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
    top, left = min(q.row for q in labels), min(q.col for q in labels)
    diagram = cirq.TextDiagramDrawer()
    for q, label in labels.items():
        diagram.write(q.col - left + 1, q.row - top + 1, label)
    for col in {q.col for q in labels}:
        diagram.write(col - left + 1, 0, f"c{col:<2}")
    for row in {q.row for q in labels}:
        diagram.write(0, row - top + 1, f"r{row}")
    for pair in {on for piece in compiled.every_piece for on, _ in piece.code if len(on) == 2}:
        (x1, y1), (x2, y2) = (
            (q.col - left + 1, q.row - top + 1) for q in map(layout.qubits.__getitem__, pair)
        )
        if x1 == x2 or y1 == y2:
            diagram.grid_line(x1, y1, x2, y2)
    return f"{diagram.render(horizontal_spacing=1, vertical_spacing=1)}\n\n{LEGEND}"
