"""Local worker processes."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import types
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

# A fork spares each worker the seconds of importing Cirq, but is safe only on Linux.
_START = "fork" if sys.platform == "linux" else "spawn"


class Inline(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ordered(
    executor: Executor, function: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    """Like `executor.map`, which would submit everything at once."""
    running: deque[Future[Any]] = deque()
    for item in items:
        running.append(executor.submit(function, item))
        while running and (running[0].done() or len(running) > 4 * width(executor)):
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def width(executor: Executor) -> int:
    """The steps that it can run at once."""
    return getattr(executor, "width", 1)


@contextmanager
def executor(workers: int) -> Iterator[Executor]:
    if workers == 1:
        yield Inline()
        return
    if sys.platform == "win32":
        workers = min(workers, 61)  # the most that Windows can wait for
    context = multiprocessing.get_context(_START)
    others = set(multiprocessing.active_children())
    pool: Any = ProcessPoolExecutor(workers, context, initializer=_start_worker)
    pool.width = workers
    try:
        with warnings.catch_warnings(), _without_main():
            warnings.simplefilter("ignore", DeprecationWarning)  # about the idle threads of BLAS
            wait([pool.submit(time.sleep, 0.01) for _ in range(workers)])  # starts them all
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def frozen_heap() -> Iterator[None]:
    """Hides all that exists from the garbage collector.

    It would go through every object of Cirq again and again, and make a forked worker copy them.
    """
    if gc.get_freeze_count():  # the caller's own doing, which is not ours to undo
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


@contextmanager
def _without_main() -> Iterator[None]:
    """A spawned worker would run the user's script again, unless that has a __main__ guard."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _start_worker() -> None:
    """Leaves Ctrl-C to the parent, and never outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)  # the workers already fill the cores

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
