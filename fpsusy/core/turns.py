"""Solves take turns. Each uses all the cores, and shared factors are not re-entrant."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..linalg.threads import one_blas_thread

_turn = threading.RLock()


def _renew() -> None:
    """The thread that held the lock does not exist in a forked child."""
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew)


@contextmanager
def solving() -> Iterator[None]:
    """Enclose all work that may factorise, solve or fill a cache."""
    with _turn, one_blas_thread():
        yield
