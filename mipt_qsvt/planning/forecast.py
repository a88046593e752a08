"""What an experiment will cost to reach an error, without simulating it."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mipt_qsvt import mitigations
from mipt_qsvt.analysis import pauli, von_neumann
from mipt_qsvt.analysis.observables import VON_NEUMANN, Quantity, quantities
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.combinations import as_read
from mipt_qsvt.experiment.compiled import CompiledTask
from mipt_qsvt.planning.counts import Counts, Problem, cheapest, cost, pooled_shots
from mipt_qsvt.protocols import Spending
from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.spec.values import REFERENCE
from mipt_qsvt.store.samples import MEASURE

if TYPE_CHECKING:
    from mipt_qsvt.hardware.compiler.outline import Outline
    from mipt_qsvt.hardware.error_budget import Herald

MOST_SHOTS = 1e10  # about a week
# Of the purity in a family; and of a reference's, if the count of measurements is fixed.
_CIRCUIT_SCATTER, _FIXED_SCATTER = 0.17, 0.07
_PER_CIRCUIT = 0.08  # the error of each circuit of a family: about half that scatter
_PER_CHEAP_CIRCUIT = 0.03  # whose shots cost little beside its jobs
_LEAST_FIDELITY = 0.25
_LEAST_SIGNAL = 0.6  # most errors of a wide plain circuit never reach the few qubits that are read
_COLLISION_BITS = 0.85  # -log2(sum p^2) for each measurement, in random circuits
_MOST_COMPLETE = 5  # qubits; beyond, 3^n settings cost more than random bases do
_SETTINGS = sorted({round(1.5**i) for i in range(6, 29)})


@dataclass(frozen=True)
class Forecast:
    """For one circuit. `cost` is in processor seconds, or without a device in shots."""

    task: CompiledTask
    problem: str = ""
    remedy: str = ""
    compiled: "Outline | None" = None
    fidelity: float = math.nan
    model: Problem | None = None
    counts: Counts | None = None
    draws: int = 0
    overhead: float = 0.0  # of the draws
    in_family: float = 1.0  # the mean cost of its family's circuits, over its own
    most: int = 0  # the most shots that one of them needs for a setting

    @property
    def cost(self) -> float:
        return (self.counts.cost + self.overhead) * self.in_family if self.counts else math.inf

    @property
    def price(self) -> float:
        """Its cost, if it can work."""
        return math.inf if self.problem else self.cost

    @property
    def shots(self) -> float:
        if self.model is None or self.counts is None:
            return math.nan
        points = self.counts.records * self.counts.settings
        return points * self.counts.shots * sum(self.model.shares) + self.draws

    def with_shots(self, shots: int) -> "Forecast":
        assert self.model is not None and self.counts is not None
        price = cost(self.model, self.counts.records * self.counts.settings, shots)
        return replace(self, counts=replace(self.counts, shots=shots, cost=price))


def forecast(
    task: CompiledTask,
    error: float,
    circuits: int | None,
    *,
    lower_bound: bool = False,
    excess: float = 1,
) -> Forecast:
    """`circuits` is how many share the error; None if that number is still to be chosen.

    With `lower_bound=True` nothing is compiled, so the cost omits SWAP gates. `excess` then
    multiplies the noise.
    """
    design, spending = task.design, task.spending
    each = _PER_CHEAP_CIRCUIT if task.protocol.simulates or design.collides else _PER_CIRCUIT
    error = max(error, each) if circuits is None else error * math.sqrt(circuits)
    error /= 2 if circuits and circuits > 1 else 1  # the rest is for their scatter
    if design.facts.needs_no_job:
        model = Problem(0, "pauli", 1, 1, 1, 1, ())
        return Forecast(task, fidelity=1, model=model, counts=Counts(1, 1, 0, 0, 0))
    heralds = spending.amplified.heralds() * spending.copies if spending.amplified else []
    found, prices = Forecast(task, fidelity=1), [[0.0, 0.0, 1.0]]
    flag_rate, signal = math.prod(rate for _, rate in heralds), 1.0
    if task.target is not None:
        try:
            found, flag_rate, (width, layers) = (
                _at_best(task, spending, excess) if lower_bound else _on_device(task, spending)
            )
        except InputError as refusal:
            return Forecast(task, getattr(refusal, "problem", "too long"), str(refusal))
        signal = found.fidelity if task.folds[1:] else found.fidelity**2
        if all(level.degree == 1 for level, _ in heralds):
            signal = max(signal, _LEAST_SIGNAL)
        prices = [task.prices(width, 2 * fold * layers + 2) for fold in task.folds]
    readout, settings = _bases(task, alone=circuits == 1)
    sizes = (2.0 ** min(bits, 200) for bits in (spending.pooled, spending.chosen))
    wanted = _wanted(task)
    largest = min(design.facts.read, max(len(quantity.qubits) for quantity in wanted))
    model = Problem(largest, readout, next(sizes), next(sizes), flag_rate, signal, prices)
    shares = [mitigations.of(design).shots(1000, fold) / 1000 for fold in task.folds]
    model = replace(model, shares=shares, linear=task.protocol.simulates)
    if readout == "pauli" and all(quantity.is_purity for quantity in wanted):
        model = replace(model, pooled_shots=pooled_shots(design.sampling.error or error))
    if design.collides and (model.linear or all(quantity.by_pairs for quantity in wanted)):
        records = model.pooled**_COLLISION_BITS
        model = replace(model, pooled=records, linear=False, pooled_shots=0)
    if any(quantity.kind == VON_NEUMANN for quantity in wanted):  # its bias does not average out
        model = replace(
            model, each_record=von_neumann.shots_needed(largest, design.sampling.error or error)
        )
    given = {
        k: getattr(design.budget, k) for k in ("records", "shots") if k not in design.budget.free
    }
    counts = cheapest(model, error, settings, given.get("shots"), given.get("records"))
    draws = bool(spending.chosen) * given.get("records", min(10**6, math.ceil(2 / error**2)))
    overhead = cost(replace(model, prices=prices[:1]), 1, draws) if draws else 0
    found = replace(found, model=model, counts=counts, draws=draws, overhead=overhead)
    too_many = found.shots > MOST_SHOTS and not found.problem
    return replace(found, problem="too many shots") if too_many else found


def circuit_scatter(spec: Spec) -> float:
    steady = spec.circuit.fixed_count and spec.observable.subsystem == REFERENCE
    return _FIXED_SCATTER if steady else _CIRCUIT_SCATTER


def _wanted(task: CompiledTask) -> list[Quantity]:
    return quantities(as_read(task.design))


def subset_will_do(task: CompiledTask) -> bool:
    """Of the Pauli settings. It does for purities that come from pairs of shots."""
    return not task.protocol.simulates and all(quantity.is_purity for quantity in _wanted(task))


def fidelity_of(task: CompiledTask) -> float:
    return _on_device(task, task.spending)[0].fidelity


def problem_of(task: CompiledTask, fidelity: float) -> str:
    """Why the task's jobs are unlikely to work on its device, or nothing."""
    from mipt_qsvt.hardware.chip import MAX_NANOSECONDS

    if longest(task) > MAX_NANOSECONDS:
        return (
            f"takes {longest(task) / 1000:.0f} microseconds, and a circuit should take at most "
            f"{MAX_NANOSECONDS / 1000:.0f}: lower the degree"
        )
    if _too_noisy(task, fidelity) and not task.design.inputs:
        return f"is too noisy, with a predicted fidelity of {fidelity:.2f}: see `plan`"
    return ""


