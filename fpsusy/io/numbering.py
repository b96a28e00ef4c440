"""The numbers in a mesh file's text, and the places of its nodes however they are numbered."""

import warnings

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array


def numbers_in(text: bytes | str) -> Array:
    if not text.strip():
        return np.empty(0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # older NumPy only warns when it stops at a bad word
        return np.fromstring(text, sep=" ")


class Numbering:
    def __init__(self, tags: Array) -> None:
        self._order = np.argsort(tags, kind="stable")
        self._tags = tags[self._order].astype(np.int64)
        if (repeated := np.diff(self._tags) == 0).any():
            raise InputError(f"two nodes have the number {self._tags[repeated.argmax()]}")

    def __call__(self, tags: Array) -> Array:
        places = (tags - self._tags[0]).clip(0, len(self._tags) - 1)
        if (self._tags[places] != tags).any():  # they have gaps
            places = np.searchsorted(self._tags, tags).clip(max=len(self._tags) - 1)
        if (missing := self._tags[places] != tags).any():
            raise InputError(f"node {tags[missing][0]} is used, but does not exist")
        return self._order[places]
