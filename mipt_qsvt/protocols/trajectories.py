"""The exact backend: no jobs, but each quantity's value on trajectories drawn by the Born rule."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mipt_qsvt.analysis import pure_states
from mipt_qsvt.analysis.ensemble import Drawn
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.tally import Estimates
from mipt_qsvt.protocols import shared
from mipt_qsvt.protocols.base import Ignored, Preparation, Protocol
from mipt_qsvt.protocols.estimation import TaskEstimate, estimates_of
from mipt_qsvt.protocols.rounds import Progress
from mipt_qsvt.spec.observables import quantities
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.merging import StoredTask
from mipt_qsvt.store.samples import MEASURE

if TYPE_CHECKING:
    from mipt_qsvt.circuits.hybrid import HybridCircuit


_BYTES_PER_AMPLITUDE = 48


class Trajectories(Protocol):
    """`asked` is the experiment that it stands in for."""

    name = classical = "trajectories"

    def __init__(self, design: Design, asked: Protocol) -> None:
        super().__init__(design)
        self._asked, self.columns = asked, asked.columns

    def __str__(self) -> str:
        return "the exact backend"

    def observables(self, qubits: int) -> list[Observable]:
        return type(self._asked)(self.design).observables(qubits)

    def refusal(self, observable: Observable) -> str:
        if observable.terms[0][0].is_spectral:
            return ""
        return shared.too_large(observable) or shared.too_few_draws(self.design, observable)

    def ignored(self) -> Iterator[Ignored]:
        yield from (one for one in self._asked.ignored() if one[0] in ("mixed", "teleportation"))
        for section in ("protocol", "amplification"):
            yield section, (), f"{self} runs no protocol"
        yield (
            "sampling",
            ("settings", "shots", "retries", "error", "bases", "max_seconds"),
            f"{self} takes no shots",
        )
        yield "observable", ("window",), f"{self} runs the whole circuit"

    def memory(self, circuit: str | None) -> int:
        from mipt_qsvt.backends import memory
        from mipt_qsvt.circuits.brickwork import layers

        hybrid, qubits = self._circuit(circuit, needed=bool(self.design.teleportation))
        self.check(qubits)
        design = self.design
        if hybrid is None:
            next(layers(**design.point, seed=0))
        elif design.teleportation:  # refuses a decoder that cannot be built
            single = design.changed(backend="", amplification={"degree": 1})
            type(self._asked)(single).preparation(hybrid, Request(MEASURE, (), 0))
        need = _BYTES_PER_AMPLITUDE << qubits - max(0, design.probes - 1) + len(design.inputs)
        return memory.check(need, f"{design.task} cannot run: its state", "Use fewer qubits")

    def _circuit(self, text: str | None, needed: bool) -> "tuple[HybridCircuit | None, int]":
        """With its qubits. A plain family runs from its layers, without a circuit."""
        from mipt_qsvt.protocols.programs import hybrid_of

        point = self.design.point
        if not (text or needed or "strength" in point or point["bricks"] == "u1"):
            return None, point["qubits"]
        hybrid = hybrid_of(self.design, text)
        self.design = self.design.changed(probes=hybrid._probes)
        return hybrid, len(hybrid.qubits)

    def preparation(self, hybrid: "HybridCircuit", request: Request) -> Preparation:
        return self._asked.preparation(hybrid, request)

    def due(self, progress: Progress) -> list[Request]:
        return []

    def classical_values(self, circuit: str | None) -> dict[str, Any]:
        """The circuit's `qubits`, and each quantity's `values` on `records` trajectories."""
        from mipt_qsvt.backends import trajectories
        from mipt_qsvt.circuits import brickwork, reference

        hybrid, qubits = self._circuit(circuit, needed=bool(self.design.inputs))
        design, draws = self.design, range(self.design.sampling.records)
        rng, sizes = (
            np.random.default_rng(design.seed_for("trajectories")),
            {"qubits": qubits, "probes": design.probes},
        )
        found: dict[Quantity, list[Any]] = {q: [] for q in quantities(self.observables(qubits))}
        if hybrid and design.teleportation:
            # The polynomial needs each record's probability, which a collapsed state has forgotten.
            branches = (reference.trajectory(self.whole(hybrid), rng) for _ in draws)
            fidelities = [self._asked.expected(hybrid, branch, 1)[2] for branch in branches]
            return sizes | {"values": {quantity.key: fidelities for quantity in found}}
        if hybrid:
            source = trajectories.Trajectories.from_hybrid(self.whole(hybrid))
        else:
            layers = brickwork.layers(**design.point, seed=design.seed_for("circuit"))
            source = trajectories.Trajectories.from_layers(qubits, layers)
        only_spectra = all(quantity.is_spectral for quantity in found)
        for state in (source.sample(rng) for _ in draws):
            amplitudes = state.amplitudes if only_spectra else state.whole()
            for quantity, values in found.items():
                values.append(pure_states.values(quantity, amplitudes[None])[0])
        columns = {}
        for quantity, values in found.items():
            array = np.array(values)
            if quantity.kind == "design":
                array = pure_states.design(array, array, np.ones(len(array)))
            columns[quantity.key] = array.tolist()
        return sizes | {"values": columns}

    def estimate(self, stored: StoredTask) -> TaskEstimate | None:
        if not (found := stored.values(self.classical)):
            return None
        observables = self._observables_of(found)
        names = [f"#{i}" for i in range(self.design.sampling.records)]
        one, none, by_record = np.ones(1), np.zeros(len(names), int), {}
        for quantity in quantities(observables):
            pairs = zip(names, found["values"][quantity.key], strict=True)
            by_record[quantity] = {name: Estimates(one, np.array([v]), one) for name, v in pairs}
        counts = {"record": names, "draws": none + 1}
        counts |= dict.fromkeys(("settings", "shots", "flagged"), none)
        raw = estimates_of(observables, by_record, Drawn(names, none + 1, exact=True))
        return TaskEstimate(self.design, len(names), counts, raw)

    def _observables_of(self, found: dict[str, Any]) -> list[Observable]:
        self.design = self.design.changed(qubits=found["qubits"], probes=found.get("probes", 0))
        return self.observables(found["qubits"])

    def missing(self, stored: StoredTask) -> str:
        for one in self._observables_of(found) if (found := stored.values(self.classical)) else ():
            if any(quantity.key not in found["values"] for quantity, _ in one.terms):
                return f"the exact backend keeps only the values asked for, not {one.key}"
        return ""

    def notes(self, summary: pd.DataFrame, finished: bool) -> Iterator[str]:
        yield "These values are from exact classical trajectories. No protocol was run."
