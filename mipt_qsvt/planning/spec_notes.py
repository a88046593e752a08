"""What a spec's author should be told before the run: ignored keys, and a doubtful default."""

import re
from collections.abc import Iterator

from mipt_qsvt.circuits import files, roles
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.experiment import combinations, trajectories
from mipt_qsvt.store.design import Draft


def notes_on_spec(draft: Draft, text: str | None) -> Iterator[str]:
    exact = draft.backend == trajectories.BACKEND
    ignored = list(trajectories.ignored(draft) if exact else combinations.ignored(draft))
    if draft.backend in ("qsim", "exact") or re.fullmatch(r"sampler:\w+", draft.backend):
        ignored.append(("hardware", (), "there is no device"))
    if draft.backend == "qsim" or draft.sampling.error is None:
        ignored.append(
            ("sampling", ("max_seconds",), "it caps a run on a device that has an error")
        )
    if draft.protocol.readout == "bell" or draft.teleportation:
        ignored.append(("sampling", ("bases",), "this experiment has its own readout"))
    if draft.windowed:
        ignored.append(("hardware", ("chain",), "a window has other outputs than the circuit"))
    if not draft.observable.paulis:
        ignored.append(("observable", ("pauli_moments",), "there are no paulis"))
    for section, keys, reason in ignored:
        values = getattr(draft, section)
        given = values.model_fields_set if values else set()
        if named := [f"{section}.{key}" for key in sorted(given) if not keys or key in keys]:
            yield f"{', '.join(named)} {'are' if named[1:] else 'is'} ignored: {reason}."
    if text is not None and not draft.teleportation:
        yield from _on_circuit(draft, files.from_json(text, "the circuit"))


def _on_circuit(draft: Draft, hybrid: HybridCircuit) -> Iterator[str]:
    asked = draft.observable
    if roles.all_measured(hybrid) and not draft.inputs:
        yield (
            "Every qubit ends on a measurement, so nothing stays entangled and every purity is 1. "
            "Remove the final readout: the package adds its own."
        )
    elif not (asked.subsystem or asked.subsystems) and (asked.names or asked.operator):
        idle = roles.untouched(hybrid)
        kinds = {"that no gate touches": idle}
        kinds["that seem to be ancillas"] = [q for q in roles.ancillas(hybrid) if q not in idle]
        if found := [f"{len(on)} {kind} ({_some(on)})" for kind, on in kinds.items() if on]:
            size = len(hybrid.qubits) - hybrid._probes
            yield (
                f"The default subsystem is taken from all {size} qubits, with "
                f"{' and '.join(found)}. Untouched qubits and ancillas shift the cut; set "
                "observable.subsystem to the qubits that you mean."
            )


def _some(qubits: list[int]) -> str:
    return ", ".join(map(str, qubits[:6])) + ", ..." * (len(qubits) > 6)
