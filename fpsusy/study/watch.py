"""Show how far a run has come, and end it on Ctrl-C, also during a long call into a library.

Python runs no signal handler and redraws nothing until such a call returns, so a second thread
does both.
"""

import logging
import os
import select
import shutil
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..errors import progress

INTERRUPTED = "interrupted; earlier results are unchanged"
INTERRUPTED_STATUS = 130  # as a shell reports Ctrl-C
OUT_OF_MEMORY = "out of memory; use fewer cells or a lower order"
TICK = 0.25  # seconds between redrawings on a terminal
QUIET_SECONDS = 3.0  # between lines in a log ...
STILL_SECONDS = 20.0  # ... or this, if there is no news
GRACE = 1.5  # seconds that the run has to end by itself, and tidy up

_stages: ContextVar[tuple[str, ...]] = ContextVar("stages", default=())


@contextmanager
def stage(name: str, number: int, count: int) -> Iterator[None]:
    """Enclose stage `number` of `count`. Stages may lie within each other."""
    token = _stages.set((*_stages.get(), f"{name} ({number} of {count})"))
    progress(", ".join(_stages.get()), extra={"is_stage": True})
    try:
        yield
    finally:
        _stages.reset(token)


class _Line(logging.Handler):
    """The last news is shown on standard error: in one line that is redrawn, or as a log."""

    def __init__(self) -> None:
        super().__init__()
        self.stream = sys.stderr
        self.start = time.monotonic()
        self.news = "reading the problem"
        self.shown = ""
        self.shown_at = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        stages = "" if hasattr(record, "is_stage") else ", ".join(_stages.get())
        self.news = ": ".join(filter(None, [stages, record.getMessage()]))

    def draw(self) -> None:
        seconds = time.monotonic() - self.start
        text = f"{int(seconds // 60)}:{int(seconds % 60):02} {self.news}"
        if self.stream.isatty():
            width = shutil.get_terminal_size().columns - 1
            print(f"\x1b[K{text[:width]}", end="\r", file=self.stream, flush=True)
        elif seconds - self.shown_at > (
            STILL_SECONDS if self.news == self.shown else QUIET_SECONDS
        ):
            self.shown = self.news
            self.shown_at = seconds
            print(f"... {text}", file=self.stream, flush=True)

    def clear(self) -> None:
        if self.stream.isatty():
            print("\x1b[K", end="", file=self.stream, flush=True)


def _watch(line: _Line, is_shown: bool, signals: socket.socket, done: threading.Event) -> None:
    while not done.is_set():
        if not select.select([signals], [], [], TICK)[0]:
            if is_shown:
                line.draw()
        elif signal.SIGINT in signals.recv(64) and not done.wait(GRACE):
            line.clear()
            print(INTERRUPTED, file=sys.stderr, flush=True)
            os._exit(INTERRUPTED_STATUS)


@contextmanager
def _copying_signals(to: socket.socket) -> Iterator[None]:
    """Each signal's number is written there at once, whatever the main thread is doing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    to.setblocking(False)
    earlier = signal.set_wakeup_fd(to.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier)


@contextmanager
def watched(is_shown: bool = True) -> Iterator[None]:
    """Enclose a run of the command."""
    line = _Line()
    logger = logging.getLogger("fpsusy")
    level = logger.level
    done = threading.Event()
    receiver, sender = socket.socketpair()
    watcher = threading.Thread(target=_watch, args=(line, is_shown, receiver, done), daemon=True)
    logger.addHandler(line)
    logger.setLevel(logging.INFO)
    watcher.start()
    with receiver, sender, _copying_signals(sender):
        try:
            yield
        finally:
            done.set()
            sender.send(b"\0")  # wakes the watcher
            watcher.join()
            logger.removeHandler(line)
            logger.setLevel(level)
            line.clear()
