"""What each degree would cost on a device, and whether any is worth running."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cirq
import cirq_google
import numpy as np
import pandas as pd
from scipy.special import betaincinv

from mipt_qsvt.algorithms.amplify import Amplified
from mipt_qsvt.errors import InputError, probability, whole_number
from mipt_qsvt.experiment.jobs import programs
from mipt_qsvt.experiment.jobs.devices import target_of
from mipt_qsvt.experiment.jobs.setup import Setup
from mipt_qsvt.experiment.specs import wanted
from mipt_qsvt.experiment.specs.sources import first_circuits
from mipt_qsvt.experiment.specs.spec import Spec, SpecLike, load
from mipt_qsvt.hardware import budget
from mipt_qsvt.hardware.chip import MAX_NANOSECONDS, CalibrationLike, DeviceLike
from mipt_qsvt.hardware.compiler import compile_program
from mipt_qsvt.hardware.layout import DoesNotFit
from mipt_qsvt.hardware.picture import picture
from mipt_qsvt.hardware.schedule import Schedule
from mipt_qsvt.qsvt import fixed_point

DEFAULT_ERROR = 0.02
_LEAST_FIDELITY = 0.25
_MOST_SHOTS = 1e10  # about a week
_COLUMNS = ["task", "degree", "degrees", "qubits", "gate", "two_qubit_gates", "depth"]
_COLUMNS += ["microseconds", "limit_microseconds", "fidelity", "flag_rate", "settings", "shots"]
_COLUMNS += ["seconds", "problem", "recommended", "advice"]


def plan(
    spec: SpecLike,
    device: DeviceLike,
    *,
    calibration: CalibrationLike = None,
    error: float = DEFAULT_ERROR,
    circuits: int = 1,
    layout: bool = False,
) -> pd.DataFrame:
    """One row per circuit and useful degree, from the compiled circuit and the calibration.

    No state is simulated. The columns are described in docs/hardware.md.

    Args:
        spec: A TOML file, or the same content as a dict.
        device: As for `compile_for`.
        calibration: As for `compile_for`.
        error: The standard error of the purity to budget shots for.
        circuits: The most circuits to plan at each parameter point.
        layout: Whether to add a column that draws each row's qubits on the chip.
    """
    error = probability("error", error, zero=False, one=False)
    experiment, base = load(spec)
    if not _is_plain(experiment):
        raise InputError(
            "plan forecasts the two_stage protocol with random readout on a pure state. For other "
            "experiments, rehearse with a virtual backend"
        )
    target, rows = target_of(experiment, device, calibration), []
    for task, hybrid in first_circuits(experiment, base, whole_number("circuits", circuits, 1)):
        rows += options(Setup(experiment, task, hybrid, target), error, layout)
    table = pd.DataFrame(rows, columns=_COLUMNS + ["layout"] * layout)
    return table.astype(dict.fromkeys(("qubits", "two_qubit_gates", "depth"), "Int64"))


def problem_of(setup: Setup) -> str:
    """Why the task's jobs are unlikely to work, or nothing."""
    assert setup.target is not None
    program = programs.reading(setup.spec, setup.hybrid).program
    compiled = setup.preparation()[0].compiled
    assert compiled is not None
    if compiled.nanoseconds > MAX_NANOSECONDS:
        return (
            f"takes {compiled.nanoseconds / 1000:.0f} microseconds, and a circuit should take at "
            f"most {MAX_NANOSECONDS / 1000:.0f}: lower the degree"
        )
    if _is_plain(setup.spec):
        data = len(programs.data_qubits(setup.hybrid))
        if (
            fidelity := budget.predict(compiled, program, heralds(setup.amplified()), data)[1]
        ) < _LEAST_FIDELITY:
            return f"is too noisy, with a predicted fidelity of {fidelity:.2f}: see `plan`"
    return ""


def _is_plain(spec: Spec) -> bool:
    return (spec.protocol.name, spec.protocol.readout, spec.inputs) == ("two_stage", "random", ())


def recommended_degree(setup: Setup) -> int | None:
    """None stands for each cluster's own degree, from delta."""
    rows = options(setup, DEFAULT_ERROR)
    for row in rows:
        if row["recommended"]:
            return row["asked"]
    raise InputError(f'degree = "auto": {rows[0]["advice"]}')


def options(setup: Setup, error: float, layout: bool = False) -> list[dict[str, Any]]:
    rows: dict[tuple[int, ...], dict[str, Any]] = {}
    own = setup.spec.amplification.degree
    ladder = list(_ladder(setup))
    for asked in [*ladder, None, *([own] if isinstance(own, int) else [])]:
        # Beyond the first degree that is too long or has no signal, all are.
        if asked in ladder[2:] and asked != own and list(rows.values())[-1]["hopeless"]:
            continue
        trial = replace(setup, spec=setup.spec.with_degree(asked))
        try:
            prepared = trial.amplified()
        except InputError:  # a degree beyond any device
            continue
        degrees = tuple(alternation.degree for alternation in prepared.program.alternations)
        if degrees not in rows:
            rows[degrees] = {
                "task": setup.task.name,
                "asked": asked,
                "degree": max(degrees, default=1),
                "degrees": " ".join(map(str, degrees)),
                "recommended": False,
                "advice": "",
                **_forecast(trial, prepared, error, layout),
            }
    found = sorted(rows.values(), key=lambda row: (row["degree"], row["asked"] is not None))
    _advise(found, error)
    return found


