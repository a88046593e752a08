"""What earlier formats stored, as today's format would have it. No other module knows of them.

Files are upgraded as they are read. docs/results.md says how the formats differ.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.store.design import Budget, Design, Draft, Facts, Placement
from mipt_qsvt.store.samples import Samples

FORMAT = 3


def manifest(stored: dict[str, Any]) -> dict[str, Any]:
    """The exact backend once drew on qsim. Such a folder goes on so, to keep its trajectories."""
    defaults = {"salt": "", "notes": [], "realizations": {}, "sampler": {}}
    return defaults | {"trajectories_on_qsim": stored["format"] < 3} | stored


def trajectories(stored: dict[str, Any], name: str) -> dict[str, Any]:
    """Formats 1 and 2 have a file for each task."""
    return stored if "tasks" in stored else {"tasks": {name: stored}}


def design(stored: dict[str, Any], draft: Draft, spec: Callable[[], Spec]) -> dict[str, Any]:
    if "facts" in stored:
        return stored
    if "degree" in stored:  # format 1 has only the facts, and took the rest from the spec
        draft = draft.changed(sampling=spec().sampling)  # and not that of a top-up
        stored = draft.changed(amplification={"degree": stored["degree"]}).model_dump() | stored
    flat = stored | stored["sampling"] | stored["hardware"]  # format 2 has all side by side
    flat |= {"entries": stored.get("labels"), "free": stored.get("chosen", [])}
    kept = {
        key: stored[key]
        for key in (*Draft.model_fields, "stamp", "degrees", "problem")
        if key in stored
    }
    for name, part in (("facts", Facts), ("budget", Budget), ("placement", Placement)):
        kept[name] = {key: flat[key] for key in part.model_fields if key in flat}
    mitigation = "folding" if stored.get("folded") else "both_sides"
    return kept | {"mitigation": mitigation if stored.get("on_device") else ""}


def samples(job: Samples, design: Design, wanted: set[int]) -> Samples | None:
    """A job that took data, for observables of the `wanted` qubits. None if it does not hold them.

    A folder of format 1 that was topped up with an `error` under format 2 has jobs of a window
    beside those of the whole circuit, though its facts know of no window. Only the wanted qubits
    are common to the two.
    """
    facts = design.facts
    if not design.windowed or facts.sides or facts.entries is not None or design.teleportation:
        return job
    kept = [i for i, qubit in enumerate(job.qubits) if qubit in wanted]
    qubits, places = [job.qubits[i] for i in kept], [job.places[i] for i in kept if job.places]
    if any(facts.known[qubit] is None and qubit not in qubits for qubit in wanted):
        return None
    data, bases = job.data[..., kept], job.bases[:, kept]
    return replace(job, qubits=qubits, places=places, data=data, bases=bases)


def ticket(stored: dict[str, Any]) -> dict[str, Any]:
    """Format 1 measured all qubits under one key."""
    return {("keys" if k == "key" else k): [v] if k == "key" else v for k, v in stored.items()}


def seconds(stored: float, points: int, shots: int, rates: list[float]) -> float:
    """Format 1 has no seconds for a job, but the rates that Cirq's estimate follows from."""
    per_setting, per_shot = rates
    if stored >= 0:
        return stored
    return 1.5 + max(5, points) * per_setting + points * shots * per_shot if per_shot else math.nan
