"""What all results share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType

import numpy as np

from ..errors import doubt
from ..linalg.threads import one_blas_thread

DOUBTFUL = 0.02  # an error estimate above this warns, even though no accuracy was asked for


@dataclass
class Notes:
    """Filled in while a result is made. Only the doubts of a result that is kept are voiced."""

    doubts: list[str] = field(default_factory=list)
    discretisation_error: Callable[[], float] = lambda: 0.0
    model_error: float = 0.0  # which all orders share, so that comparing them does not show it
    judged: bool = False  # against a tolerance, which has its own warning


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    _notes: Notes = field(default_factory=Notes, kw_only=True)

    @cached_property
    def checks(self) -> Mapping[str, float]:
        """Relative errors in identities that the result must satisfy, by name."""
        with one_blas_thread():
            return MappingProxyType({name: float(x) for name, x in self._checks().items()})

    def _checks(self) -> dict[str, float]:
        raise NotImplementedError

    def _summary(self) -> dict[str, object]:
        raise NotImplementedError

    def __repr__(self) -> str:
        parts = (
            f"{name}={np.array2string(np.asarray(value), precision=7, separator=', ')}"
            for name, value in self._summary().items()
        )
        return f"{type(self).__name__}({', '.join(parts)})"


@dataclass(frozen=True, eq=False, repr=False)
class Estimated(Result):
    @cached_property
    def error_estimate(self) -> float:
        """One relative number, meant never to understate the error. Computed on first use."""
        with one_blas_thread():
            estimate = max(self._notes.discretisation_error(), self._shared_error())
        if estimate > DOUBTFUL and not self._notes.judged:
            doubt(f"the estimated relative error is {estimate:.1g}; for a diffusion, pass tol")
        return float(estimate)

    def _shared_error(self) -> float:
        """The error that a comparison of orders cannot see."""
        return self._own_error() + self._notes.model_error

    def _own_error(self) -> float:
        """That of the solver."""
        return 1e-12


def relative(error: float, scale: float) -> float:
    return float(error / scale) if error else 0.0
