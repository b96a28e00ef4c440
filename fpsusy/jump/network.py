"""The labelled states of a chain and the links between them, and how to find one by name."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from ..errors import InputError, unknown
from ..linalg.arrays import Array, Sparse, frozen
from ..linalg.graph import Forest
from ..values.value import Value, cached
from .labels import SAME_FLOAT, Label, labelled, plain

MOST_SUGGESTIONS = 20_000  # labels, among which the nearest to an unknown one is sought
SAME_PLACE = 1e-9  # of the largest coordinate


class Network(Value):
    """These are N `labels`, and (M, 2) sorted `links` (a, b) with a < b between their numbers.

    A label also answers to its text and to an equal number, so 3, 3.0 and "3" are one state.
    The sites of a diffusion's jump model have `positions`, and the `volumes` that they stand for.
    """

    def __init__(
        self,
        labels: Sequence[Label],
        links: Array,
        positions: Array | None = None,
        volumes: Array | None = None,
    ) -> None:
        self.labels = labels if isinstance(labels, range) else tuple(labels)
        self.links = frozen(links)
        self.positions = None if positions is None else frozen(np.array(positions, float))
        self.volumes = None if volumes is None else frozen(np.array(volumes, float))

    def __len__(self) -> int:
        return len(self.labels)

    @cached
    def _by_value(self) -> dict[Label, int]:
        return dict(zip(self.labels, range(len(self)), strict=True))

    @cached
    def _by_text(self) -> dict[str, int]:
        return dict(zip(map(str, self.labels), range(len(self)), strict=True))

    @cached
    def floats(self) -> Array:
        """The labels that are floats."""
        return np.array([label for label in self.labels if isinstance(label, float)])

    def find(self, label: object) -> int | None:
        """The number of the state with this label, if there is one."""
        try:
            label = plain(label)
            number = self._by_value.get(label)
        except (InputError, TypeError):  # it cannot be hashed
            return None
        if number is not None:
            return number
        if isinstance(label, float) and len(self.floats):
            nearest = self.floats[np.abs(self.floats - label).argmin()]
            # A grid of labels has a zero that is all round-off.
            scale = abs(label) or np.abs(self.floats).max()
            if abs(nearest - label) <= SAME_FLOAT * scale < np.inf:
                return self._by_value[nearest]
        return self._by_text.get(str(label))

    def __contains__(self, label: object) -> bool:
        is_list = isinstance(label, Value | np.ndarray | list)
        return not is_list and self.find(label) is not None

    def number(self, label: object) -> int:
        number = self.find(label)
        if number is None:
            raise unknown("state", label, self.labels[:MOST_SUGGESTIONS])
        return number

    def numbers(self, labels: Iterable[object]) -> Array:
        labels = list(labels)
        try:
            return np.fromiter(map(self._by_value.__getitem__, labels), np.int64, len(labels))
        except (KeyError, TypeError):  # some are spelt otherwise, or are unknown
            return np.array([self.number(label) for label in labels], np.int64)

    def mask(self, states: object) -> Array:
        """From one state, several, a truth value for each, or a function of the label."""
        if callable(states):
            return np.array([bool(states(label)) for label in self.labels])
        pairs = labelled(states)
        if pairs is not None and np.asarray(pairs[1]).dtype == bool:
            states = [label for label, is_in in zip(*pairs, strict=True) if is_in]
        elif isinstance(states, np.ndarray | list) and _is_boolean(states):
            if np.shape(states) != (len(self),):
                raise InputError(f"a mask needs {len(self)} truth values, not {len(states)}")
            return np.array(states)
        elif isinstance(states, Value):
            raise InputError("expected states, not a field; pass a mask, as field.values > 0")
        several: Iterable[object] = [states]
        if np.iterable(states) and not isinstance(states, str) and states not in self:
            several = states
        mask = np.zeros(len(self), bool)
        mask[self.numbers(several)] = True
        return mask

    @cached
    def _keys(self) -> Array:
        return self.links[:, 0].astype(np.int64) * len(self) + self.links[:, 1]

    def find_links(self, a: Array, b: Array) -> tuple[Array, Array]:
        """For steps from the states a to b: the link, and the sense along it, or 0 if none."""
        keys = np.minimum(a, b).astype(np.int64) * len(self) + np.maximum(a, b)
        links = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return links, np.where(self._keys[links] == keys, np.sign(b - a), 0)

    def steps(self, a: Array, b: Array) -> tuple[Array, Array]:
        """The same, for steps that must all follow links."""
        links, senses = self.find_links(a, b)
        if not senses.all():
            gap = np.argmax(senses == 0)
            raise InputError(f"no link joins {self.labels[a[gap]]!r} and {self.labels[b[gap]]!r}")
        return links, senses

    def named_steps(self, pairs: Sequence[object]) -> tuple[Array, Array]:
        """The same, for pairs of labels (from, to)."""
        ends = []
        for pair in pairs:
            if not (isinstance(pair, tuple) and len(pair) == 2):
                raise InputError(
                    f"a link is named by a pair of states (from, to), not by {pair!r}; for values "
                    "in the order of the links, pass a list or an array"
                )
            ends.append(pair)
        return self.steps(self.numbers(a for a, _ in ends), self.numbers(b for _, b in ends))

    def walk(self, path: object) -> list[int]:
        """The numbers of the states round a closed path, whose end may repeat its start."""
        if not np.iterable(path):
            raise InputError(f"a closed path is a list of states, not {path!r:.60}")
        walk = self.numbers(path).tolist()
        if len(walk) > 1 and walk[0] == walk[-1]:
            walk.pop()
        if len(walk) < 3:
            raise InputError(f"a closed path needs three states or more, not {path!r:.60}")
        return walk

    def loops(self, walks: Sequence[Sequence[int]]) -> Sparse:
        """links × walks: how often each closed walk runs along a link, less how often against."""
        a = np.array([state for walk in walks for state in walk], int)
        b = np.array([state for walk in walks for state in (*walk[1:], walk[0])], int)
        links, senses = self.steps(a, b)
        columns = np.repeat(np.arange(len(walks)), [len(walk) for walk in walks])
        shape = (len(self.links), len(walks))
        matrix = sparse.csr_array((senses.astype(float), (links, columns)), shape)
        matrix.eliminate_zeros()
        return matrix

    @cached
    def forest(self) -> Forest:
        return Forest(self.links, len(self))

    def renumbering(self, other: "Network") -> Array:
        """The number here of each state of another chain, which must have the same states."""
        if len(other) != len(self):
            raise InputError(
                f"the field belongs to a chain of {len(other):,} states, but this one has "
                f"{len(self):,}; pass a mapping from labels to values"
            )
        if other.labels == self.labels:
            self._require_same_sites(other)
            return np.arange(len(self))
        for label in other.labels:
            if label not in self:
                raise InputError(
                    f"the field belongs to a chain with the state {label!r}, which this one "
                    "lacks; to match the states by position, pass its values"
                )
        return self.numbers(other.labels)

    def _require_same_sites(self, other: "Network") -> None:
        here = self.positions
        there = other.positions
        if here is None or there is None:
            return
        slack = SAME_PLACE * np.nanmax(np.abs(here))
        if here.shape != there.shape or not np.allclose(here, there, 0, slack, equal_nan=True):
            raise InputError(
                "the field belongs to a jump model whose sites are elsewhere; to match them by "
                "number, pass its values"
            )


def _is_boolean(values: Array | list[object]) -> bool:
    if isinstance(values, np.ndarray):
        return values.dtype == bool
    return len(values) > 0 and all(isinstance(value, bool | np.bool_) for value in values)
