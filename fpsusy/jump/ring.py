"""The translation-invariant ring, which is solved exactly."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.arrays import finite_array
from .process import JumpProcess


def ring(D: Any, A: Any) -> JumpProcess:
    """The ring of N = 2L + 1 sites, where D and A have L entries.

    For y = 1 … L the rate x → x + y is D_y exp(A_y), and the rate back is D_y exp(-A_y).
    """
    D, A = np.atleast_1d(finite_array("D", D), finite_array("A", A))
    if D.ndim != 1 or D.shape != A.shape or not len(D):
        raise InputError("D and A must be lists of one length, with an entry for each jump length")
    size = 2 * len(D) + 1
    start, length = np.divmod(np.arange(size * len(D)), len(D))
    end = (start + length + 1) % size
    with np.errstate(over="ignore"):  # an infinite rate is refused by name
        rates = np.append((D * np.exp(A))[length], (D * np.exp(-A))[length])
    return JumpProcess.from_edges(np.append(start, end), np.append(end, start), rates)
