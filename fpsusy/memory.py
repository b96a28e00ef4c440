"""How much memory there is, and the refusal of work that cannot fit."""

import math
import os
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

from .errors import InputError


def machine_memory() -> float:
    """Bytes that this process may use: the least of the machine's, its job's and its own limit."""
    return min(_physical_memory(), cgroup_limit(), _address_limit())


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that cannot fit, before it starts."""
    memory = machine_memory()
    if needed > memory:
        raise InputError(
            f"{what} is too large: it needs about {needed / 1e9:.3g} GB of memory and this "
            f"machine has {memory / 1e9:.3g} GB; {remedy} ({needed / memory:.2g} times less fits)"
        )


@cache
def _physical_memory() -> float:
    if sys.platform == "win32":
        import psutil  # elsewhere it would take a megabyte for one number

        return float(psutil.virtual_memory().total)
    return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))


def _address_limit() -> float:
    """That of `ulimit -v`, by which some batch systems hold a job."""
    if sys.platform != "linux":
        return math.inf
    import resource

    soft, _ = resource.getrlimit(resource.RLIMIT_AS)
    return float(soft) if soft > 0 else math.inf


@cache
def cgroup_limit(root: Path = Path("/")) -> float:
    """The tightest limit on this process's control group and those above it.
    Containers set one, and SLURM sets one for the job, some levels above its tasks.
    """
    limits = (_text(file).strip() for file in _limit_files(root))
    return min((float(limit) for limit in limits if limit.isdecimal()), default=math.inf)


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""


def _limit_files(root: Path) -> Iterator[Path]:
    memberships = re.findall(r"(?m)^\d+:([^:]*):(.*)$", _text(root / "proc/self/cgroup"))
    mounts = re.findall(
        r"(?m)^(?:\S+ ){3}(\S+) (\S+) .*- (cgroup2?) \S+ (\S+)", _text(root / "proc/self/mountinfo")
    )
    for controllers, group in memberships:
        if not controllers:
            name = "memory.max"
            mounted = [(top, place) for top, place, kind, _ in mounts if kind == "cgroup2"]
            usual = "/sys/fs/cgroup"
        elif "memory" in controllers.split(","):
            name = "memory.limit_in_bytes"
            mounted = [(top, place) for top, place, _, has in mounts if "memory" in has.split(",")]
            usual = "/sys/fs/cgroup/memory"
        else:
            continue
        for top, place in mounted or [("/", usual)]:
            # A container mounts only its own branch, of which `top` is the path.
            path = PurePosixPath(group)
            below = path.relative_to(top) if path.is_relative_to(top) else PurePosixPath()
            for folder in (below, *below.parents):
                yield root / place.lstrip("/") / folder / name
