"""What was run at one parameter point, in words."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mipt_qsvt.results.summary import choices, span
from mipt_qsvt.store.design import Design


def what_ran(designs: Sequence[Design], row: Mapping[str, Any]) -> dict[str, str]:
    """`row` is one of the point's rows of the summary. The exact backend has no designs."""
    found = {"circuits": f"{row['realizations']:,}"}
    if not designs:
        return found | {"trajectories": f"{row['records']:,}"}
    chosen, run = choices(designs), [design for design in designs if not design.facts.needs_no_job]
    found["protocol"] = chosen["protocol"].replace("_", " ")
    if run:
        found |= {"window": _window(run), "bases": chosen["bases"], "degrees": _degrees(run)}
    if any(design.placement.gates for design in run):
        found["two-qubit gates"] = span(design.placement.gates for design in run)
    found["shots"] = f"{row['shots']:,}"
    if "processor_seconds" in row:
        found["processor time"] = duration(row["processor_seconds"])
    return found


def duration(seconds: float) -> str:
    if math.isnan(seconds):
        return "not stored"
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 180 else (1, "s")
    return f"{seconds / size:,.{int(seconds < 10 * size)}f} {unit}"


def _window(designs: Sequence[Design]) -> str:
    if all(design.facts.entries is None for design in designs):
        return "the whole circuit"
    kept, every = (
        span(len(d.facts.entries or ()) for d in designs),
        span(d.facts.measurements for d in designs),
    )
    return f"qubits read: {span(d.facts.read for d in designs)}; measurements: {kept} (of {every})"


def _degrees(designs: Sequence[Design]) -> str:
    if not any(design.degrees for design in designs):
        return "none" if all(design.budget.first_settings for design in designs) else "not stored"
    return designs[0].degrees if len(designs) == 1 else f"highest {choices(designs)['degree']}"
