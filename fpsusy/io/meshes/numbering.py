"""The places of a file's nodes and elements, however it numbers them."""

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array
from ...mesh.families import FACET_FAMILIES, corner_lists
from ...mesh.raw import Block


def whole(numbers: Array) -> Array:
    """Numbers that count or name something, as integers."""
    with np.errstate(invalid="ignore"):
        integers = numbers.astype(np.int64)
    if numbers.dtype.kind == "f" and (integers != numbers).any():
        odd = numbers[integers != numbers][0]
        raise InputError(f"expected a whole number, but found {odd:g}; the file is damaged")
    return integers


class Numbering:
    """A numbering finds the place of a node, or of an element, from its number in the file."""

    def __init__(self, tags: Array, kind: str = "node") -> None:
        self._kind = kind
        self._order = np.argsort(tags, kind="stable")
        self._tags = whole(tags[self._order])
        repeated = np.diff(self._tags) == 0
        if repeated.any():
            raise InputError(f"two {kind}s have the number {self._tags[repeated.argmax()]}")

    def find(self, tags: Array) -> Array:
        """The place of each, or -1."""
        if not len(self._tags):
            return np.full(tags.shape, -1)
        places = (tags - self._tags[0]).clip(0, len(self._tags) - 1)
        if (self._tags[places] == tags).all():
            return self._order[places]
        places = np.searchsorted(self._tags, tags).clip(max=len(self._tags) - 1)
        return np.where(self._tags[places] == tags, self._order[places], -1)

    def __call__(self, tags: Array) -> Array:
        places = self.find(tags)
        if places.size and places.min() < 0:
            raise InputError(f"{self._kind} {tags[places < 0][0]} is used, but does not exist")
        return places


def side_of(block: Block, rows: Array, sides: str, side: int, name: str) -> Block:
    """A named block of one side, counted from 1, of some cells. `sides` is like a layout."""
    corners = corner_lists(sides)
    if not 1 <= side <= len(corners):
        raise InputError(f"{name!r} names side {side} of a {block.family}, which has no such side")
    chosen = corners[side - 1]
    facets = Block(FACET_FAMILIES[len(chosen)], block.nodes[rows][:, chosen])
    facets.name(name)
    return facets
