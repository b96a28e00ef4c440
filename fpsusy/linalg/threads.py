"""Use the cores for whole chunks of work, and keep the libraries' own pools from competing."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from .ranks import launched

MOST_THREADS = 4  # the work is bound by memory


@cache
def _openblas() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's copy, so that it is found)

    return ThreadpoolController().select(internal_api="openblas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our dense products are small, and each pool spins after a call, starving the next one."""
    with _openblas().limit(limits=1):
        yield


def in_parallel(work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """map(work, items), in order, for work that spends its time in NumPy."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = min(int(asked) if asked.isdecimal() else cores or 1, MOST_THREADS, len(items))
    if count < 2 or launched():
        yield from map(work, items)
        return
    with ThreadPoolExecutor(count) as pool:
        pending: deque[Future[Any]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