def _ladder(setup: Setup) -> Iterator[int]:
    """Odd degrees up to the one that delta asks for, thinning out as they grow."""
    thresholds = replace(setup, spec=setup.spec.with_degree(1)).amplified().thresholds
    try:
        top = fixed_point.least_degree(min(thresholds, default=1), setup.spec.amplification.delta)
    except InputError:
        top = fixed_point.MAX_DEGREE
    degree = 1
    while degree <= top:
        yield degree
        degree = max(degree + 2, int(1.25 * degree) | 1)


def _forecast(setup: Setup, prepared: Amplified, error: float, layout: bool) -> dict[str, Any]:
    assert setup.target is not None
    try:
        compiled = compile_program(prepared.program, setup.target)
    except DoesNotFit as refusal:
        return {"problem": refusal.problem, "hopeless": True, "remedy": str(refusal)}
    data = programs.data_qubits(setup.whole)
    flag_rate, fidelity = budget.predict(compiled, prepared.program, heralds(prepared), len(data))
    measured = wanted.quantities(wanted.observables(setup.spec, len(setup.hybrid.qubits)))
    read = max(len(set(data) & set(quantity.qubits)) for quantity in measured)
    settings, flagged = _sampling(read, fidelity, error)
    each = flagged / max(flag_rate, 1e-100)
    problem = ""
    if compiled.nanoseconds > MAX_NANOSECONDS:
        problem = "too long"
    elif fidelity < _LEAST_FIDELITY:
        problem = "too noisy"
    hopeless = bool(problem)
    if not problem and settings * each > _MOST_SHOTS:
        problem = "too many shots"
    return {
        "qubits": len(compiled.layout.qubits),
        "gate": compiled.layout.entangler.name,
        "two_qubit_gates": compiled.gates,
        "depth": len(compiled.pairs),
        "microseconds": compiled.nanoseconds / 1000,
        "limit_microseconds": MAX_NANOSECONDS / 1000,
        "fidelity": fidelity,
        "flag_rate": flag_rate,
        "settings": settings,
        "shots": settings * each,
        "seconds": _seconds(compiled, settings, each),
        "problem": problem,
        "hopeless": hopeless,
        "layout": picture(compiled, prepared.program.outputs) if layout else "",
    }


def heralds(prepared: Amplified) -> list[budget.Herald]:
    """Each cluster's flag rate, averaged over the records that round 1 is likely to draw.

    A record's probability is taken to scatter around 2^-k as Beta(2, 2(2^k - 1)), which is typical
    of shallow random circuits. Drawing favours the likely ones, and turns the first 2 into a 3.
    """
    found, quantiles = [], (np.arange(16) + 0.5) / 16
    for number, cluster in enumerate(prepared.clusters):
        ends = [prepared.wiring.segments[i].end for i in cluster.segments]
        k = min(200, len(ends) - ends.count(None))
        chances = betaincinv(3, 2 * (2.0 ** min(k, 30) - 1), quantiles) * 2.0 ** min(0, 30 - k)
        chances = [prepared.flag_probability(number, p) for p in chances]
        found.append(budget.Herald(max(float(np.mean(chances)), 2.0**-k), k, ends.count(None)))
    return found


def _sampling(qubits: int, fidelity: float, error: float) -> tuple[float, float]:
    """The settings, and flagged shots in each, that reach `error` with the fewest shots.

    With M shots, one setting's variance is u + a/M + b/M^2 for a pure product state, the worst
    case. Mitigation divides the estimate by the fidelity squared, and with it the shot noise.
    """
    qubits, gain = max(1, qubits), max(fidelity, 1e-20) ** -4
    u, a, b = 1.2**qubits - 1, 4 * (1.5**qubits - 1.2**qubits) * gain, 2 * 3.0**qubits * gain
    shots = math.sqrt(b / u)
    return float(math.ceil((u + a / shots + b / shots**2) / error**2)), shots


def _seconds(compiled: Schedule, settings: float, shots: float) -> float:
    """Cirq's estimate for a job of 100 settings, scaled. It looks only at width and length."""
    first = cirq.Moment(cirq.I.on_each(compiled.layout.qubits.values()))
    shape = cirq.Circuit.from_moments(*[first] * compiled.length)
    job = cirq_google.engine.estimate_run_sweep_time(
        shape, cirq.Linspace("x", 0, 1, 100), math.ceil(shots)
    )
    return job * settings / 100


def _advise(rows: list[dict[str, Any]], error: float) -> None:
    plain, usable = rows[0], [row for row in rows if not row["problem"]]
    if not usable:
        reason = plain.get("remedy") or (
            f"even post-selection is {plain['problem']}: it takes {plain['microseconds']:.1f} of "
            f"{plain['limit_microseconds']:.0f} microseconds, at fidelity {plain['fidelity']:.2g}. "
            "Use fewer qubits or less depth"
            if plain["hopeless"]
            else f"post-selection needs {plain['shots']:.1e} shots, and no degree that keeps a "
            f"signal brings that below {_MOST_SHOTS:.0e}. Use fewer measurements, or a smaller "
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
