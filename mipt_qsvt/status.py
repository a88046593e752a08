"""What a long call is doing, for whoever listens to the logger "mipt_qsvt".

Progress is logged at DEBUG, and what the user should see once at INFO.
"""

import logging
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")
LOGGER = logging.getLogger("mipt_qsvt")


def doing(what: str, fraction: float | None = None) -> None:
    """`fraction` is the part of it that is done, if that is known."""
    text = what if fraction is None else f"{what}: {fraction:.0%}"
    LOGGER.debug(text, extra={"what": what, "fraction": fraction})


def counted(what: str, items: Iterable[T], total: int) -> Iterator[T]:
    """The items, with progress. One counts as done when the next is asked for."""
    doing(what, 0)
    for done, item in enumerate(items, 1):
        yield item
        doing(what, done / total)
