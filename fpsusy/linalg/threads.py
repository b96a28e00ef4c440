"""Use the cores for whole chunks of work, and keep the libraries' own pools from competing."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from ..launch import launched

Item = TypeVar("Item")
Answer = TypeVar("Answer")

MOST_THREADS = 4  # the work is bound by memory
PATIENCE = 0.2  # seconds between looks for Ctrl-C, which on Windows cannot end a wait


@cache
def _openblas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's copy, so that it is found)

    return ThreadpoolController().select(internal_api="openblas")


def _set_counts(counts: list[int]) -> None:
    if not counts:
        return
    for library, count in zip(_openblas().lib_controllers, counts, strict=True):
        library.set_num_threads(count)
    # threadpoolctl now heeds no other thread, until this one has left one of its blocks.
    with _openblas().limit(limits=None):
        pass


class _SharedLimit:
    """The limit holds for the whole process: the first thread in sets it, the last out lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders: list[int] = []  # a thread, for each time that it has entered
        self.before: list[int] = []  # each library's count, while the limit holds

    def enter(self) -> None:
        with self.lock:
            if not self.holders:
                self.before = [x.num_threads for x in _openblas().lib_controllers]
                _set_counts([1] * len(self.before))
            self.holders.append(threading.get_ident())

    def leave(self) -> None:
        with self.lock:
            # A generator may be entered by one thread and closed by another.
            own = threading.get_ident()
            if self.holders:
                self.holders.remove(own if own in self.holders else self.holders[0])
            if not self.holders:
                self.lift()

    def lift(self) -> None:
        _set_counts(self.before)
        self.before = []

    def after_fork(self) -> None:
        """The child has only the thread that forked, and another may have held the lock."""
        self.lock = threading.Lock()
        self.holders = [thread for thread in self.holders if thread == threading.get_ident()]
        if not self.holders:
            self.lift()


_limit = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.after_fork)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our dense products are small, and each pool spins after a call, starving the next one."""
    _limit.enter()
    try:
        yield
    finally:
        _limit.leave()


def in_parallel(work: Callable[[Item], Answer], items: Sequence[Item]) -> Iterator[Answer]:
    """map(work, items), in order, for work that spends its time in NumPy."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = min(int(asked) if asked.isdecimal() else cores or 1, MOST_THREADS, len(items))
    if count < 2 or launched():
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(count)
    try:
        pending: deque[Future[Answer]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
    finally:
        pool.shutdown(cancel_futures=True)


def interruptibly(work: Callable[[], Answer]) -> Answer:
    """work(), for one long call into a library that releases the interpreter's lock.

    Python heeds Ctrl-C only between calls. So another thread makes this one, and is left to finish
    alone if the wait is interrupted: `work` must keep alive all that the call uses.
    """
    if threading.current_thread() is not threading.main_thread():
        return work()
    future: Future[Answer] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not future.done():
        wait([future], PATIENCE)
    return future.result()
