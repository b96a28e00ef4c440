"""From what a user types to what the operators take."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from ..values.value import Value


class Arguments(Value, ABC):
    """Each method checks its argument, and copies what the user could change later."""

    @property
    def parameters(self) -> Mapping[str, object]:
        """What the names in an expression stand for."""
        return {}

    @abstractmethod
    def scalar(self, f: object) -> object:
        """An observable."""

    @abstractmethod
    def vector(self, v: object) -> object:
        """A vector field."""

    @abstractmethod
    def start(self, start: object) -> object:
        """A point, a state or a density."""
