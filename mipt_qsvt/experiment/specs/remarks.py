"""What a spec's author should be told before the run: ignored keys, and a doubtful default."""

from collections.abc import Iterator

from mipt_qsvt.circuits import files, roles
from mipt_qsvt.experiment.specs.spec import Spec


def remarks(spec: Spec, text: str | None, backend: str) -> Iterator[str]:
    for section, keys, reason in _unused(spec, backend):
        values = getattr(spec, section)
        given = values.model_fields_set if values else set()
        if named := [f"{section}.{key}" for key in sorted(given) if not keys or key in keys]:
            yield f"{', '.join(named)} {'are' if named[1:] else 'is'} ignored: {reason}."
    wanted = spec.observable
    chosen = wanted.subsystem or wanted.subsystems or spec.teleportation
    if text is not None and not chosen and (wanted.names or wanted.operator):
        hybrid = files.from_json(text, "the circuit")
        idle = roles.untouched(hybrid)
        kinds = {"that no gate touches": idle}
        kinds["that seem to be ancillas"] = [q for q in roles.ancillas(hybrid) if q not in idle]
        if found := [f"{len(on)} {kind} ({_some(on)})" for kind, on in kinds.items() if on]:
            yield (
                f"The default subsystem is taken from all {len(hybrid.qubits)} qubits, with "
                f"{' and '.join(found)}. Untouched qubits and ancillas shift the cut; set "
                "observable.subsystem to the qubits that you mean."
            )


def _unused(spec: Spec, backend: str) -> Iterator[tuple[str, tuple[str, ...], str]]:
    """A section, its keys or none for all, and why they have no effect."""
    name = spec.protocol.name
    if backend in ("qsim", "exact"):
        yield "hardware", (), "there is no device"
    if not spec.observable.paulis:
        yield "observable", ("pauli_moments",), "there are no paulis"
    if spec.mixed and spec.mixed.purified:
        yield "mixed", ("delta", "headroom"), "a purification takes the options of [amplification]"
    if spec.teleportation and spec.teleportation.method != "pseudoinverse":
        yield "teleportation", ("headroom", "p_max"), "only the pseudoinverse has these"
    if backend == "exact":
        for section, keys in (("protocol", ()), ("amplification", ())):
            yield section, keys, "the exact backend runs no protocol"
        yield "sampling", ("settings", "shots", "retries"), "the exact backend takes no shots"
        return
    if name != "coherent":
        yield "protocol", ("target_error",), "it is the coherent protocol's bound on its bias"
    if name != "two_stage":
        yield "sampling", ("records",), f"under {name} each shot draws its own record"
    if name in ("post_selection", "quantum_classical"):
        yield "amplification", (), f"{name} amplifies nothing"
    elif spec.mixed and not spec.mixed.purified:
        yield "amplification", ("delta", "sequence", "split"), "[mixed] has its own polynomial"
    elif isinstance(spec.amplification.degree, int) and spec.amplification.sequence == "optimal":
        yield "amplification", ("delta",), "degree overrides it"


def _some(qubits: list[int]) -> str:
    return ", ".join(map(str, qubits[:6])) + ", ..." * (len(qubits) > 6)
