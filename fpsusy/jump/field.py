"""Fields on the states or the links of a chain, and their discrete calculus."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from ..core.field import Binary, Field, Operand, Unary
from ..errors import InputError
from ..linalg.arrays import Array, finite_array, frozen
from ..linalg.graph import incidence
from .labels import labelled
from .network import Network

SHOWN_DIGITS = 6
SHOWN_VALUES = 12  # of more, a `repr` shows only the ends


class ChainField(Field, tag="chain field"):
    """A field on a chain has one number for each state, or for each link.

    Index it by position; or by a label that is no integer; or, on links, by a pair of labels
    (from, to). Other fields, mappings and Series are matched with it by label.

    >>> import fpsusy as fp
    >>> steady = fp.JumpProcess.from_edges("abc", "bca", [1, 1, 2]).steady()
    >>> print(steady.density["c"].round(6), steady.current["b", "a"].round(6))
    0.2 -0.4
    """

    PUBLIC = "circulation conj curl div flux grad imag inner norm real values"
    __pandas_priority__ = 5000  # above a DataFrame's, so that pandas leaves the arithmetic to us

    def __init__(
        self, values: Array, states: Network, on_links: bool, against: Array | None = None
    ) -> None:
        """`against` holds the values on the reversed links, where they are not just negated."""
        self.numbers = frozen(values)
        self.states = states
        self.on_links = on_links
        self.against = against

    @property
    def values(self) -> Array:
        """One number for each state or each link, read-only."""
        return self.numbers

    @property
    def _reversed(self) -> Array:
        return -self.values if self.against is None else self.against

    def on(self, states: Network) -> Self:
        """The same field on another chain with the same labels. It is zero on new links."""
        if states is self.states:
            return self
        numbers = states.renumbering(self.states)
        if not self.on_links:
            return type(self)(self.values[np.argsort(numbers)], states, False)
        a, b = numbers[self.states.links.T]
        used = (self.values != 0) | (self._reversed != 0)
        links, senses = states.steps(a[used], b[used])
        both = np.array([self.values[used], self._reversed[used]])
        moved = np.zeros((2, len(states.links)), both.dtype)
        moved[:, links] = np.where(senses > 0, both, both[::-1])
        return self._on_links(moved[0], moved[1], states)

    def _on_links(self, values: Array, against: Array, states: Network) -> Self:
        is_vector = np.array_equal(against, -values)
        return type(self)(values, states, True, None if is_vector else against)

    def _operand(self, other: Operand, is_added: bool) -> tuple[Array, Array]:
        """Its values here, and on the reversed links. Plain numbers for each link that are added
        to a vector are a vector; as factors they have no direction.
        """
        if isinstance(other, Field):
            if not isinstance(other, ChainField) or other.on_links != self.on_links:
                raise InputError("these fields do not both live on the states, or on the links")
            matched = other.on(self.states)
            return matched.values, matched._reversed
        is_vector = is_added and self.against is None
        values = by_label(self.states, other, "an operand", self.on_links, is_vector)
        if values is None:
            values = np.asarray(other)
        if values.shape not in ((), self.values.shape):
            raise InputError(f"expected {len(self)} values, not an array of shape {values.shape}")
        return values, -1.0 * values if is_vector and values.ndim else values

    def inner(self, other: Operand) -> complex:
        """The sum of conj(self) · `other`, which is a field, a mapping or numbers in order.

        >>> import fpsusy as fp
        >>> print(round(fp.ring([1], [0.3]).steady().density.inner([1, 2, 3]), 9))
        2.0
        """
        return (self.values.conj() * self._operand(other, True)[0]).sum().item()

    def mapped(self, function: Unary, linear: bool) -> Self:
        values = function(self.values)
        if not self.on_links or (linear and self.against is None):
            return type(self)(values, self.states, self.on_links)
        with np.errstate(all="ignore"):
            return self._on_links(values, function(self._reversed), self.states)

    def combined(self, function: Binary, other: Operand, linear: bool) -> Self:
        operand, reversed_operand = self._operand(other, linear)
        values = function(self.values, operand)
        if not self.on_links:
            return type(self)(values, self.states, False)
        with np.errstate(all="ignore"):
            return self._on_links(values, function(self._reversed, reversed_operand), self.states)

    def grad(self) -> Self:
        """f(b) - f(a) on each link (a, b), which is -I f, for a field f on the states.

        >>> import fpsusy as fp
        >>> print(fp.JumpProcess.from_edges("ab", "bc", [1, 4]).passage("c").mean_time.grad())
        Field(on 2 links: [-1.   -0.25])
        """
        if self.on_links:
            raise InputError("grad needs a field on the states; one on the links has div and curl")
        a, b = self.states.links.T
        return type(self)(self.values[b] - self.values[a], self.states, True)

    def div(self) -> Self:
        """The net outflow of each state, which is I† v, for a field v on the links.

        >>> import fpsusy as fp
        >>> print(fp.JumpProcess.from_edges("ab", "bc", [1, 4]).current("b").div())
        Field(on 3 states: [ 0.  4. -4.])
        """
        self._require_links("div")
        I = incidence(self.states.links, len(self.states))
        return type(self)(I.T @ self.values, self.states, False)

    def curl(self) -> Array:
        """The circulation round each of the chain's `cycles()`, (C,).

        >>> import fpsusy as fp
        >>> print(fp.ring([1], [0.5]).vector_potential.curl().round(6))
        [1.5]
        """
        self._require_links("curl")
        return self.states.forest.circulations(self.values)

    def circulation(self, curve: object) -> complex:
        """The sum along `curve`, a list of states of which the last leads back to the first.

        >>> import fpsusy as fp
        >>> print(round(fp.ring([1], [0.5]).vector_potential.circulation([2, 1, 0]), 6))
        -1.5
        """
        self._require_links("a circulation")
        return (self.states.loops([self.states.walk(curve)]).T @ self.values).item()

    def flux(self, through: object, where: object = None) -> complex:
        """The net flow out of the states `through`; into the states `where` only, if given.

        >>> import fpsusy as fp
        >>> current = fp.JumpProcess.from_edges("aa", "bc", [1, 4]).current("a")
        >>> print(current.flux("a"), current.flux("a", where="c"))
        5.0 4.0
        """
        self._require_links("a flux")
        inside = self.states.mask(through)
        outside = ~inside if where is None else self.states.mask(where) & ~inside
        a, b = self.states.links.T
        leaving = inside[a] & outside[b]
        entering = inside[b] & outside[a]
        if not (leaving.any() or entering.any()):
            raise InputError("no link leads out of these states, or none to those of `where`")
        return (self.values[leaving].sum() - self.values[entering].sum()).item()

    def _require_links(self, what: str) -> None:
        if not self.on_links:
            raise InputError(f"{what} needs a field on the links; one on the states has grad")

    def __abs__(self) -> "ChainField":
        return self.mapped(np.abs, False)

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[float]:
        return iter(self.values)

    def __getitem__(self, index: Any) -> Any:
        is_pair = isinstance(index, tuple) and len(index) == 2 and index[0] in self.states
        if self.on_links and is_pair:
            (link,), (sense,) = self.states.named_steps([index])
            return self.values[link] if sense > 0 else self._reversed[link]
        is_label = isinstance(index, str | float | np.floating)
        if not self.on_links and (is_label or (isinstance(index, tuple) and index in self.states)):
            return self.values[self.states.number(index)]
        return self.values[index]

    def __repr__(self) -> str:
        where = "links" if self.on_links else "states"
        values = np.array2string(self.values, precision=SHOWN_DIGITS, threshold=SHOWN_VALUES)
        return f"Field(on {len(self):,} {where}: {values})"


def by_label(
    states: Network, given: object, name: str, on_links: bool, is_vector: bool = True
) -> Array | None:
    """The values of a mapping or a Series, in the chain's order and zero where it has none; or
    None for anything else. A vector's value for (b, a) is minus that for (a, b).
    """
    pairs = labelled(given)
    if pairs is None:
        return None
    keys = pairs[0]
    entries = finite_array(name, pairs[1], True)
    if entries.ndim != 1:
        raise InputError(f"{name} must hold one number for each label")
    if on_links:
        places, senses = states.named_steps(keys)
        entries = entries * senses if is_vector else entries
    else:
        places = states.numbers(keys)
    values = np.zeros(len(states.links) if on_links else len(states), entries.dtype)
    values[places] = entries
    clashes = np.flatnonzero(values[places] != entries)
    if len(clashes) or len(set(keys)) < len(keys):
        twice = keys[clashes[0]] if len(clashes) else next(k for k in keys if keys.count(k) > 1)
        rule = "; the value for (b, a) is minus that for (a, b)" if on_links and is_vector else ""
        raise InputError(f"{name} has two values for {twice!r}{rule}")
    return values
