"""The three ways in which fpsusy objects, and the checks that every folder shares."""

import difflib
import logging
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any

progress = logging.getLogger("fpsusy").info


class InputError(ValueError):
    """The input is wrong or ambiguous, or asks for something that does not exist."""


class SolverError(RuntimeError):
    """An answer failed its own checks, and is withheld."""


class AccuracyWarning(UserWarning):
    """An answer is given, but may be less accurate than expected."""


def doubt(message: str) -> None:
    """Warn, pointing at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    inside = os.path.dirname(__file__), "functools.py", "contextlib.py"
    while frame and any(part in frame.f_code.co_filename for part in inside):
        frame = frame.f_back
        level += 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def unknown(kind: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not one of `valid`, with the nearest that is."""
    names = {str(v).lower(): str(v) for v in valid}
    if not names:
        return InputError(f"unknown {kind} {name!r}: there are none")
    nearest = difflib.get_close_matches(str(name).lower(), list(names)[:20_000], 1, cutoff=0)[0]
    choices = f" (valid: {', '.join(names.values())})" if 1 < len(names) <= 12 else ""
    return InputError(f"unknown {kind} {name!r}; the nearest is {names[nearest]!r}{choices}")


def positive_number(name: str, value: Any) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < math.inf
    ):
        raise InputError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


def whole_number(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0
    if not whole or not lowest <= value <= highest:
        span = f"of at least {lowest}" if highest == math.inf else f"from {lowest} to {highest}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def show_point(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"
