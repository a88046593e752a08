"""Shows what a command is doing, so that it is never silent for two seconds."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from mipt_qsvt.cli.display import say
from mipt_qsvt.status import LOGGER

_TICK, _QUIET = 0.2, 1.4  # seconds between two looks, and of silence before a log gets a line
_WRITING = threading.RLock()
if hasattr(os, "register_at_fork"):  # a worker must not inherit a stream in mid-write
    os.register_at_fork(
        before=_WRITING.acquire, after_in_parent=_WRITING.release, after_in_child=_WRITING.release
    )


class Status(logging.Handler):
    """A bar on a terminal, and a line now and then in a log. It listens to `mipt_qsvt.status`."""

    def __init__(self, what: str) -> None:
        super().__init__()
        self._what, self._hidden = what, False
        self._fraction: float | None = None
        self._start = self._said = time.monotonic()
        self._running = False
        console = Console(stderr=True)
        columns = *Progress.get_default_columns()[:3], TimeElapsedColumn()
        self._bar = Progress(*columns, console=console, transient=True, auto_refresh=False)
        self._task = self._bar.add_task(what, total=None)
        self._terminal = console.is_terminal

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.DEBUG:
            self.set(vars(record)["what"], vars(record)["fraction"])
        else:
            with self.hidden():
                say(record.getMessage())

    def set(self, what: str, fraction: float | None = None) -> None:
        self._what, self._fraction = what, fraction

    def jobs(self, fraction: float) -> None:
        """For the `progress` of `run`. A log gets the first call at once."""
        self.set("Running jobs", fraction)
        self.show(at_once=not self._running)
        self._running = True

    def show(self, at_once: bool = False) -> None:
        with _WRITING:
            now, what, fraction = time.monotonic(), self._what, self._fraction
            if self._hidden or not (at_once or now - self._said > _TICK):
                return
            if self._terminal:
                self._bar.start()
                self._bar.tasks[0].total = None if fraction is None else 1
                self._bar.update(self._task, description=what, completed=fraction, refresh=True)
            elif at_once or now - self._said > _QUIET:
                done = "" if fraction is None else f": {fraction:.0%}"
                say(f"{what}{done} ({now - self._start:.0f} s)")
            else:
                return
            self._said = now

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """While something else writes, or asks the user."""
        with _WRITING:
            self._hidden = True
            if self._terminal:
                self._bar.stop()
        yield
        self._hidden, self._said = False, time.monotonic()


@contextmanager
def progress(what: str = "Starting") -> Iterator[Status]:
    """A thread keeps the status alive, because one import, layout or job can take seconds."""
    status, over, level = Status(what), threading.Event(), LOGGER.level

    def keep_showing() -> None:
        while not over.wait(_TICK):
            status.show()

    (thread := threading.Thread(target=keep_showing, daemon=True)).start()
    LOGGER.addHandler(status)
    LOGGER.setLevel(logging.DEBUG)
    try:
        yield status
    finally:
        LOGGER.setLevel(level)
        LOGGER.removeHandler(status)
        over.set()
        thread.join()
        with status.hidden():  # which takes the bar away
            pass
