"""Whether shots that were taken for some observables also hold others."""

from collections.abc import Callable

from mipt_qsvt import late, protocols
from mipt_qsvt.analysis.observables import COLLISION, quantities
from mipt_qsvt.experiment.combinations import as_read, asked_of, refusal
from mipt_qsvt.observables.question import label
from mipt_qsvt.spec.sections import ObservableSection
from mipt_qsvt.states.programs import hybrid_of
from mipt_qsvt.store.design import Design

_NO_BELL = ' (readout = "random" keeps "auto" from choosing it)'


def missing(design: Design, later: ObservableSection, circuit: Callable[[], str | None]) -> str:
    """What the shots lack, or nothing. `circuit()` reads the task's circuit."""
    facts, protocol, read = design.facts, protocols.of(design), as_read(design, later)
    for one in read:
        if reason := refusal(design, one):
            bell = design.protocol.readout == "bell"
            return f"{one.name} is out of reach, since {reason}" + _NO_BELL * bell
    regions, pinned = protocol.state.regions(facts.size)
    sides, everything = {tuple(side) for _, side in facts.sides}, set(facts.system)
    for one, instead in zip(asked_of(design, facts.size, later), read, strict=True):
        for (quantity, _), (moved, _) in zip(one.terms, instead.terms, strict=True):
            either = {quantity.qubits, tuple(sorted(everything.difference(quantity.qubits)))}
            held = quantity.is_spectral and moved.qubits in sides and not either.isdisjoint(regions)
            if design.windowed and not (held or set(quantity.qubits) <= set(pinned)):
                kept = [f"the spectrum of qubits {label(region)}" for region in regions]
                kept += [f"the state of qubits {label(pinned)}"] * bool(pinned)
                return (
                    f"{one.name} needs qubits {label(quantity.qubits)}, and the run's window kept "
                    f"only {' and '.join(kept)}"
                )
    if facts.entries and any(one.first.by_pairs for one in read):
        wiring = late.segments.cut(protocol.state.window(hybrid_of(design, circuit())).hybrid)
        if dropped := len(wiring.not_independent_of(facts.entries)) - len(facts.entries):
            return (
                f"the weights of {COLLISION} depend on {dropped} measurement(s) that the run's "
                "window left out"
            )
    wanted, complete, settings = quantities(read), 3**facts.read, design.budget.settings
    only_purities = all(quantity.is_purity for quantity in wanted)
    if design.sampling.bases == "pauli" and settings < complete and not only_purities:
        return f"all but purities need all {complete} Pauli settings, and the run has {settings}"
    ran = max(2, *(quantity.copies for quantity in quantities(asked_of(design, facts.size))))
    if not protocol.per_record and (most := max(quantity.copies for quantity in wanted)) > ran:
        return f"that needs {most} copies in each shot, and the run has {ran}"
    return ""
