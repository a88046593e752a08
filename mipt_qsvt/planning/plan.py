"""What each way to run an experiment would cost, and which is the cheapest."""

import json
import math
from contextlib import suppress
from dataclasses import replace
from statistics import fmean
from typing import TYPE_CHECKING, Any

import pandas as pd

from mipt_qsvt import protocols
from mipt_qsvt.errors import InputError, probability, whole_number
from mipt_qsvt.experiment import combinations
from mipt_qsvt.experiment.compiled import CompiledTask
from mipt_qsvt.planning import choice, settle
from mipt_qsvt.planning.counts import cost
from mipt_qsvt.planning.facts import first_tasks, under
from mipt_qsvt.planning.forecast import Forecast, circuit_scatter, forecast
from mipt_qsvt.planning.targets import target_of
from mipt_qsvt.spec.sections import CircuitSection, ProtocolSection, SamplingSection
from mipt_qsvt.spec.spec import Spec, SpecLike, load
from mipt_qsvt.spec.tasks import PILOT_CIRCUITS, tasks, with_sources
from mipt_qsvt.status import counted
from mipt_qsvt.store.samples import MEASURE

if TYPE_CHECKING:
    from mipt_qsvt.hardware.chip import CalibrationLike, DeviceLike

_COLUMNS = ["task", "protocol", "readout", "degree", "degrees", "largest_group", "qubits"]
_COLUMNS += ["gate", "two_qubit_gates"]
_COLUMNS += ["depth", "microseconds", "limit_microseconds", "fidelity", "flag_rate", "circuits"]
_COLUMNS += ["records", "settings", "shots", "seconds", "problem", "recommended", "advice", "spec"]


def plan(
    spec: SpecLike,
    device: "DeviceLike | None",
    *,
    calibration: "CalibrationLike" = None,
    error: float = choice.DEFAULT_ERROR,
    circuits: int = 1,
    layout: bool = False,
) -> pd.DataFrame:
    """One row per circuit and way to run it, each sized to reach the error.

    It recommends what "auto" would run, as the protocol and the degree. No state is simulated. The
    columns are described in docs/choosing.md.

    Args:
        spec: A TOML file, or the same content as a dict.
        device: As for `compile_for`. With None there is no noise, and shots are counted.
        calibration: As for `compile_for`.
        error: The standard error to budget for, unless the spec has its own.
        circuits: The most circuits to show at each parameter point. They are typical of its first
            16, and the shots and seconds are those of the whole family.
        layout: Whether to add a column that draws each row's qubits on the chip.
    """
    error = probability("error", error, zero=False, one=False)
    given, base = load(spec)
    if given.sampling.error is None:  # its counts were not meant for this error
        sampling = SamplingSection(
            **given.sampling.model_dump(include={"bases", "max_seconds"}), error=max(error, 1e-4)
        )
        keys = given.circuit.model_fields_set - {"realizations"}
        circuit = CircuitSection(**{key: getattr(given.circuit, key) for key in keys})
        given = given.changed(sampling=sampling, circuit=circuit)
    target = None if device is None else target_of(given, device, calibration)
    rows: list[dict[str, Any]] = []
    most, family = whole_number("circuits", circuits, 1), list[CompiledTask]()
    sample = max(most, PILOT_CIRCUITS)
    count = sum(task.realization < sample for task in tasks(given))
    for task in counted("Planning", first_tasks(given, base, sample, target), count):
        family.append(task)
        if len(family) == min(task.design.family_size or PILOT_CIRCUITS, sample):
            for one in (shown := _typical(family, most)):
                rows += (r | {"share": 1 / len(shown)} for r in _rows(given, one, family, layout))
            family = []
    _mention_cap(given, rows)
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "layout"] if layout else _COLUMNS)
    return table.astype(
        dict.fromkeys(("largest_group", "qubits", "two_qubit_gates", "depth"), "Int64")
    )


def _mention_cap(spec: Spec, rows: list[dict[str, Any]]) -> None:
    """The cap is for all points together, and an error falls with the root of the seconds."""
    best = [row for row in rows if row["recommended"] and "seconds" in row]
    total, cap = sum(row["seconds"] * row["share"] for row in best), spec.sampling.max_seconds
    if cap and spec.sampling.error and total > cap:
        reached = spec.sampling.error * math.sqrt(total / cap)
        for row in best:
            row["advice"] += (
                f" But the whole run would take about {total:,.0f} seconds, and max_seconds is "
                f"{cap:,g}. That buys an error of about {reached:.2g}."
            )


