"""Whether shots that were taken for some observables also hold others."""

from mipt_qsvt.protocols.base import Protocol
from mipt_qsvt.spec.observables import check_positions, label, quantities, requested

_NO_BELL = ' (readout = "random" keeps "auto" from choosing it)'


def missing(protocol: Protocol) -> str:
    design = protocol.design
    if not design.stamp:
        return ""
    check_positions(design.asking, design.qubits - design.probes)
    for one in protocol.as_read():
        if reason := protocol.refusal(one):
            bell = design.protocol.readout == "bell"
            return f"{one.name} is out of reach, since {reason}" + _NO_BELL * bell
    protocol.check(design.qubits)
    regions, pinned = protocol.regions(design.qubits)
    sides, asked = {tuple(side) for _, side in design.sides}, protocol.observables(design.qubits)
    everything = set(design.system)
    for one, read in zip(asked, protocol.as_read(), strict=True):
        for (quantity, _), (moved, _) in zip(one.terms, read.terms, strict=True):
            either = {quantity.qubits, tuple(sorted(everything.difference(quantity.qubits)))}
            held = quantity.is_spectral and moved.qubits in sides and not either.isdisjoint(regions)
            if design.windowed and not (held or set(quantity.qubits) <= set(pinned)):
                kept = [f"the spectrum of qubits {label(region)}" for region in regions]
                kept += [f"the state of qubits {label(pinned)}"] * bool(pinned)
                return (
                    f"{one.name} needs qubits {label(quantity.qubits)}, and the run's window kept "
                    f"only {' and '.join(kept)}"
                )
    wanted = quantities(protocol.as_read())
    complete, settings = 3**design.read, design.sampling.settings
    if (
        design.sampling.bases == "pauli"
        and settings < complete
        and not all(q.is_purity for q in wanted)
    ):
        return f"all but purities need all {complete} Pauli settings, and the run has {settings}"
    if not protocol.per_record:
        ran = max(
            2, *(q.copies for q in quantities(requested(design, design.qubits, design.probes)))
        )
        if (most := max(q.copies for q in wanted)) > ran:
            return f"that needs {most} copies in each shot, and the run has {ran}"
    return ""
