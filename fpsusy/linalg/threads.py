"""Keep the thread pools of NumPy, SciPy and MKL from competing for the cores."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _openblas() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's copy, so that it is found)

    return ThreadpoolController().select(internal_api="openblas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our dense products are small, and each pool spins after a call, starving the next one."""
    with _openblas().limit(limits=1):
        yield
