"""What an experiment will cost to reach an error, without simulating it."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betaincinv

from mipt_qsvt.algorithms.amplify import Amplified
from mipt_qsvt.errors import InputError
from mipt_qsvt.planning.counts import Counts, Problem, cheapest, cost
from mipt_qsvt.protocols.compiled import CompiledTask
from mipt_qsvt.spec.observables import quantities
from mipt_qsvt.store.samples import MEASURE

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler.schedule import Schedule

MOST_SHOTS = 1e10  # about a week
CIRCUIT_SCATTER = 0.17  # of the purity in a family
_PER_CIRCUIT = 0.08  # the error of each circuit of a family: about half that scatter
_LEAST_FIDELITY = 0.25
_LEAST_SIGNAL = 0.6  # most errors of a wide plain circuit never reach the few qubits that are read
_MOST_COMPLETE = 5  # qubits; beyond, 3^n settings cost more than random bases do
_SETTINGS = sorted({round(1.5**i) for i in range(6, 29)})


@dataclass(frozen=True)
class Forecast:
    """For one circuit. `cost` is in processor seconds, or without a device in shots."""

    task: CompiledTask
    problem: str = ""
    remedy: str = ""
    compiled: "Schedule | None" = None
    fidelity: float = math.nan
    model: Problem | None = None
    counts: Counts | None = None
    draws: int = 0
    overhead: float = 0.0  # of the draws

    @property
    def cost(self) -> float:
        return self.counts.cost + self.overhead if self.counts else math.inf

    @property
    def shots(self) -> float:
        if self.model is None or self.counts is None:
            return math.nan
        points, levels = self.counts.records * self.counts.settings, len(self.model.prices)
        return points * self.counts.shots * (1 + (levels - 1) / 2) + self.draws

    def with_shots(self, shots: int) -> "Forecast":
        assert self.model is not None and self.counts is not None
        price = cost(self.model, self.counts.records * self.counts.settings, shots)
        return replace(self, counts=replace(self.counts, shots=shots, cost=price))


def forecast(task: CompiledTask, error: float, circuits: int | None) -> Forecast:
    """`circuits` is how many share the error; None if that number is still to be chosen."""
    design, spending = task.design, task.protocol.spending(task.hybrid)
    error = max(error, _PER_CIRCUIT) if circuits is None else error * math.sqrt(circuits)
    error /= 2 if circuits and circuits > 1 else 1  # the rest is for their scatter
    if design.needs_no_job:
        model = Problem(0, "pauli", 1, 1, 1, 1, ())
        return Forecast(task, fidelity=1, model=model, counts=Counts(1, 1, 0, 0, 0))
    rates = _heralds(spending.amplified) if spending.amplified else []
    found, prices = Forecast(task, fidelity=1), [[0.0, 0.0, 1.0]]
    flag_rate, signal = math.prod(rate for rate, *_ in rates) ** spending.copies, 1.0
    if task.target is not None:
        try:
            found, flag_rate = _on_device(task, rates * spending.copies)
        except InputError as refusal:
            return Forecast(task, getattr(refusal, "problem", "too long"), str(refusal))
        signal = found.fidelity if design.folded else found.fidelity**2
        if not spending.amplified:
            signal = max(signal, _LEAST_SIGNAL)
        prices = [_prices(task, fold) for fold in sorted({1, task.protocol.most_fold})]
    readout, settings = _bases(task, spending.pauli, alone=circuits == 1)
    sizes = (2.0 ** min(bits, 200) for bits in (spending.pooled, spending.chosen))
    model = Problem(design.read, readout, next(sizes), next(sizes), flag_rate, signal, prices)
    given = {k: getattr(design.sampling, k) for k in ("records", "shots") if k not in design.chosen}
    counts = cheapest(model, error, settings, given.get("shots"), given.get("records"))
    draws = bool(spending.chosen) * given.get("records", min(10**6, math.ceil(2 / error**2)))
    overhead = cost(replace(model, prices=prices[:1]), 1, draws) if draws else 0
    found = replace(found, model=model, counts=counts, draws=draws, overhead=overhead)
    too_many = found.shots > MOST_SHOTS and not found.problem
    return replace(found, problem="too many shots") if too_many else found


def problem_of(task: CompiledTask) -> str:
    """Why the task's jobs are unlikely to work on its device, or nothing."""
    from mipt_qsvt.hardware.chip import MAX_NANOSECONDS

    spending = task.protocol.spending(task.hybrid)
    found, _ = _on_device(
        task, _heralds(spending.amplified) * spending.copies if spending.amplified else []
    )
    if found.problem == "too long":
        return (
            f"takes {longest(task) / 1000:.0f} microseconds, and a circuit should take at most "
            f"{MAX_NANOSECONDS / 1000:.0f}: lower the degree"
        )
    noisy = found.problem and not task.design.inputs
    return (
        f"is too noisy, with a predicted fidelity of {found.fidelity:.2f}: see `plan`"
        if noisy
        else ""
    )


