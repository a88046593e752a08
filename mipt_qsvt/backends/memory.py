"""How much memory a run may use."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from mipt_qsvt.errors import InputError

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available() -> int:
    """Free bytes, within the limits of a container, a batch job or `ulimit -v`."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    for path in _limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(limit - used.vms)
    return max(0, min(limits))


def check(need: int, what: str, advice: str) -> int:
    if need > (free := available()):
        raise InputError(f"{what} needs {size(need)} of memory, but {size(free)} is free. {advice}")
    return need


def _limit_files() -> Iterator[Path]:
    """Of this process's control group and all above it: Slurm limits one in the middle."""
    lines = ["0::/", "1:memory:/"]
    with suppress(OSError):
        lines += _OWN_CGROUPS.read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if not controllers:
                yield _CGROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"


def size(count: int) -> str:
    """
    >>> size(3 * 2**30), size(2**90)
    ('3.2 GB', '2^90 bytes')
    """
    for unit, scale in (("MB", 10**6), ("GB", 10**9), ("TB", 10**12), ("PB", 10**15)):
        if count < 1000 * scale:
            return f"{count / scale:.1f} {unit}"
    return f"2^{count.bit_length() - 1} bytes"
