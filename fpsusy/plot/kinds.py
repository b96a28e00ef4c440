"""What the figures read from results. Anything that has these public attributes can be drawn."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

from ..errors import InputError
from ..linalg.arrays import Array

AnyField: TypeAlias = Any  # on a mesh or on a chain; each view takes only one of the two


class Steady(Protocol):
    """A steady state has a density and its current."""

    density: AnyField
    current: AnyField


class Modes(Protocol):
    """Modes have energies, and three fields for each."""

    energies: Array
    right: Sequence[AnyField]
    left: Sequence[AnyField]
    currents: Sequence[AnyField]


class Singular(Protocol):
    """A singular value decomposition has values, and fields for each."""

    values: Array
    scalars: Sequence[AnyField]

    @property
    def which(self) -> str: ...


class Split(Protocol):
    """A Helmholtz split has two parts. On a mesh, the second has a curl and a harmonic part."""

    gradient: AnyField
    solenoidal: AnyField


class Evolution(Protocol):
    """An evolution, or a periodic state, has a density at each time."""

    times: Array
    densities: Sequence[AnyField]

    def mean(self, f: object) -> Array: ...


class Passage(Protocol):
    """A first passage has a mean time and a probability for each starting place."""

    mean_time: AnyField
    probability: AnyField


class Process(Protocol):
    """A process has potentials and a steady state, though each may be refused."""

    vector_potential: AnyField
    scalar_potential: AnyField

    def steady(self) -> Steady: ...


def is_a(value: object, kind: type) -> bool:
    """By the names alone: reading an attribute could start a solve."""
    return set(kind.__annotations__) <= set(dir(value))


def expect(value: object, kind: type, call: str) -> None:
    if not is_a(value, kind):
        raise InputError(f"this figure needs the result of {call}, not a {type(value).__name__}")


def steady_state(given: Any) -> Steady:
    """A steady state as it is, or that of a process."""
    found = given.steady() if is_a(given, Process) else given
    expect(found, Steady, "steady()")
    return found
