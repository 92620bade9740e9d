"""How many cores this process may keep busy."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path


def quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that Linux's control groups allow, as in a container."""
    top, own = root / "sys/fs/cgroup", Path()
    with suppress(OSError, StopIteration):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
        own = Path(next(line[4:] for line in lines if line.startswith("0::/")))
    sources = [[top / folder / "cpu.max"] for folder in (own, *own.parents)]
    sources.append([top / f"cpu/cpu.cfs_{part}_us" for part in ("quota", "period")])
    least = math.inf
    for files in sources:
        with suppress(OSError, ValueError):  # absent, or "max"
            allowed, period = map(int, " ".join(file.read_text() for file in files).split())
            least = min(least, allowed / period) if allowed > 0 else least
    return least


_quota = cache(quota)


def cores() -> int:
    """Those that the system grants, and at most ``$JAXDT_NUM_THREADS``."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = math.ceil(min(seen or 1, _quota()))
    cap = os.environ.get("JAXDT_NUM_THREADS", "").strip()
    if cap and not (cap.isdecimal() and int(cap) > 0):
        raise ValueError(f"JAXDT_NUM_THREADS is {cap!r}. Set it to 1 or more, or unset it.")
    return min(granted, int(cap or granted))
