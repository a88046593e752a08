"""The ways to run an experiment, and the one to take."""

from collections.abc import Iterator
from dataclasses import replace

from mipt_qsvt import protocols
from mipt_qsvt.errors import InputError
from mipt_qsvt.planning.counts import cost
from mipt_qsvt.planning.forecast import MOST_SHOTS, Forecast, forecast, longest
from mipt_qsvt.protocols.compiled import CompiledTask
from mipt_qsvt.qsvt import fixed_point

DEFAULT_ERROR = 0.02


def degrees(task: CompiledTask, error: float, circuits: int | None) -> list[Forecast]:
    """A forecast for each degree that is worth trying, the lowest first."""
    if (amplified := task.at_degree(1).protocol.spending(task.hybrid).amplified) is None:
        return [forecast(task.at_degree(None), error, circuits)]
    own, found = task.design.amplification.degree, dict[tuple[int, ...], Forecast]()
    ladder = list(_ladder(min(amplified.thresholds, default=1), task.design.amplification.delta))
    ladder = ladder if task.target else [1]  # without noise, the degrees from delta are the best
    for asked in [*ladder, None, *([own] if isinstance(own, int) else [])]:
        # Beyond the first degree that is too long or has no signal, all are.
        hopeless = found and list(found.values())[-1].problem not in ("", "too many shots")
        if asked in ladder[2:] and asked != own and hopeless:
            continue
        try:
            each = cluster_degrees(trial := task.at_degree(asked))
        except InputError:  # a degree beyond any device
            continue
        if each not in found:
            found[each] = forecast(trial, error, circuits)
    return [found[each] for each in sorted(found, key=lambda each: max(each, default=1))]


def cluster_degrees(task: CompiledTask) -> tuple[int, ...]:
    amplified = task.protocol.spending(task.hybrid).amplified
    return tuple(a.degree for a in amplified.program.alternations) if amplified else ()


def best(options: list[Forecast]) -> Forecast | None:
    """The first, and so the simplest, within 15% of the cheapest: the forecast is no finer."""
    costs = [(one.cost, one) for one in options if not one.problem]
    least = min((price for price, _ in costs), default=0)
    return next((one for price, one in costs if price <= 1.15 * least), None)


def chosen(task: CompiledTask, error: float, circuits: int | None) -> Forecast:
    """Under "auto" the cheapest protocol, and with the degree left open the cheapest degree."""
    design, options = task.design, list[Forecast]()
    open_ = design.amplification.degree == "auto" or (
        design.amplification.degree is None and task.target
    )
    for rival in rivals(task) if design.protocol.name == "auto" else [task]:
        if (first := best(options)) and _cannot_beat(first):
            break
        if first and options[1:] and first is options[0] and _far_behind(options[1:], first):
            break  # a second copy doubles the gates and squares the flag rate
        if options and options[0].problem == "too noisy" and options[0].shots <= MOST_SHOTS:
            break  # the others only add gates
        options += (
            degrees(rival, error, circuits) if open_ else [forecast(_fixed(rival), error, circuits)]
        )
    # What is merely too noisy or too long still runs, with a warning.
    found = best(options) or next(
        (one for one in options if one.counts and one.shots <= MOST_SHOTS), None
    )
    if found is None:
        raise InputError(why_nothing(options[0]))
    return found


def rivals(task: CompiledTask) -> list[CompiledTask]:
    found = (replace(task, design=design) for design in protocols.rivals(task.design))
    return [
        replace(one, design=one.design.changed(**one.protocol.facts(one.hybrid))) for one in found
    ]


def why_nothing(plain: Forecast) -> str:
    if plain.remedy or plain.compiled is None:
        reason = plain.remedy or "it needs too many shots"
    elif plain.problem == "too many shots":
        reason = (
            f"post-selection needs {plain.shots:.1e} shots, and no degree that keeps a signal "
            f"brings that below {MOST_SHOTS:.0e}. Use fewer measurements, or a smaller subsystem"
        )
    else:
        reason = (
            f"even post-selection is {plain.problem}: it takes {longest(plain.task) / 1000:.1f} "
            f"microseconds, at fidelity {plain.fidelity:.2g}. Use fewer qubits or less depth"
        )
    return f"Nothing will work: {reason}."


def _fixed(task: CompiledTask) -> CompiledTask:
    return task.at_degree(None) if task.design.amplification.degree == "auto" else task


def _cannot_beat(pooled: Forecast) -> bool:
    """Spares compiling the others: for each record they pay for a circuit thrice as deep."""
    if pooled.model is None or pooled.counts is None or pooled.model.chosen > 1:
        return False
    model = replace(pooled.model, prices=list(pooled.model.prices[-1:]) * len(pooled.model.prices))
    points = min(8, int(model.pooled)) * min(10, pooled.counts.settings)
    draws = model.prices[0][0] if model.prices else 0
    return pooled.cost <= 1.15 * (cost(model, points, 0) + draws)


def _far_behind(options: list[Forecast], first: Forecast) -> bool:
    return all(one.problem or one.cost > 5 * first.cost for one in options)


def _ladder(threshold: float, delta: float) -> Iterator[int]:
    """Odd degrees up to the one that delta asks for, thinning out as they grow."""
    try:
        top = fixed_point.least_degree(threshold, delta)
    except InputError:
        top = fixed_point.MAX_DEGREE
    degree = 1
    while degree <= top:
        yield degree
        degree = max(degree + 2, int(1.25 * degree) | 1)
