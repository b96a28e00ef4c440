"""How a built-in shape was made."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..linalg.arrays import Array
from ..values.value import Value

if TYPE_CHECKING:
    from .mesh import Mesh


class Recipe(Value):
    """A recipe says how a built-in shape was made, so that it can be made with other cells."""

    free: bool  # the user left the cells to us

    def remake(self, factor: float, free: bool = False) -> "Mesh":
        """The shape with so many times the cells in each direction."""
        raise NotImplementedError

    @property
    def grid(self) -> tuple[Array, ...]:
        """The grid lines of a box; none for other shapes."""
        return ()

    def regridded(self, lines: Sequence[Array], free: bool) -> "Mesh":
        raise NotImplementedError
