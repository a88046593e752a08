"""How much memory a run may use."""

from contextlib import suppress
from pathlib import Path

import psutil

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> int:
    """Free bytes, within the limits of a container or of `ulimit -v`."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(limit - used.vms)
    return max(0, min(limits))


def size(count: int) -> str:
    """
    >>> size(3 * 2**30), size(2**90)
    ('3.2 GB', '2^90 bytes')
    """
    for unit, scale in (("MB", 10**6), ("GB", 10**9), ("TB", 10**12), ("PB", 10**15)):
        if count < 1000 * scale:
            return f"{count / scale:.1f} {unit}"
    return f"2^{count.bit_length() - 1} bytes"
