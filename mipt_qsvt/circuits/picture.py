"""A hybrid circuit as a picture: qubits from left to right, and time upwards."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import cirq
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch
from matplotlib.ticker import MaxNLocator

from mipt_qsvt.circuits.steps import Measure

_MOST_STEPS = 5000  # that a notebook draws unasked


def draw(
    qubits: Sequence[cirq.Qid],
    steps: Sequence[object],
    axes: Axes,
    colours: Mapping[int, Any],
    default: Any,
) -> float:
    """Returns its height. `colours` are by a step's id. One-qubit gates are left out."""
    wire = {qubit: i for i, qubit in enumerate(qubits)}
    top, dots = [0.0] * len(wire), []
    for step in steps:
        if isinstance(step, Measure):
            i = wire[step.qubit]
            dots.append((i, top[i] + 0.5))
        elif isinstance(step, cirq.Operation) and len(step.qubits) > 1:
            on = sorted(wire[qubit] for qubit in step.qubits)
            crossed, colour = slice(on[0], on[-1] + 1), colours.get(id(step), default)
            adjacent = on[-1] - on[0] < len(on)
            y = max(top[crossed]) + 1
            top[crossed] = [y] * len(top[crossed])
            for left, right in [(on[0], on[-1])] if adjacent else zip(on, on, strict=True):
                corner, width = (left - 0.2, y - 0.14), right - left + 0.4
                axes.add_patch(
                    FancyBboxPatch(corner, width, 0.28, "round,pad=0.1", color=colour, zorder=2)
                )
            if not adjacent:
                axes.plot([on[0], on[-1]], [y, y], color=colour, linewidth=2)
    height = max(top, default=0) + 1
    axes.vlines(range(len(wire)), 0, height, color="0.6", linewidth=0.8, zorder=1)
    if dots:
        axes.plot(
            *zip(*dots, strict=True), "o", color="k", mfc="w", mew=1.5, ms=6, label="measurement"
        )
    axes.set(xlim=(-0.7, len(wire) - 0.3), ylim=(0, height + 0.1), yticks=[])
    axes.set(xlabel="qubit", ylabel="time →")
    axes.xaxis.set_major_locator(MaxNLocator(16, integer=True))
    axes.spines[:].set_visible(False)
    return height


def size_for(qubits: int, height: float) -> tuple[float, float]:
    """In inches."""
    return min(10, 1.2 + 0.4 * qubits), min(8, 0.9 + 0.4 * height)


def as_svg(qubits: Sequence[cirq.Qid], steps: Sequence[object]) -> str | None:
    if len(steps) > _MOST_STEPS:
        return None
    figure, text = Figure(layout="constrained"), io.StringIO()
    figure.set_size_inches(size_for(len(qubits), draw(qubits, steps, figure.subplots(), {}, "C0")))
    figure.savefig(text, format="svg")
    return text.getvalue()