def longest(task: CompiledTask) -> float:
    """The nanoseconds of its longest circuit."""
    compiled = task.circuit(MEASURE, 1, max(task.folds))[1].compiled
    return compiled.nanoseconds if compiled else 0


def _on_device(task: CompiledTask, spending: Spending) -> tuple[Forecast, float, tuple[int, int]]:
    """With the flag rate, and the circuit's qubits and two-qubit layers."""
    from mipt_qsvt.hardware import error_budget

    prepared, compiled = task.prepared(MEASURE, 1), task.outline()
    # Plain gates between blocks count as alternations too, and are never amplified.
    heralds = iter(_heralds(spending))
    lined_up = [next(heralds, None) if a.heralded else None for a in prepared.program.outermost]
    flag_rate, fidelity = error_budget.predict(
        compiled, lined_up, len(prepared.qubits), task.design.noise_scale
    )
    found = _judged(task, fidelity, compiled.depth, compiled.layer_nanoseconds)
    size = len(compiled.layout.qubits), compiled.depth
    return replace(found, compiled=compiled), flag_rate if prepared.flagged else 1, size


def _at_best(
    task: CompiledTask, spending: Spending, excess: float
) -> tuple[Forecast, float, tuple[int, int]]:
    from mipt_qsvt.hardware import error_budget

    assert task.target is not None
    chip, heralds = task.target.chip, _heralds(spending)
    flag_rate, fidelity = error_budget.at_best(chip, heralds, excess * task.design.noise_scale)
    # A reflection's tree keeps about a quarter of its qubits' worth of gates in a layer.
    layers = int(
        max((h.gates / max(1, (h.measurements + h.outputs) / 4) for h in heralds), default=0)
    )
    layer = chip.nanoseconds["turn"] + min(chip.nanoseconds[e.name] for e in chip.pairs)
    width = len(task.prepared(MEASURE, 1).program.qubits)
    return _judged(task, fidelity, layers, layer), flag_rate, (width, layers)


