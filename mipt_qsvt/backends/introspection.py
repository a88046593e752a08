"""What can be told of a user's sampler from its attributes: its noise, and its random numbers."""

import hashlib
import random
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import cirq
import numpy as np

_DEEPEST = 4
_PLAIN = (bool, int, float, complex, str, type(None))


def description(sampler: cirq.Sampler) -> dict[str, Any]:
    """A hash of its `noise` models and channels, and of each number among its own `settings`."""
    found = list(_inside(sampler, _DEEPEST, set()))
    kinds = cirq.NoiseModel, cirq.Gate
    noise = [_text(one) for one in found if isinstance(one, kinds) and one is not cirq.NO_NOISE]
    numbers = {k: v for k, v in getattr(sampler, "__dict__", {}).items() if isinstance(v, float)}
    return {
        "noise": hashlib.sha256(repr(sorted(noise)).encode()).hexdigest()[:16],
        "settings": {name: repr(float(value)) for name, value in numbers.items()},
    }


def reseed(sampler: cirq.Sampler, seed: int) -> None:
    """Mixes a job's seed into the sampler's generators.

    A seeded simulator that is made anew for a top-up, or to resume, would otherwise draw the same
    numbers as before, and give the same shots. Its own seed still decides what it gives.
    """
    for one in _inside(sampler, _DEEPEST, set()):
        if isinstance(one, np.random.RandomState):
            one.seed(np.random.SeedSequence([int(one.randint(2**31)), seed]).generate_state(4))
        elif isinstance(one, np.random.Generator):
            fresh = type(one.bit_generator)([int(one.integers(2**31)), seed])
            one.bit_generator.state = fresh.state
        elif type(one) is random.Random:
            one.seed(one.getrandbits(64) ^ seed)


def _inside(value: object, depth: int, seen: set[int]) -> Iterator[object]:
    """The value and what it holds. Only samplers and small containers are looked into."""
    if isinstance(value, _PLAIN) or id(value) in seen:
        return
    seen.add(id(value))
    yield value
    if isinstance(value, cirq.Sampler):
        members = list(getattr(value, "__dict__", {}).values())
    elif isinstance(value, list | tuple | Mapping) and len(value) <= 16:
        members = list(value.values() if isinstance(value, Mapping) else value)
    else:
        return
    for member in members if depth else ():
        yield from _inside(member, depth - 1, seen)


def _text(value: object, depth: int = _DEEPEST) -> str:
    """The same in every process, which a default repr is not."""
    with suppress(TypeError, ValueError):
        return cirq.to_json(value, indent=None)
    members = getattr(value, "__dict__", {}).items() if depth else ()
    return repr([type(value).__name__, *((k, _text(v, depth - 1)) for k, v in members)])
