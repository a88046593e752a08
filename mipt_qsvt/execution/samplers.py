"""Whether a user's sampler is the one that a folder's shots came from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mipt_qsvt.errors import InputError


def compared(old: Mapping[str, Any], new: Mapping[str, Any], folder: Path) -> list[str]:
    """Refuses other noise. Any other number may or may not matter, so it gets a note."""
    if not (old and new):
        return []
    if old["noise"] != new["noise"]:
        raise InputError(
            f"{folder} holds the shots of a sampler with other noise. Use that one, or choose "
            "another folder"
        )
    both = old["settings"].keys() & new["settings"].keys()
    return [
        f"Warning: the sampler's {name} is {new['settings'][name]}, and was "
        f"{old['settings'][name]} for the folder's first shots, which still count. If that changes "
        "its noise, choose another folder."
        for name in sorted(both)
        if old["settings"][name] != new["settings"][name]
    ]
