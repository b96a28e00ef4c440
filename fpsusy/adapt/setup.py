"""A model with the user's demands, and the work that its questions can share."""

import gc
import hashlib
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import dataclass, replace
from typing import Self, TypeVar, cast

import numpy as np

from ..core.answer import DOUBTFUL
from ..core.solution import Question, Solution
from ..fem.space import unknowns
from ..linalg.arrays import Array
from ..memory import machine_memory
from ..mesh.mesh import Mesh
from ..mesh.pinches import without_pinches
from ..model.model import Model
from ..schemes.discrete import MeshOperators
from ..schemes.discretisation import Physics
from ..schemes.gauge import Gauge
from ..values.value import Value, cached
from . import tuning
from .layout import Draft, Layout
from .places import Place
from .singular_walls import dissipates_without_limit, without_poles

Work = TypeVar("Work")

# The large operators, of all setups, that were used since the garbage was last collected.
_uncollected: list[weakref.ref[MeshOperators]] = []


@dataclass(frozen=True)
class Settings(Value, tag="settings"):
    """The user's `order` or `tol`, if either was given, and the `solver`."""

    order: int | None
    tol: float | None
    solver: str

    @property
    def tolerance(self) -> float:
        """Passing a tol never asks for less than the default."""
        return min(self.tol or DOUBTFUL, DOUBTFUL)

    @property
    def accuracy(self) -> float:
        """Of quadrature, which should not be what limits an answer."""
        if self.order:
            return tuning.FIXED_ORDER_ACCURACY
        return float(np.clip(tuning.SOLVER_SHARE * self.tolerance, *tuning.ACCURACIES))


class Setup(Value, tag="setup"):
    """All that it caches is a function of the model and the settings, and so changes no answer."""

    core: Array | None = None  # on a cut of an unbounded box: (2, d), where goals are owed

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model = model
        self.settings = settings

    @property
    def is_uncut(self) -> bool:
        """Whether the mesh only stands for an unbounded box, and must not be solved on."""
        return self.core is None and bool(self.model.mesh.unbounded.any())

    def on_cut(self, mesh: Mesh, core: Array) -> Self:
        setup = copy(self)
        setup.model = self.model.on(mesh)
        setup.core = core
        return setup

    @property
    def may_change_mesh(self) -> bool:
        return self.settings.order is None or self.model.mesh.is_free

    @cached
    def mesh(self) -> Mesh:
        """The user's, with no path through a point at which two cells only touch."""
        return without_pinches(self.model.mesh)

    @cached
    def physics(self) -> Physics:
        physics = Physics.of(self.model)
        return replace(
            physics,
            has_affinity=physics.has_affinity and not dissipates_without_limit(self.model),
            core=self.core,
            finite=without_poles(self.model, self.core),
        )

    @cached
    def forceless(self) -> "Setup":
        """For the questions that concern the domain alone."""
        return Setup(Model(self.model.mesh).replaced(followed=self.model.followed), self.settings)

    @cached
    def budget(self) -> int:
        """The unknowns that may be used: as many as the memory holds, or the user's mesh needs."""
        mesh = self.model.mesh
        fitting = tuning.MEMORY_SHARE * machine_memory() / tuning.BYTES_PER_UNKNOWN[mesh.dim]
        return int(max(fitting, 0 if self.settings.order else 4 * unknowns(mesh, 2)))

    @cached
    def _kept(self) -> dict[Hashable, object]:
        return {}

    def remember(self, key: Hashable, work: Callable[[], Work]) -> Work:
        if key not in self._kept:
            self._kept[key] = work()
        return cast(Work, self._kept[key])

    @cached
    def _layouts(self) -> OrderedDict[Hashable, Layout]:
        return OrderedDict()

    def layout(self, draft: Draft, places: tuple[Place, ...], known: Gauge | None = None) -> Layout:
        choices = draft.is_flat, draft.depth, draft.accuracy, draft.unresolved
        key = _digest(draft.base), choices, places
        if key not in self._layouts:
            everywhere = self.model.mesh.bounds
            owner = self.on_cut(draft.base, everywhere) if self.is_uncut else self
            self._layouts[key] = Layout(owner, draft, places, known)
        self._layouts.move_to_end(key)
        if len(self._layouts) > tuning.KEPT_LAYOUTS:
            self._layouts.popitem(last=False)
        return self._layouts[key]

    @cached
    def _in_use(self) -> dict[MeshOperators, int]:
        """The operators that may hold factors, the most recent last, with their sizes."""
        return {}

    def use(self, ops: MeshOperators) -> MeshOperators:
        """Make room for the factors of these operators."""
        self._in_use.pop(ops, None)
        size = unknowns(ops.mesh, ops.order)
        while self._in_use and sum(self._in_use.values()) + size > tuning.KEPT_UNKNOWNS:
            oldest = next(iter(self._in_use))
            del self._in_use[oldest]
            oldest.release()
        self._in_use[ops] = size
        if size > tuning.COLLECT_FROM:
            self._collect_garbage()
            _uncollected.append(weakref.ref(ops))
        return ops

    def _collect_garbage(self) -> None:
        """Operators may refer to themselves, and so keep large factors long after their use. A
        collection takes as long as a small solve, so it is made only if there may be such.
        """
        _uncollected[:] = [reference for reference in _uncollected if reference() is not None]
        if any(reference() not in self._in_use for reference in _uncollected):
            _uncollected.clear()
            gc.collect()

    def solve(self, question: Question, layout: Layout, order: int, **hints: object) -> Solution:
        return layout.solve(question, self.use(layout.operators(order)), **hints)


def _digest(mesh: Mesh) -> bytes:
    """Equal meshes are the same key, though each climb makes its own."""
    digest = hashlib.blake2b(mesh.cells.tobytes())
    digest.update(mesh.points.tobytes())
    return digest.digest()
