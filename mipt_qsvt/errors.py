"""The one error for bad input, and the argument checks that raise it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Integral, Real


class InputError(ValueError):
    """Bad input. The message names the cause; the command line exits with status 2."""


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def odd_number(name: str, value: object, most: int) -> int:
    if (number := whole_number(name, value, 1)) % 2 == 0 or number > most:
        raise InputError(f"{name} must be odd and at most {most:,}, not {number}")
    return number


def probability(name: str, value: object, *, zero: bool = True, one: bool = True) -> float:
    """`value` as a float from 0 to 1, where `zero` and `one` allow the ends."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < 1 or (zero and number == 0) or (one and number == 1):
            return number
    interval = f"{'[' if zero else '('}0, 1{']' if one else ')'}"
    raise InputError(f"{name} must be a number in {interval}, not {value!r}")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def brief(value: object, limit: int = 160) -> str:
    """`value` as one short line, for an error message."""
    text = " ".join(str(value).split())
    return text if len(text) <= limit else f"{text[: limit // 2]} ... {text[-limit // 2 :]}"


@contextmanager
def prefixed(text: str) -> Iterator[None]:
    """Says where an `InputError` comes from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{text}{error}") from None
