"""The splits of a vector field."""

from ...values.value import cached
from ..field import Field
from ..splits import SplitSolution
from .base import Result


class Helmholtz(Result[SplitSolution], tag="helmholtz"):
    """v = gradient + solenoidal, which are orthogonal."""

    PUBLIC = "checks gradient potential save solenoidal"
    SHOWN: tuple[str, ...] = ("gradient", "solenoidal")

    @cached
    def potential(self) -> Field:
        """I⁺v, with zero mean."""
        return self.field("scalar")

    @cached
    def gradient(self) -> Field:
        """I potential. On a domain I = -grad, so it is -grad potential."""
        return self.field("image")

    @cached
    def solenoidal(self) -> Field:
        """The rest, with I† solenoidal = 0."""
        return self.field("rest")


class CurrentSplit(Result[SplitSolution], tag="current split"):
    """u = physical + unphysical, which are orthogonal."""

    PUBLIC = "checks density physical save unphysical"
    SHOWN = ("physical", "unphysical")

    @cached
    def density(self) -> Field:
        """J⁺u."""
        return self.field("scalar")

    @cached
    def physical(self) -> Field:
        """J density: the nearest current that a density can produce."""
        return self.field("image")

    @cached
    def unphysical(self) -> Field:
        """The rest, with J† unphysical = 0."""
        return self.field("rest")
