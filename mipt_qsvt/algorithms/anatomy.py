"""What amplification does with each gate of a circuit, as a picture."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import cirq
from matplotlib.patches import Patch

from mipt_qsvt.algorithms.amplify import amplified
from mipt_qsvt.algorithms.arguments import Qubits, positions
from mipt_qsvt.circuits import picture, window
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.records import Bit
from mipt_qsvt.errors import one_of, whole_number
from mipt_qsvt.qsvt.options import NESTED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OUTSIDE, _TAIL, _POST_SELECTED = "0.88", "0.45", "tab:brown"
_GROUPS = "tab:blue", "tab:orange", "tab:green", "tab:red", "tab:purple", "tab:cyan", "tab:pink"
_MOST_NAMED = 10  # groups in the legend


def plot_circuit(
    hybrid: HybridCircuit,
    *,
    subsystem: Qubits | None = None,
    split: bool | str = NESTED,
    largest_group: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draws a circuit with its window, its amplified groups and its tail in colour.

    A gate has the colour of the innermost group that repeats it.

    Args:
        hybrid: The monitored circuit.
        subsystem: The qubits whose entanglement is wanted. Gates outside its window are pale.
        split: As for `amplify`.
        largest_group: As for `amplify`.
        ax: The Matplotlib axes to draw on; by default new ones.
    """
    region = positions(hybrid, () if subsystem is None else subsystem, "subsystem", 0)
    kept = window.window(hybrid, (region,), ()) if region else window.whole(hybrid)
    made = amplified(
        kept.hybrid,
        p_star=None,
        delta=0.05,
        degree=None,
        encoding="swap",
        split=one_of("split", split, [NESTED]) if isinstance(split, str) else bool(split),
        largest_group=largest_group and whole_number("largest_group", largest_group, 1),
        read=kept.read if region else None,
    )
    wiring, legend = made.wiring, {"tail": _TAIL}
    inside = wiring.connected_to(kept.read if region else range(len(hybrid.qubits)))
    colours: dict[int, Any] = {id(x): _TAIL for x in wiring.split()[1] if x.segments[0] in inside}
    palette, every = cycle(_GROUPS), (x for level in made.levels for x in level.walk())
    word = "group" if split == NESTED else "cluster"
    for number, level in enumerate(every, 1):
        colour = next(palette) if level.degree > 1 else _POST_SELECTED
        colours |= {id(placed): colour for placed in level.cluster.gates}
        name = f"{word} {number}: {level.cluster.measurements} measured, degree {level.degree}"
        legend |= (
            {name if level.degree > 1 else "post-selected": colour} if number <= _MOST_NAMED else {}
        )
    steps = (step for step in kept.hybrid._steps if isinstance(step, cirq.Operation))
    gates = (placed for placed in wiring.gates if not isinstance(placed.gate, Bit))
    by_step = {id(s): colours.get(id(x), _OUTSIDE) for s, x in zip(steps, gates, strict=True)}
    if new := ax is None:
        from matplotlib import pyplot  # chooses a display, so only when it must

        ax = pyplot.subplots(layout="constrained")[1]
    assert ax is not None
    height = picture.draw(hybrid.qubits, hybrid._steps, ax, by_step, _OUTSIDE)
    if region:
        ax.plot(region, [height] * len(region), "ks", ms=5, clip_on=False, label="subsystem")
        ax.plot(
            kept.read,
            [height] * len(kept.read),
            "s",
            color="k",
            mfc="none",
            ms=11,
            clip_on=False,
            label="read",
        )
    if region or _OUTSIDE in by_step.values():
        legend["outside the window" if region else "not needed"] = _OUTSIDE
    handles = [Patch(color=colour, label=name) for name, colour in legend.items()]
    ax.legend(
        handles=[*ax.get_legend_handles_labels()[0], *handles],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    if new:
        width, tall = picture.size_for(len(hybrid.qubits), height)
        ax.figure.set_size_inches(width + 2.6, max(2.6, tall))  # type: ignore[union-attr]
    return ax
