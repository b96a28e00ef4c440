"""What a driven chain or a driven diffusion supplies to the core."""

from abc import abstractmethod
from collections.abc import Sequence

from ...errors import InputError
from ...linalg.arrays import Array
from ..field import Field
from ..operators import Operators
from .schedule import Schedule


class DrivenOperators(Operators):
    """These are the operators of the mean over time. Those of one moment are Σ f_k(t) parts[k].

    That holds for H, J, the supply and the held values. All parts share I, W and the mass.
    """

    schedule: Schedule

    @property
    @abstractmethod
    def parts(self) -> Sequence[Operators]: ...

    @abstractmethod
    def current_at(self, factors: Array, p: Array) -> Field:
        """J p, at the moment with these factors."""

    @abstractmethod
    def entropy_rates(self, factors: Array, rows: Array) -> Array:
        """For each row of factors and of densities: the entropy production, up to a term that
        has no average over a period.
        """


def as_driven(ops: Operators) -> DrivenOperators:
    assert isinstance(ops, DrivenOperators)
    return ops


def needs_constant(what: str) -> InputError:
    """The refusal of a question that has no meaning under a drive."""
    return InputError(
        f"{what} needs coefficients that do not depend on the time t; under a drive, use evolve, "
        "periodic_state, or passage(...).survival"
    )
