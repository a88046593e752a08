"""OpenQASM 3's binary operators, and integers that have a width."""

import math
import operator
from collections.abc import Callable
from typing import Any

from mipt_qsvt.errors import InputError

DEFAULT_WIDTH = 64  # of a bare `int` or `uint`; the language leaves it open
_MOST_WIDTH = 4096

_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt},
    **{"<=": operator.le, ">=": operator.ge},
}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"&": operator.and_, "|": operator.or_, "^": operator.xor},
    **{"%": operator.mod, "**": math.pow},
}


class Word(int):
    """An integer that wraps around at its width.

    >>> Word(9, width=3), Word(7, width=3, signed=True)
    (1, -1)
    """

    width: int
    signed: bool

    def __new__(cls, number: float, width: int, signed: bool = False) -> "Word":
        kept = int(number) % (1 << width)
        if signed and width and kept >> (width - 1):
            kept -= 1 << width
        word = super().__new__(cls, kept)
        word.width, word.signed = width, signed
        return word

    def holding(self, number: float) -> "Word":
        """`number` in the same type."""
        return Word(number, self.width, self.signed)


def check_width(width: int) -> None:
    if width > _MOST_WIDTH:
        raise InputError(f"{width:,} bits are used as one number; the limit is {_MOST_WIDTH:,}")


def binary(name: str, left: Any, right: Any) -> Any:
    """A result has the type of the wider operand, as in Qiskit's classical expressions."""
    if name in _COMPARISONS:
        return _COMPARISONS[name](left, right)
    if name in ("<<", ">>"):
        return _shifted(name, left, right)
    integers = isinstance(left, int) and isinstance(right, int)
    words = [one for one in (left, right) if integers and isinstance(one, Word)]
    # Of two equally wide ones the unsigned one wins, as in C.
    widest = max(words, key=lambda word: (word.width, not word.signed), default=None)
    if name == "/" and integers:
        if left % right and (widest is None or widest.signed):
            raise InputError(
                f"{left}/{right} would be rounded in OpenQASM 3; write {left}.0/{right}"
            )
        found = left // right
    else:
        found = _ARITHMETIC[name](left, right)
    if widest is not None and isinstance(found, int):
        literals = (one.bit_length() for one in (left, right) if not isinstance(one, Word))
        return Word(found, max([widest.width, *literals]), widest.signed)
    return float(found) if name == "*" and abs(found) > 2**64 else found  # so that none grows huge


def _shifted(name: str, number: Any, places: Any) -> int:
    if not (isinstance(number, int) and isinstance(places, int)) or places < 0:
        raise InputError(f"{number} {name} {places} needs whole numbers, and no negative shift")
    word = number if isinstance(number, Word) else Word(number, DEFAULT_WIDTH, signed=number < 0)
    places = min(places, word.width)
    found = word.holding(word << places if name == "<<" else word >> places)
    return found if isinstance(number, Word) else int(found)  # a literal has no width to pass on