def longest(task: CompiledTask) -> float:
    """The nanoseconds of its longest circuit."""
    compiled = task.circuit(MEASURE, 1, task.protocol.most_fold)[1].compiled
    return compiled.nanoseconds if compiled else 0


def _on_device(task: CompiledTask, rates: list[tuple[float, int, int]]) -> tuple[Forecast, float]:
    """With the flag rate."""
    from mipt_qsvt.hardware import error_budget
    from mipt_qsvt.hardware.chip import MAX_NANOSECONDS

    prepared, template = task.main
    assert template.compiled is not None
    # Plain gates between blocks count as alternations too, and are never amplified.
    heralds = iter(error_budget.Herald(*rate) for rate in rates)
    lined_up = [next(heralds, None) if a.heralded else None for a in prepared.program.alternations]
    flag_rate, fidelity = error_budget.predict(
        template.compiled, prepared.program, lined_up, len(prepared.qubits), task.design.noise_scale
    )
    floor = 2.0 ** -len(prepared.qubits)  # even a random state has this fidelity
    noisy = fidelity < max(_LEAST_FIDELITY, floor + 0.1 * (1 - floor))
    problem = "too long" if longest(task) > MAX_NANOSECONDS else "too noisy" * noisy
    return Forecast(
        task, problem, "", template.compiled, fidelity
    ), flag_rate if prepared.flagged else 1


def _prices(task: CompiledTask, fold: int) -> list[float]:
    circuit = task.circuit(MEASURE, 1, fold)[1].circuit
    short, long, sampled = (task.seconds(circuit, *size) for size in ((10, 0), (20, 0), (10, 1000)))
    return [2 * short - long, (long - short) / 10, (sampled - short) / 10_000]


def _bases(task: CompiledTask, pauli: bool, *, alone: bool) -> tuple[str, list[int]]:
    """The kind of readout, and the numbers of settings to choose from."""
    design, complete = task.design, 3**task.design.read
    given = [] if "settings" in design.chosen else [design.sampling.settings]
    if not task.main[0].in_bases:
        return "bell", given or [10]  # batches, for the error bar
    only_purities = all(q.is_purity for q in quantities(task.protocol.as_read()))
    if (bases := design.sampling.bases) is None:
        subset = not alone and only_purities and design.read <= 6
        enough = only_purities or not given or given[0] >= complete
        suits = (
            pauli
            and design.read
            and design.chosen
            and enough
            and (design.read <= _MOST_COMPLETE or subset)
        )
        bases = "pauli" if suits else "random"
    if bases == "random":
        return bases, given or _SETTINGS
    sizes = given or ([complete] if alone or not only_purities else [9, 27, 81, complete])
    return bases, sorted({min(complete, size) for size in sizes})


def _heralds(prepared: Amplified) -> list[tuple[float, int, int]]:
    """Each cluster's flag rate over the records that are likely to be drawn, and its sizes.

    A record's probability is taken to scatter around 2^-k as Beta(2, 2(2^k - 1)), which is typical
    of shallow random circuits. Drawing favours the likely ones, and turns the first 2 into a 3.
    """
    found, quantiles = [], (np.arange(16) + 0.5) / 16
    for number, cluster in enumerate(prepared.clusters):
        ends = [prepared.wiring.segments[i].end for i in cluster.segments]
        k = min(200, len(ends) - ends.count(None))
        chances = betaincinv(3, 2 * (2.0 ** min(k, 30) - 1), quantiles) * 2.0 ** min(0, 30 - k)
        chances = [prepared.flag_probability(number, p) for p in chances]
        found.append((max(float(np.mean(chances)), 2.0**-k), k, ends.count(None)))
    return found
