"""A parameter point as rows of the summary, and of the table of records."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mipt_qsvt import mitigations, protocols
from mipt_qsvt.analysis.observables import ANNEALED, QUENCHED
from mipt_qsvt.analysis.uncertain import SIGMAS_95
from mipt_qsvt.estimation.circuit import CircuitEstimate
from mipt_qsvt.estimation.points import Point, Row
from mipt_qsvt.store.design import Design


def designs_of(point: Point) -> list[Design]:
    """The exact backend has none."""
    return [circuit.design for circuit in point.circuits if isinstance(circuit.design, Design)]


def summary_rows(point: Point) -> Iterator[dict[str, Any]]:
    circuits, designs = point.circuits, designs_of(point)
    totals: dict[str, Any] = {
        "realizations": 1 if point.alike else len(circuits),
        "records": sum(circuit.shots.draws for circuit in circuits),
        "shots": sum(int(circuit.shots.table["shots"].sum()) for circuit in circuits),
    }
    if designs and designs[0].on_device:
        totals["processor_seconds"] = point.seconds
    auto = point.started[0][0].draft.protocol.name == "auto"
    if designs and (auto or designs[0].sampling.error or designs[0].windowed):
        totals |= choices(designs)
    for row in point.rows:
        mitigated, terms = row.estimate.mitigated, row.observable.terms
        yield {
            "subsystem": row.observable.subsystem,
            "subsystem_size": len({qubit for quantity, _ in terms for qubit in quantity.qubits}),
            "observable": row.name,
            **_values(row, folded=any(mitigations.of(design).folds[1:] for design in designs)),
            "bias_bound": row.estimate.raw.bias,
            **_known(row, circuits),
            "flag_rate": point.flag_rate,
            "unresolved": row.estimate.unresolved,
            **totals,
            **({"signal": mitigated.signal} if mitigated else {}),
            **_further(row),
            **_pairs(row, circuits),
        }


def _values(row: Row, folded: bool) -> dict[str, float]:
    raw, mitigated = row.estimate.raw, row.estimate.mitigated
    bias = raw.bias if row.observable.first.is_logarithmic else 0

    def interval(prefix: str, value: float, error: float) -> dict[str, float]:
        half = SIGMAS_95 * error + bias
        return {f"{prefix}ci95_low": value - half, f"{prefix}ci95_high": value + half}

    found = {"estimate": raw.value, "stderr": raw.stderr} | interval("", raw.value, raw.stderr)
    if mitigated is None:
        return found
    value, stderr = mitigated.value.value, mitigated.value.stderr
    found |= {"mitigated": value, "mitigated_stderr": stderr}
    if folded or mitigated.error is not None:
        found["mitigation_error"] = (mitigated.error or 0) + 0 * value
    return found | interval("mitigated_", value, math.hypot(stderr, mitigated.error or 0))


def _further(row: Row) -> dict[str, float]:
    found: dict[str, float] = {}
    for name, number in {
        "readout_corrected": row.estimate.corrected,
        **row.estimate.bounds,
    }.items():
        found |= {name: number.value, f"{name}_stderr": number.stderr} if number else {}
    return found


def _pairs(row: Row, circuits: Sequence[CircuitEstimate]) -> dict[str, int]:
    found = [circuit.pairs.plain for circuit in circuits if circuit.pairs]
    return {"colliding_pairs": sum(found)} if found and row.observable.first.by_pairs else {}


def _known(row: Row, circuits: Sequence[CircuitEstimate]) -> dict[str, float]:
    found = {}
    for column in protocols.of(circuits[0].design).state.columns:
        each = [c.known.get(column, {}).get(row.observable.key, math.nan) for c in circuits]
        mean = float(np.mean(each))
        found[column] = -math.log2(mean) + 0.0 if row.name == ANNEALED else mean
    return found


def record_columns(circuit: CircuitEstimate) -> dict[str, Any]:
    table, design = circuit.shots.table, circuit.design
    columns, shown = dict(table), []
    if isinstance(design, Design) and design.facts.entries is not None and table["record"][0]:
        text = np.array(table["record"], "S")[:, None].view(np.uint8)
        text[:, [i for i in range(text.shape[1]) if i not in design.facts.entries]] = ord("-")
        columns["record"] = text.view(f"S{text.shape[1]}").ravel().astype(str)
    for observable in circuit.observables:
        name = "renyi2" if observable.name == QUENCHED else observable.name
        if name in columns:
            name = f"{name} {observable.subsystem}"
        average = circuit.raw[observable.key]
        if len(average.values) == len(table["record"]):  # a mean by pairs is of all together
            columns |= {name: average.values, f"{name}_stderr": average.stderrs}
            shown.append(average.values)
    columns |= {
        "weight": table.get("weight", table["draws"] / table["draws"].sum()),
        "flag_rate": table["flagged"] / np.where(table["shots"], table["shots"], np.nan),
        "resolved": ~np.isnan(next(iter(shown), np.zeros(len(table["record"])))),
    }
    if mitigated := circuit.mitigated_records:
        columns |= {"mitigated": mitigated.values, "mitigated_stderr": mitigated.stderrs}
    drawn = table["draws"] > 0  # the others came up in the folded run alone
    return columns if drawn.all() else {k: np.asarray(v)[drawn] for k, v in columns.items()}


def span(values: Iterable[Any]) -> str:
    """One value, or their range."""
    least, *more = sorted(set(values))
    if isinstance(least, str):
        return " or ".join([least, *more])
    return f"{least}" + (f" to {more[-1]}" if more else "")


def choices(designs: Sequence[Design]) -> dict[str, str]:
    run = [design for design in designs if not design.facts.needs_no_job]
    if not run:
        return {"protocol": "none needed"}
    return {
        "protocol": span(design.protocol.name for design in run),
        "bases": span(
            "bell" if d.protocol.readout == "bell" else d.sampling.bases or "random" for d in run
        ),
        "degree": span(design.highest_degree for design in run),
        "qubits_read": span(design.facts.read for design in run),
        "settings": span(design.budget.settings for design in run),
    }
