"""The ways to run an experiment, and the one search among them.

`plan`, the protocol "auto" and the degree "auto" differ only in the ways that they leave open, and
in the price: processor seconds, or shots.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import product

from mipt_qsvt import protocols
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment import combinations
from mipt_qsvt.experiment.compiled import CompiledTask
from mipt_qsvt.planning.facts import under
from mipt_qsvt.planning.forecast import MOST_SHOTS, Forecast, forecast, longest
from mipt_qsvt.qsvt import fixed_point
from mipt_qsvt.qsvt.options import NESTED
from mipt_qsvt.store.samples import MEASURE

DEFAULT_ERROR = 0.02
_MOST_LAYOUTS = 3  # each can take seconds
_GROUPS = (2, 3, 4, 6, 9, 14, 20)
_EXCESSES = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0, 14.0, 20.0)
_FEW = 20  # measurements, among which it is quick to find the degrees
_SAME = 1.15  # the forecast is no finer


def chosen(task: CompiledTask, error: float, circuits: int | None) -> Forecast:
    """Under "auto" the cheapest protocol, and with the degree left open the cheapest degree."""
    options = contenders(task, error, circuits)
    # What is merely too noisy or too long still runs, with a warning.
    possible = (one for one in options if not one.remedy and one.shots <= MOST_SHOTS)
    if (found := best(options) or next(possible, None)) is None:
        raise InputError(why_nothing(options[0]))
    return found


def contenders(task: CompiledTask, error: float, circuits: int | None) -> list[Forecast]:
    """The simplest way that the task leaves open, and each other one that could win."""
    degree, ways = task.design.amplification.degree, list[CompiledTask]()
    for rival in rivals(task) if task.design.protocol.name == "auto" else [task]:
        open_ = degree == "auto" or (degree is None and task.target)
        ways += by_degree(rival) + in_small_groups(rival) if open_ else [rival]
    return search(ways, error, circuits)


def search(
    ways: Sequence[CompiledTask], error: float, circuits: int | None, layouts: int = _MOST_LAYOUTS
) -> list[Forecast]:
    """The forecasts of the first way, which is the simplest, and of those that could beat it."""
    simplest = forecast(ways[0], error, circuits)
    return [simplest, *promising(ways[1:], error, circuits, simplest.cost, layouts)]


def promising(
    ways: Sequence[CompiledTask], error: float, circuits: int | None, to_beat: float, layouts: int
) -> list[Forecast]:
    """The forecasts of the ways that are worth compiling, in their order, from a few `layouts`.

    A lower bound omits the SWAP gates, and so favours the longest circuits. Each way that is
    compiled shows by what factor its noise was too low, and the rest are ranked with that.
    """

    @cache
    def bound(way: int, excess: float) -> float:
        return forecast(ways[way], error, circuits, lower_bound=True, excess=excess).price

    found, excess = dict[int, Forecast](), 1.0
    # Degrees often share a layout, and then cost next to nothing to try.
    while len({one.compiled.layout if one.compiled else i for i, one in found.items()}) < layouts:
        left = [i for i in range(len(ways)) if i not in found and _SAME * bound(i, 1.0) < to_beat]
        if not left:
            break
        *_, way = min((bound(i, excess), bound(i, 1.0), i) for i in left)
        found[way] = forecast(ways[way], error, circuits)
        to_beat = min(to_beat, price := found[way].price)
        excess = next((x for x in _EXCESSES if _SAME * bound(way, x) >= price), excess)
    return [found[way] for way in sorted(found)]


def best(options: Sequence[Forecast]) -> Forecast | None:
    """The first, and so the simplest, within 15% of the cheapest."""
    least = min(one.price for one in options)
    return next((one for one in options if one.price <= _SAME * least < math.inf), None)


def by_degree(task: CompiledTask) -> list[CompiledTask]:
    """At each degree that is worth trying, the lowest first."""
    if (amplified := task.at_degree(1).spending.amplified) is None:
        return [task.at_degree(None)]
    if _too_wide(task):
        return [task.at_degree(1)]
    options = task.design.amplification
    threshold = min((level.threshold for level in amplified.levels), default=1)
    # Without noise, the degrees from delta are the best.
    ladder = list(_ladder(threshold, options.delta)) if task.target else [1]
    if options.split == NESTED:  # whose outermost level needs far less
        top = max(next(iter(_distinct([task.at_degree(None)])), ()), default=math.inf)
        ladder = [degree for degree in ladder if degree <= max(5, top + 2)]
    asked = [*ladder, None, *([options.degree] if isinstance(options.degree, int) else [])]
    found = _distinct(map(task.at_degree, asked))
    return [found[each] for each in sorted(found, key=lambda each: max(each, default=1))]


def in_small_groups(task: CompiledTask) -> list[CompiledTask]:
    """Ways that amplify small groups and post-select the rest. Only noise makes them pay."""
    options = task.design.amplification
    if not task.target or options.split != NESTED or options.largest_group or _too_wide(task):
        return []
    amplified = task.at_degree(1).spending.amplified
    largest = max((x.cluster.measurements for x in amplified.levels), default=0) if amplified else 0
    ways = product((size for size in _GROUPS if size < largest), (3, 5, None))
    found = _distinct(task.at_degree(degree, largest_group=size) for size, degree in ways)
    return [trial for each, trial in found.items() if max(each) > 1]


def _too_wide(task: CompiledTask) -> bool:
    """At any degree. Finding the degrees of such a circuit can take minutes."""
    if task.target is None or task.design.facts.measurements < _FEW:
        return False
    return len(task.at_degree(1).prepared(MEASURE, 1).program.qubits) > len(task.target.chip.qubits)


def _distinct(trials: Iterable[CompiledTask]) -> dict[tuple[int, ...], CompiledTask]:
    """By the degrees of their levels."""
    found: dict[tuple[int, ...], CompiledTask] = {}
    for trial in trials:
        with suppress(InputError):  # a degree beyond any device
            found.setdefault(cluster_degrees(trial), trial)
    return found


def cluster_degrees(task: CompiledTask) -> tuple[int, ...]:
    """Of each cluster, followed by those of the levels within it."""
    amplified = task.spending.amplified
    return tuple(x.degree for level in amplified.levels for x in level.walk()) if amplified else ()


def rivals(task: CompiledTask) -> list[CompiledTask]:
    """The same experiment under each protocol that "auto" may choose, the simplest first."""
    asked, found = task.design.protocol, []
    fixed = "readout" in asked.model_fields_set and asked.name == "auto"
    for name, readout in protocols.AUTO:
        if not fixed or readout == asked.readout:
            with suppress(InputError):
                rival = under(task, protocol={"name": name, "readout": readout})
                combinations.check(rival.design, rival.design.facts.size)
                found.append(rival)
    return found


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
