"""From a user's observables, vectors and starts to arrays in a chain's own order."""

from collections.abc import Sequence
from typing import TypeGuard

import numpy as np

from ..core.arguments import Arguments
from ..core.field import Field
from ..errors import InputError
from ..linalg.arrays import Array, finite_array
from .field import ChainField as ChainField
from .field import by_label
from .network import Network


class States(Network, Arguments, tag="states"):
    """These are the states and links of a chain, as the reader of its arguments."""

    def _matched(self, given: object, name: str, on_links: bool) -> Array | None:
        """The values of anything that carries labels."""
        if not isinstance(given, Field):
            return by_label(self, given, name, on_links)
        if not isinstance(given, ChainField) or given.on_links != on_links:
            raise InputError(
                f"expected a field on the {'links' if on_links else 'states'} of a chain"
            )
        return finite_array(name, given.on(self).values, True)

    def values(self, f: object, name: str) -> Array:
        """A number for each state: from a field, a mapping, a Series, N numbers or a function of
        the label; or 1 on one state or several, and 0 elsewhere. A float is a constant, unless
        floats are labels.
        """
        matched = self._matched(f, name, False)
        if matched is not None:
            return matched
        if callable(f):
            return self._one_each([f(label) for label in self.labels], name)
        if isinstance(f, float | complex | np.inexact) and not len(self.floats):
            return finite_array(name, np.full(len(self), f), True)
        if _are_numbers(f) and f not in self:
            are_whole = np.asarray(f).dtype.kind in "iu"
            if len(f) == len(self) or not (are_whole or all(x in self for x in f)):
                return self._one_each(f, name)
        return self.mask(f).astype(float)

    def _one_each(self, numbers: object, name: str) -> Array:
        values = finite_array(name, numbers, True)
        if values.shape != (len(self),):
            raise InputError(
                f"{name} needs {len(self)} values, one for each state, not {values.size}"
            )
        return values

    def scalar(self, f: object) -> Array:
        return self.values(f, "an observable")

    def vector(self, v: object) -> Array:
        name = "a vector on the links"
        values = self._matched(v, name, True)
        if values is None:
            values = finite_array(name, v, True)
        if values.shape != (len(self.links),):
            raise InputError(
                f"a vector needs {len(self.links)} values, one for each link, not shape "
                f"{values.shape}"
            )
        return values

    def start(self, start: object) -> Array:
        if isinstance(start, float | np.floating):
            return self.mask(start).astype(float)
        p = self.values(start, "the start")
        if isinstance(start, Field):
            return p
        if np.iscomplexobj(p) or p.min() < 0 or not p.sum():
            raise InputError("the start must be a state, or probabilities that are not negative")
        return p / p.sum()


def _are_numbers(given: object) -> TypeGuard[Sequence[float]]:
    if isinstance(given, np.ndarray) and given.dtype != object:
        return given.ndim == 1 and given.dtype.kind in "biufc"
    if not isinstance(given, np.ndarray | list | tuple):
        return False
    return all(np.isscalar(entry) and not isinstance(entry, str) for entry in given)