def _typical(family: list[CompiledTask], most: int) -> list[CompiledTask]:
    """Evenly spread over the sizes of their windows. One that needs no job would say nothing."""
    some = [
        task for task in family if not task.design.facts.needs_no_job or most >= len(family)
    ] or family
    ranked = sorted(
        some, key=lambda task: len(task.design.facts.entries or ()) + task.design.facts.read
    )
    picked = {id(ranked[(2 * i + 1) * len(ranked) // (2 * most)]) for i in range(most)}
    return [task for task in family if id(task) in picked]


def _for_family(found: Forecast, family: list[CompiledTask], error: float) -> Forecast:
    """A few circuits can carry most of the cost, so the others count too, without compiling."""
    design, each = found.task.design, dict[str, Forecast]()
    for task in family if family[1:] and found.counts else ():
        way = under(task, protocol=design.protocol, amplification=design.amplification)
        with suppress(InputError):  # a degree beyond any device
            each[way.design.task] = forecast(way, error, design.family_size, lower_bound=True)
    if design.task not in each or not (own := each[design.task].cost):
        return found
    most = max((one.counts.shots for one in each.values() if one.counts), default=0)
    return replace(found, in_family=fmean(one.cost for one in each.values()) / own, most=most)


def _options(task: CompiledTask, error: float) -> tuple[list[Forecast], Forecast | None]:
    """The ways to show, and the one that "auto" takes for both the protocol and the degree.

    Beside those that "auto" weighs, they are each degree of the spec's own protocol and readout,
    and of each other one the simplest way and the most promising.
    """
    design, circuits = task.design, task.design.family_size
    protocol = design.protocol if design.protocol.name == "auto" else ProtocolSection(name="auto")
    auto = under(task, protocol=protocol, amplification={"degree": "auto"})
    weighed = choice.contenders(auto, error, circuits) if choice.rivals(auto) else []
    ways = {str(way.protocol): way for way in choice.rivals(task)}
    ways.setdefault(str(task.protocol), task)  # if "auto" never chooses that
    with suppress(InputError):
        simulating = under(task, protocol=ProtocolSection(name=protocols.SIMULATING))
        combinations.check(simulating.design, design.facts.size)
        ways.setdefault(str(simulating.protocol), simulating)
    shown = list[Forecast]()
    for name, way in ways.items():
        found = [one for one in weighed if str(one.task.protocol) == name]
        degrees, groups = choice.by_degree(way), choice.in_small_groups(way)
        if name == str(task.protocol):
            found += _until_hopeless(degrees, design.amplification.degree, error)
            found += choice.promising(groups, error, circuits, math.inf, layouts=1)
        found = found or choice.search(degrees + groups, error, circuits, layouts=1)
        distinct = {_rank(one.task): one for one in reversed(found)}
        shown += (distinct[rank] for rank in sorted(distinct))
    allowed = _allowed(shown, task)
    if task.protocol.simulates:
        return shown, choice.best(allowed)
    return shown, (weighed and choice.best(weighed)) or choice.best(allowed)


def _allowed(options: list[Forecast], task: CompiledTask) -> list[Forecast]:
    """What leans on a simulation is recommended only to those who have asked for it."""
    return [one for one in options if task.protocol.simulates or not one.task.protocol.simulates]


def _saving(rows: list[dict[str, Any]], unit: str, to_beat: float) -> str:
    for row in rows:
        if row["protocol"] == protocols.SIMULATING and row.get(unit, math.inf) < 0.8 * to_beat:
            return (
                f' If a simulation of the circuit may enter the result, name = "{row["protocol"]}" '
                f"takes about {row[unit]:,.0f} {unit}."
            )
    return ""


def _beyond_limit(found: Forecast) -> str:
    """A run that is cut to the limit costs less than its forecast, and gives less."""
    needed = max(found.most, found.counts.shots if found.counts else 0)
    if needed <= 2 * (limit := found.task.design.most_shots):
        return ""
    return (
        f" But that takes up to {needed:.0e} shots for a setting, and a run takes at most "
        f"{limit:,}. So expect a larger error or bias_bound, or measure less often."
    )


def _until_hopeless(degrees: list[CompiledTask], asked: object, error: float) -> list[Forecast]:
    """Beyond the first degree that is too long or has no signal, all are."""
    found = list[Forecast]()
    for way in degrees:
        hopeless = found[1:] and found[-1].problem not in ("", "too many shots")
        if not hopeless or way.design.amplification.degree in (asked, None):
            found.append(forecast(way, error, way.design.family_size))
    return found


def _rank(way: CompiledTask) -> tuple[int, int, tuple[int, ...]]:
    """The same for equal ways of one protocol, and lower for a simpler one."""
    degrees = choice.cluster_degrees(way)
    return way.design.amplification.largest_group or 0, max(degrees, default=1), degrees


def _rows(
    spec: Spec, task: CompiledTask, family: list[CompiledTask], layout: bool
) -> list[dict[str, Any]]:
    error, count = spec.sampling.error or 0, task.design.family_size
    options, best = _options(task, settle.MARGIN * error)
    options = [_for_family(one, family, settle.MARGIN * error) for one in options]
    enough = math.ceil((circuit_scatter(spec) / error) ** 2)
    count = count or max(PILOT_CIRCUITS, enough)
    name: dict[str, Any] = {"task": with_sources(spec, task.design.task)}
    rows = [name | _row(one, count, layout) for one in options]
    unit = "seconds" if task.target else "shots"
    if best is None:
        rows[0]["advice"] = choice.why_nothing(options[0]) + _saving(rows, unit, math.inf)
        return rows
    (row,) = (r for one, r in zip(options, rows, strict=True) if one.task is best.task)
    advice = (
        f"Cheapest: {_named(best)}, at about {row[unit]:,.0f} {unit} for an error of {error:g}."
    )
    asked = [
        r
        for one, r in zip(options, rows, strict=True)
        if str(one.task.protocol) == str(task.protocol)
    ]
    if spec.protocol.name != "auto" and not any(r is row for r in asked):
        usable = [r[unit] for r in asked if not r["problem"]]
        fate = (
            f"takes {min(usable) / max(row[unit], 1e-9):.1f} times that"
            if usable
            else "will not work"
        )
        advice += f" The spec asks for {task.design.protocol.name}, which {fate}."
    advice += _beyond_limit(next(one for one in options if one.task is best.task))
    advice += _saving(rows, unit, row[unit])
    thrifty = choice.best(_allowed(options, task))
    if thrifty and thrifty.task is not best.task and thrifty.in_family != 1:
        advice += (
            f" That is for this circuit: one way for the whole family would be {_named(thrifty)}, "
            'and name = "auto" chooses for each.'
        )
    if 1 < count < enough / 1.5:
        advice += (
            f" But no shots lower the scatter between circuits: {count} typically leave an error "
            f"of {circuit_scatter(spec) / math.sqrt(count):.2g}, and it takes about {enough}."
        )
    row |= {"recommended": True, "advice": advice, "spec": _to_paste(spec, best)}
    return rows


def _named(found: Forecast) -> str:
    degrees = " ".join(map(str, choice.cluster_degrees(found.task)))
    largest = found.task.design.amplification.largest_group
    groups = f", on groups of up to {largest} measurements" if largest else ""
    readout = found.model.readout if found.model else "random"
    how = "in Pauli bases" if readout == "pauli" else f"with {readout} readout"
    name = f"the {found.task.design.protocol.name} protocol {how}"
    return name + (f" at degree {degrees}{groups}" if degrees else "")


def _row(found: Forecast, circuits: int, layout: bool) -> dict[str, Any]:
    task, compiled, degrees = found.task, found.compiled, choice.cluster_degrees(found.task)
    row: dict[str, Any] = {
        "protocol": task.design.protocol.name,
        "readout": found.model.readout if found.model else task.design.protocol.readout,
        "degree": max(degrees, default=1),
        "degrees": " ".join(map(str, degrees)),
        "largest_group": task.design.amplification.largest_group if degrees else None,
        "problem": found.problem,
        "recommended": False,
        "advice": "",
        "spec": "",
    }
    if found.model and found.counts:
        row |= {
            "fidelity": found.fidelity,
            "flag_rate": found.model.flag_rate,
            "circuits": circuits,
        }
        row |= {"records": found.counts.records, "settings": found.counts.settings}
        row["shots"] = circuits * found.shots * found.in_family
        if task.target:
            calibration = cost(replace(found.model, prices=found.model.prices[:1]), 2, 2500)
            row["seconds"] = circuits * found.cost + calibration
    if compiled is not None:
        from mipt_qsvt.hardware.chip import MAX_NANOSECONDS
        from mipt_qsvt.hardware.chip_drawing import picture

        row |= {"qubits": len(compiled.layout.qubits), "gate": compiled.layout.entangler.name}
        row |= {"two_qubit_gates": compiled.gates, "depth": compiled.depth}
        row |= {
            "microseconds": compiled.nanoseconds / 1000,
            "limit_microseconds": MAX_NANOSECONDS / 1000,
        }
        row["layout"] = (
            picture(compiled, task.prepared(MEASURE, 1).program.outputs) if layout else ""
        )
    return row


def _to_paste(spec: Spec, best: Forecast) -> str:
    """The whole spec, with the cheapest way in it."""
    content = spec.model_dump(exclude_unset=True, exclude_none=True)
    design, lines = best.task.design, []
    if content["circuit"].get("circuits"):
        del content["circuit"]
        lines.append("# with [circuit] as it is")
    content["protocol"] = design.protocol.model_dump(include={"name", "readout"})
    amplification = content.pop("amplification", {})
    amplification.pop("degree", None)
    if choice.cluster_degrees(best.task) or design.inputs:
        chosen = {"degree", "split", "largest_group"}
        amplification |= design.amplification.model_dump(include=chosen, exclude_none=True)
        content["amplification"] = amplification
    lines += [f"seed = {content.pop('seed')}"] if "seed" in content else []
    for section, keys in content.items():
        lines += [
            f"[{section}]",
            *(f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in keys.items()),
        ]
    return "\n".join(lines)
