"""The base of every object that is data."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, TypeVar

import numpy as np

SAVED_CLASSES: dict[str, type["Value"]] = {}
Kept = TypeVar("Kept")


class cached(cached_property[Kept]):
    """A `cached_property` with no lock. Python 3.11 has one for all instances, which could wait
    for a solve while that solve waits for it.
    """

    if not TYPE_CHECKING:  # the types are those of the base

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.attrname, self.func(instance))


class Value:
    """An object whose state is its attributes, without those that a `cached_property` made.

    A subclass with a `tag` can be saved. The tag and the names of its attributes are then part
    of the file format. `PUBLIC` lists the names that users may rely on; `dir` shows only those.
    """

    PUBLIC: ClassVar[str] = ""

    def __init_subclass__(cls, tag: str | None = None) -> None:
        super().__init_subclass__()
        if tag is not None:
            SAVED_CLASSES[tag] = cls

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value
            for name, value in self.__dict__.copy().items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def __setstate__(self, state: dict[str, object]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False  # a copy of an array has forgotten this
        self.__dict__.update(state)

    def __dir__(self) -> Iterable[str]:
        return self.PUBLIC.split() or super().__dir__()


def forget(value: Value, *names: str) -> None:
    """Free these cached properties, or all of them. They are made again on demand."""
    for name in names or value.__dict__.keys() - value.__getstate__().keys():
        value.__dict__.pop(name, None)
