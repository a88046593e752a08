"""What makes two runs the same experiment."""

from collections.abc import Iterator, Mapping
from typing import Any

from mipt_qsvt.errors import brief
from mipt_qsvt.spec.spec import Spec

Identity = dict[str, Any]


def identity_of(spec: Spec, backend: str, circuit_sha256: str | None) -> Identity:
    """A circuit file counts by its content, wherever it lies."""
    identity = spec.to_dict() | {"backend": backend}
    if circuit_sha256 is not None:
        identity["circuit"] = {"file": f"content {circuit_sha256[:16]}"}
    return identity


def beyond_growth(old: Identity, new: Identity) -> str:
    """How a spec differs from its folder's, apart from a larger sweep."""
    grown = dict(old["circuit"])
    for key, before in old["circuit"].items():
        after = new["circuit"].get(key, before)
        longer = isinstance(before, list) and set(before) <= set(after)
        if longer or (key == "realizations" and before < after):
            grown[key] = after
    scales = [set(one["hardware"].get("noise_scale", ())) for one in (old, new)]
    if scales[0] and scales[0] < scales[1]:
        old = old | {"hardware": old["hardware"] | {"noise_scale": sorted(scales[1])}}
    return "; ".join(_differences(old | {"circuit": grown}, new, ("in the folder", "now")))


def beyond_merging(first: Identity, second: Identity) -> str:
    """How two folders differ, apart from their seeds and their sweeps."""
    same = {"seed": first["seed"]}
    if "file" not in first["circuit"] and "file" not in second["circuit"]:
        same["circuit"] = first["circuit"]
    if "noise_scale" in first["hardware"] and "noise_scale" in second["hardware"]:
        same["hardware"] = second["hardware"] | {"noise_scale": first["hardware"]["noise_scale"]}
    return "; ".join(_differences(first, second | same, ("in the first", "in the second")))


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
