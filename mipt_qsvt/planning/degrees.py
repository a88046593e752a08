"""The degrees worth trying on a device, and the one to use."""

from collections.abc import Iterator
from typing import Any

from mipt_qsvt.errors import InputError
from mipt_qsvt.planning.forecast import MOST_SHOTS, amplification_of, forecast
from mipt_qsvt.protocols.compiled import CompiledTask
from mipt_qsvt.qsvt import fixed_point

DEFAULT_ERROR = 0.02


def recommended_degree(task: CompiledTask) -> int | None:
    """None stands for each cluster's own degree, from delta."""
    rows = options(task, DEFAULT_ERROR)
    for row in rows:
        if row["recommended"]:
            return row["asked"]
    raise InputError(f'degree = "auto": {rows[0]["advice"]}')


def options(task: CompiledTask, error: float, layout: bool = False) -> list[dict[str, Any]]:
    rows: dict[tuple[int, ...], dict[str, Any]] = {}
    own = task.design.amplification.degree
    ladder = list(_ladder(task))
    for asked in [*ladder, None, *([own] if isinstance(own, int) else [])]:
        # Beyond the first degree that is too long or has no signal, all are.
        if asked in ladder[2:] and asked != own and list(rows.values())[-1]["hopeless"]:
            continue
        trial = task.at_degree(asked)
        try:
            prepared = amplification_of(trial)
        except InputError:  # a degree beyond any device
            continue
        degrees = tuple(alternation.degree for alternation in prepared.program.alternations)
        if degrees not in rows:
            rows[degrees] = {
                "task": task.design.task,
                "asked": asked,
                "degree": max(degrees, default=1),
                "degrees": " ".join(map(str, degrees)),
                "recommended": False,
                "advice": "",
                **forecast(trial, prepared, error, layout),
            }
    found = sorted(rows.values(), key=lambda row: (row["degree"], row["asked"] is not None))
    _advise(found, error)
    return found


def _ladder(task: CompiledTask) -> Iterator[int]:
    """Odd degrees up to the one that delta asks for, thinning out as they grow."""
    thresholds = amplification_of(task.at_degree(1)).thresholds
    try:
        top = fixed_point.least_degree(min(thresholds, default=1), task.design.amplification.delta)
    except InputError:
        top = fixed_point.MAX_DEGREE
    degree = 1
    while degree <= top:
        yield degree
        degree = max(degree + 2, int(1.25 * degree) | 1)


def _advise(rows: list[dict[str, Any]], error: float) -> None:
    plain, usable = rows[0], [row for row in rows if not row["problem"]]
    if not usable:
        reason = plain.get("remedy") or (
            f"even post-selection is {plain['problem']}: it takes {plain['microseconds']:.1f} of "
            f"{plain['limit_microseconds']:.0f} microseconds, at fidelity {plain['fidelity']:.2g}. "
            "Use fewer qubits or less depth"
            if plain["hopeless"]
            else f"post-selection needs {plain['shots']:.1e} shots, and no degree that keeps a "
            f"signal brings that below {MOST_SHOTS:.0e}. Use fewer measurements, or a smaller "
            "subsystem"
        )
        plain["advice"] = f"Nothing will work: {reason}."
        return
    # The forecast is not finer than this, and a lower degree leans less on mitigation.
    enough = 1.15 * min(row["shots"] for row in usable)
    best = next(row for row in usable if row["shots"] <= enough)
    best["recommended"] = True
    cost = f"{best['shots']:.1e} shots for an error of {error:g}"
    if best is plain:
        why = (
            "amplifying loses more to noise than it gains"
            if len(rows) > 1
            else "nothing needs amplifying"
        )
        best["advice"] = f"Plain post-selection (degree = 1) is best, at {cost}: {why}."
        return
    choice = "the degrees from delta" if best["asked"] is None else f"degree = {best['asked']}"
    best["advice"] = f"Recommended: {choice}, at {cost}."
    if not plain["problem"]:
        best["advice"] += (
            f" Post-selection needs {plain['shots'] / best['shots']:.1f} times as many"
        )
        quicker = plain["seconds"] < best["seconds"]
        best["advice"] += ", but by Cirq's estimate less processor time." if quicker else "."