def _judged(task: CompiledTask, fidelity: float, layers: int, nanoseconds: float) -> Forecast:
    """`nanoseconds` are those of one two-qubit layer."""
    from mipt_qsvt.hardware.chip import MAX_MOMENTS, MAX_NANOSECONDS
    from mipt_qsvt.hardware.compiler.compile import too_long

    assert task.target is not None
    layers *= max(task.folds)
    remedy = too_long(2 * layers, task.target.chip, about=True) * (2 * layers > MAX_MOMENTS)
    noisy = "too noisy" * _too_noisy(task, fidelity)
    problem = "too long" if layers * nanoseconds > MAX_NANOSECONDS else noisy
    return Forecast(task, problem, remedy, fidelity=fidelity)


def _too_noisy(task: CompiledTask, fidelity: float) -> bool:
    floor = 2.0 ** -len(task.prepared(MEASURE, 1).qubits)  # even a random state has this fidelity
    return fidelity < max(_LEAST_FIDELITY, floor + 0.1 * (1 - floor))


def suits_pauli(task: CompiledTask, *, alone: bool = True) -> bool:
    """In a family, whose circuits' scatter hides it, a subset of the settings will do."""
    design = task.design
    subset = subset_will_do(task)
    budget, complete = design.budget, 3**design.facts.read
    enough = "settings" in budget.free or budget.settings >= min(
        complete, 9 if subset else complete
    )
    # Settings beyond the complete set become further shots.
    spare = 1 if "settings" in budget.free else max(1, budget.settings / complete)
    enough &= "shots" in budget.free or budget.shots * spare >= pauli.LEAST_SHOTS
    most = _MOST_COMPLETE + (subset and not alone)
    able = task.spending.pauli and 0 < design.facts.read <= most
    return able and enough


def _bases(task: CompiledTask, *, alone: bool) -> tuple[str, list[int]]:
    """The kind of readout, and the numbers of settings to choose from."""
    design, complete = task.design, 3**task.design.facts.read
    given = [] if "settings" in design.budget.free else [design.budget.settings]
    if not task.prepared(MEASURE, 1).in_bases:
        return "bell", given or [10]  # batches, for the error bar
    subset = subset_will_do(task)
    if (bases := design.sampling.bases) is None:
        chosen = design.budget.free or design.reads_little
        bases = "pauli" if chosen and suits_pauli(task, alone=alone) else "random"
    if bases == "random":
        return bases, given or _SETTINGS
    sizes = given or ([complete] if alone or not subset else [9, 27, 81, complete])
    return bases, sorted({min(complete, size) for size in sizes})


def _heralds(spending: Spending) -> list["Herald"]:
    from mipt_qsvt.hardware.error_budget import Herald

    found = []
    for level, flag_rate in spending.amplified.heralds() if spending.amplified else ():
        cluster, amplified = level.cluster, level.degree > 1
        bits = cluster.measurements if amplified else level.own_measurements
        outputs = max(0, len(cluster.segments) - cluster.measurements)
        found.append(Herald(flag_rate, bits, outputs, level.total_gates * amplified))
    return found * spending.copies
