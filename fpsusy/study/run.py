"""One run of a problem: its process, what it has found, and how it reads the file's words."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.field import Field
from ..diffusion.process import Diffusion
from ..errors import InputError
from ..expressions.expression import Expression
from ..functions.given import Given
from ..io.problem import Problem
from ..jump.process import JumpProcess
from ..linalg.arrays import Array
from ..parallel import ranks
from .bounded import Bounded, Numbers, Tree, with_errors
from .watch import OUT_OF_MEMORY


@dataclass
class Run:
    """A run gathers the results of its analyses, and the numbers that are read from them."""

    problem: Problem
    process: Diffusion | JumpProcess
    wants_bounds: bool = True
    wants_checks: bool = True
    results: dict[str, Any] = field(default_factory=dict)  # by the name of the analysis
    found: Tree = field(default_factory=dict)  # the summary, with `Bounded` numbers
    given_by: dict[str, list[str]] = field(default_factory=dict)  # the numbers of each step
    failures: dict[str, Exception] = field(default_factory=dict)
    omitted: dict[str, str] = field(default_factory=dict)  # what does not exist, and why

    @property
    def summary(self) -> Tree:
        remarks = {
            "omitted": self.omitted,
            "failed": {name: reason_of(error) for name, error in self.failures.items()},
        }
        return with_errors(self.found) | {key: entry for key, entry in remarks.items() if entry}

    @property
    def is_shared(self) -> bool:
        """Whether several MPI ranks are making it together."""
        return ranks.count() > 1

    def entry(self, key: str) -> Tree:
        """A table of the summary, to add to."""
        return self.found.setdefault(key, {})

    def read(self, read: Callable[..., Numbers], *arguments: object) -> Bounded:
        if not self.wants_bounds:
            return Bounded(read(*arguments))
        number = Bounded.read(read, *arguments)
        is_exact = number.bound is None and isinstance(self.process, JumpProcess)
        return Bounded.exact(number.value) if is_exact else number

    def attribute(self, result: object, name: str) -> Bounded:
        return self.read(getattr, result, name)

    def norm(self, part: Field, whole: float = 0.0) -> Bounded:
        """Of a field that may be nothing but the round-off in a `whole` of that norm."""
        norm = self.read(part.norm)
        if isinstance(self.process, JumpProcess):
            return Bounded(norm.value, norm.bound, whole)
        if not norm.scale:
            return norm
        # It cannot be told from zero. The bound is that of its square, and so is scale / value.
        return Bounded(norm.value, np.sqrt(norm.bound), np.sqrt(norm.scale * norm.value))

    # From the file's words to the arguments of the process.

    @property
    def observables(self) -> dict[str, Given]:
        return {name: self.scalar(f) for name, f in self.problem["observables"].items()}

    def scalar(self, given: Given) -> Given:
        """For a chain a file names states, even when their labels are numbers."""
        if isinstance(self.process, Diffusion):
            return given
        if isinstance(given, dict):
            return {self.state(label): self.problem.numbers(x) for label, x in given.items()}
        return [self.state(label) for label in (given if isinstance(given, list) else [given])]

    def start(self, given: Given) -> Given:
        return self.scalar(given)

    def places(self) -> list[Given]:
        """The target of the passage, and what it avoids or None."""
        table = self.problem["passage"]
        return [self.scalar(table[key]) if key in table else None for key in ("target", "avoid")]

    def state(self, label: object) -> str:
        """A label in any letter case, if that leaves no doubt."""
        assert isinstance(self.process, JumpProcess)
        states = self.process.arguments
        name = str(label).strip()
        if name not in states:
            alike = [known for known in map(str, states.labels) if known.lower() == name.lower()]
            name = alike[0] if len(alike) == 1 else name
        return str(states.labels[states.number(name)])

    def path(self, given: object) -> list[str]:
        if not isinstance(given, list):
            raise InputError(f"a path is a list of states, not {given!r}")
        return [self.state(label) for label in given]

    def curve(self, given: object) -> Given:
        """States; or the corners of a polygon; or an expression in t for each coordinate."""
        if isinstance(self.process, JumpProcess):
            return self.path(given)
        if not (isinstance(given, list) and any(isinstance(entry, str) for entry in given)):
            return self.problem.numbers(given)
        known = {name: x for name, x in self.problem.values.items() if name != "t"}
        coordinates = [Expression(str(entry), "t", known) for entry in given]
        return lambda t: [coordinate(t) for coordinate in coordinates]

    def vector(self, given: Given) -> Given:
        """For a chain, rows of from, to and weight; or one number for each link, as it is."""
        is_rows = isinstance(given, list) and all(isinstance(row, list) for row in given)
        if isinstance(self.process, Diffusion) or not is_rows:
            return given
        links = self.process.links
        weights = np.zeros(len(links))
        for row in given:
            weight = self.problem.numbers(row[2]) if len(row) == 3 else None
            if not isinstance(weight, int | float):
                raise InputError(f"a weight is [from, to, number], not {row!r}")
            a, b = (self.process.arguments.number(self.state(label)) for label in row[:2])
            link = (links == sorted((a, b))).all(axis=1)
            if not link.any():
                raise InputError(f"no link joins {row[0]!r} and {row[1]!r}")
            weights[link] = weight if a < b else -weight
        return weights

    @property
    def periodic_axes(self) -> dict[str, Array]:
        """The weight that measures the distance travelled along each periodic axis."""
        if isinstance(self.process, JumpProcess):
            return {}
        mesh = self.process.mesh
        return {name: np.eye(mesh.dim)["xyz".index(name)] for name in mesh.periodic}


def reason_of(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    is_ours = type(error).__module__ == InputError.__module__
    return str(error) if is_ours else f"{type(error).__name__}: {error}"
