"""What makes two runs the same experiment."""

from collections.abc import Iterator, Mapping
from typing import Any

from mipt_qsvt.errors import brief
from mipt_qsvt.spec.spec import Spec

Identity = dict[str, Any]


def identity_of(spec: Spec, backend: str, circuit_sha256: str | None) -> Identity:
    """A circuit file counts by its content, wherever it lies."""
    identity = spec.to_dict() | {"backend": backend}
    # Whether these were left open makes no difference.
    for section in ("protocol", "amplification", "hardware"):
        identity[section] = getattr(spec, section).model_dump(exclude_none=True)
    if circuit_sha256 is not None:
        identity["circuit"] = {"file": f"content {circuit_sha256[:16]}"}
    if spec.circuit.circuits:
        identity["circuit"] = {"circuits": {own.name: own for own in spec.circuit.circuits}}
    return identity


def beyond_growth(old: Identity, new: Identity) -> str:
    """How a spec differs from its folder's, apart from a larger sweep or more sampling."""
    if "circuits" in old["circuit"] or "circuits" in new["circuit"]:
        before, after = (one["circuit"].get("circuits", {}) for one in (old, new))
        if not (before and after):
            return "only one of them lists `circuits`"
        if gone := [own.source for name, own in before.items() if name not in after]:
            return (
                f"{len(gone)} of its circuits are no longer listed, or have other gates or labels; "
                f"the first was {brief(gone[0])}"
            )
        old, new = (one | {"circuit": {}} for one in (old, new))
    grown = dict(old["circuit"])
    for key, before in old["circuit"].items():
        after = new["circuit"].get(key, before)
        longer = isinstance(before, list) and set(before) <= set(after)
        if longer or (key == "realizations" and before < after):
            grown[key] = after
    if "realizations" not in new["circuit"] and "error" in new["sampling"]:
        old = old | {"circuit": {k: v for k, v in old["circuit"].items() if k != "realizations"}}
        grown.pop("realizations", None)
    if old["backend"] != "exact":
        old = old | {"sampling": _topped_up(old["sampling"], new["sampling"])}
    shots = [one["hardware"]["calibration_shots"] for one in (old, new)]
    if shots[0] < shots[1] or "error" in new["sampling"]:  # with an error it may be left open
        old = old | {"hardware": old["hardware"] | {"calibration_shots": shots[1]}}
    scales = [set(one["hardware"].get("noise_scale", ())) for one in (old, new)]
    if scales[0] and scales[0] < scales[1]:
        old = old | {"hardware": old["hardware"] | {"noise_scale": sorted(scales[1])}}
    return "; ".join(_differences(old | {"circuit": grown}, new, ("in the folder", "now")))


def _topped_up(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """`old`, with every change of `new` that only asks for more. The cap is free to change."""
    grown = {key: value for key, value in old.items() if key != "max_seconds"}
    for key in ("records", "settings", "shots", "retries"):
        if key not in new and "error" in new:  # from now on it is chosen
            grown.pop(key, None)
        elif new.get(key, -1) >= old.get(key, 0):
            grown[key] = new[key]
    if new.get("error", 1) <= old.get("error", 1):
        grown |= {key: new[key] for key in new.keys() & {"error"}}
    return grown | {key: new[key] for key in new.keys() & {"max_seconds"}}


def beyond_merging(first: Identity, second: Identity) -> str:
    """How two folders differ, apart from their seeds and their sweeps."""
    same = {"seed": first["seed"]}
    if (kinds := [_kinds_of_label(one["circuit"]) for one in (first, second)])[0] != kinds[1]:
        return "their points have other labels"
    if "circuits" in first["circuit"]:
        same = {}  # a repeat under another seed would pass for a further circuit
    if "file" not in first["circuit"] and "file" not in second["circuit"]:
        same["circuit"] = first["circuit"]
    if "noise_scale" in first["hardware"] and "noise_scale" in second["hardware"]:
        same["hardware"] = second["hardware"] | {"noise_scale": first["hardware"]["noise_scale"]}
    return "; ".join(_differences(first, second | same, ("in the first", "in the second")))


def _kinds_of_label(circuit: dict[str, Any]) -> object:
    if "circuits" not in circuit:
        keys = "strength", "scramble", "fixed_count", "reset", "same_circuits"
        return [bool(circuit.get(key)) for key in keys]
    labels = next(iter(circuit["circuits"].values())).labels
    return [(name, isinstance(value, str)) for name, value in labels.items()]


def _differences(
    old: Mapping[str, Any], new: Mapping[str, Any], where: tuple[str, str], prefix: str = ""
) -> Iterator[str]:
    for key in sorted(old.keys() | new.keys()):
        before, after = old.get(key), new.get(key)
        if isinstance(before, Mapping) and isinstance(after, Mapping):
            yield from _differences(before, after, where, f"{prefix}{key}.")
        elif before != after:
            was, now = ("not set" if value is None else brief(value) for value in (before, after))
            yield f"{prefix}{key}: {was} {where[0]}, {now} {where[1]}"
