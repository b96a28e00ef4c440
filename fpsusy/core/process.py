"""The questions that jump processes and diffusions both answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from ..errors import doubt, unknown, whole_number
from ..linalg.arrays import Array
from ..linalg.threads import one_blas_thread
from .evolve import CurrentEvolution, Evolution, as_times, correlation, evolve, evolve_current
from .factor import Singular, svd
from .field import Field
from .fluctuations import CurrentStatistics, current_statistics
from .modes import Modes, modes
from .operators import Matrices, Operators
from .passage import Passage
from .result import Result
from .splits import CurrentSplit, Helmholtz, helmholtz, oblique_projection, split_current
from .steady import Steady, steady

MOST_MODES = 2000
Answer = TypeVar("Answer")


def mode_count(k: Any) -> int:
    return whole_number("the number of modes", k, 1, MOST_MODES)


class Process(ABC):
    """A Markov process, with H = I†J."""

    @abstractmethod
    def _present(self) -> Operators:
        """The operators, for work that is exact algebra on them."""

    def _accurately(self, analysis: Callable[[Operators], Answer]) -> Answer:
        """Run an analysis whose answer a discretisation only approximates."""
        return analysis(self._present())

    @abstractmethod
    def _passage(self, target: Any, avoid: Any) -> Passage: ...

    def _answer(self, work: Callable[[], Answer]) -> Answer:
        with one_blas_thread():
            answer = work()
        for message in answer._notes.doubts if isinstance(answer, Result) else ():
            doubt(message)
        return answer

    def _approximate(self, analysis: Callable[[Operators], Answer]) -> Answer:
        return self._answer(lambda: self._accurately(analysis))

    @property
    def operators(self) -> Matrices:
        """`I`, `J`, `H`, `partner`, and the inner products `W` and `mass`."""
        return self._answer(lambda: Matrices(self._present()))

    def steady(self) -> Steady:
        """The steady state p*, with H p* = 0, and its current j* = J p*."""
        return self._approximate(steady)

    def modes(self, k: int = 6) -> Modes:
        """The k modes of smallest real part, counting the steady state, or all if there are fewer.

        A conjugate pair or a degenerate cluster is never cut, so there may be more than k.
        """
        k = mode_count(k)
        return self._approximate(lambda ops: modes(ops, k))

    def svd(self, which: str, k: int = 6) -> Singular:
        """The k smallest singular values of "I" or "J", with their scalars and vectors."""
        if which not in ("I", "J"):
            raise unknown("operator", which, "IJ")
        k = whole_number("the number of singular values", k, 1, MOST_MODES)
        return self._approximate(lambda ops: svd(ops, which, k))

    def helmholtz(self, v: Any) -> Helmholtz:
        """Split a vector field orthogonally as v = I g + v0, with g = I⁺v and I† v0 = 0."""
        return self._answer(lambda: helmholtz(self._present(), v))

    def split_current(self, u: Any) -> CurrentSplit:
        """Split a vector field orthogonally as u = J k + u0, with k = J⁺u and J† u0 = 0."""
        return self._answer(lambda: split_current(self._present(), u))

    def project_current(self, u: Any, *, oblique: bool = False) -> Field:
        """u projected onto the physical currents: J J⁺ u, or if oblique Σ_n j_n <i_n, u>."""
        if oblique:
            return self._answer(lambda: oblique_projection(self._present(), u))
        return self.split_current(u).physical

    def evolve(self, start: Any, times: Any) -> Evolution:
        """p_t = exp(-tH) p_0, from a point, a state or a density.

        A density given as numbers, an expression or a function is normalised; a field is not.
        """
        times = as_times(times)
        return self._approximate(lambda ops: evolve(ops, start, times))

    def evolve_current(self, j: Any, times: Any) -> CurrentEvolution:
        """j_t = exp(-t J I†) j: any vector field, moved by the partner."""
        times = as_times(times)
        return self._answer(lambda: evolve_current(self._present(), j, times))

    def correlation(self, f: Any, g: Any, times: Any) -> Array:
        """<f(t) g(0)> - <f><g> in the steady state, one value for each time."""
        times = as_times(times)
        return self._approximate(lambda ops: correlation(ops, f, g, times)).values

    def passage(self, target: Any, avoid: Any = None) -> Passage:
        """First passage to `target`, or to `avoid`; all other walls still reflect.

        Each is a boundary name or a condition such as "x > 0.8", or a state; or a list of those.
        """
        return self._answer(lambda: self._passage(target, avoid))

    def current_statistics(self, weight: Any) -> CurrentStatistics:
        """Statistics of ∫ weight ∘ dx; the weight is a vector field, or a number for each link."""
        return self._approximate(lambda ops: current_statistics(ops, weight))
