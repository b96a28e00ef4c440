"""Run a function in a process of its own, for its time and its peak memory."""

import json
import os
import resource
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path


def peak():
    """Gigabytes that this process has held at most."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage also counts what the parent held
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def timed(work, runs=1):
    """The shortest of several runs, and the last result."""
    best = float("inf")
    for _ in range(runs):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def apart(function, *arguments, launcher=(), **environment):
    """What "module.function" returns, a dictionary, with its peak memory as "GB"."""
    command = [*launcher, sys.executable, __file__, function, json.dumps(arguments)]
    run = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    reports = [json.loads(line) for line in run.stdout.splitlines() if line.startswith(b'{"GB"')]
    return max(reports, key=lambda report: report["GB"])


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(
            "| " + " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in row) + " |",
            flush=True,
        )
    print()


if __name__ == "__main__":
    module, name = sys.argv[1].split(".")
    report = getattr(import_module(module), name)(*json.loads(sys.argv[2]))
    os.write(1, json.dumps({"GB": peak()} | report).encode() + b"\n")
