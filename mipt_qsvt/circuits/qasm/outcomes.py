"""Classical values that depend on measured bits, as tables over those bits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from mipt_qsvt.errors import InputError

Outcomes = Mapping[str, int]  # a measured bit, by its key

_MOST_READ = 12  # by one expression; each doubles its table
_MOST_WORK = 5_000_000  # bits read and written, over all statements and outcomes


class NotFixedError(InputError):
    """A value was asked for without the outcome of the measurement `key`, which it depends on."""

    def __init__(self, key: str) -> None:
        super().__init__("a measured bit stands where a fixed number is needed")
        self.key = key


@dataclass(frozen=True)
class Table:
    """A value for each outcome of the measurements `keys`. The first key is the highest bit."""

    keys: tuple[str, ...]
    values: tuple[Any, ...]

    def __call__(self, outcomes: Outcomes) -> Any:
        row = 0
        for key in self.keys:
            if key not in outcomes:
                raise NotFixedError(key)
            row = 2 * row + outcomes[key]
        return self.values[row]

    def map(self, function: Callable[[Any], Any]) -> "Table":
        return _shortest(self.keys, [function(value) for value in self.values])


def tabulate(function: Callable[[Outcomes], Any]) -> Table:
    """Finds out which measurements `function` reads by calling it, and tries all their outcomes."""
    keys: list[str] = []
    while len(keys) <= _MOST_READ:
        rows = (dict(zip(keys, bits, strict=True)) for bits in product((0, 1), repeat=len(keys)))
        try:
            return _shortest(tuple(keys), [function(outcomes) for outcomes in rows])
        except NotFixedError as missing:
            keys = sorted([*keys, missing.key])
    raise InputError(
        f"this statement reads more than {_MOST_READ} measured bits; index those that it needs"
    )


def _shortest(keys: tuple[str, ...], values: list[Any]) -> Table:
    """Without the keys that make no difference."""
    if values.count(values[0]) == len(values):
        return Table((), (values[0],))
    needed: list[str] = []
    for key in reversed(keys):
        bit = 1 << len(needed)
        zeros = [value for row, value in enumerate(values) if not row & bit]
        ones = [value for row, value in enumerate(values) if row & bit]
        if zeros == ones:
            values = zeros
        else:
            needed.insert(0, key)
    return Table(tuple(needed), tuple(values))


class Budget:
    """Of a whole program, so that no file keeps the reader busy for long."""

    def __init__(self) -> None:
        self._work = 0

    def spend(self, work: int) -> None:
        self._work += work
        if self._work > _MOST_WORK:
            raise InputError(f"its classical part takes more than {_MOST_WORK:,} steps to work out")


@dataclass(eq=False, slots=True)
class Cell:
    """One bit of classical memory, or one float.

    Attributes:
        key: Of a measurement into it.
        depth: The number of conditions around its declaration.
    """

    key: str
    content: Table
    depth: int
    budget: Budget

    def read(self, outcomes: Outcomes) -> Any:
        self.budget.spend(1)
        return self.content(outcomes)


class SignedCells(list[Cell]):
    """An `int`, in two's complement. A plain list is a `uint` or a register. Both start low."""
