"""The equation as the user posed it: ∂p/∂t = -div j - k p + s, with j = F p - D grad p."""

import hashlib
from collections.abc import Iterable, Mapping
from functools import cached_property

from ..errors import InputError, positive_number
from ..expressions.expression import Expression, resolve_parameters
from ..expressions.separate import TimeFactor
from ..functions.cells import known_name
from ..functions.drive import abrupt_times
from ..functions.function import (
    Function,
    interfaces_of,
    scalar_function,
    vector_function,
)
from ..functions.given import Given, copied
from ..functions.interfaces import Interfaces
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from . import singular
from .checks import validate
from .drive import PHASES, separate_model, validate_drive
from .noise import make_noise
from .transport import Transport
from .walls import make_walls, optional_scalar

FINGERPRINT_POINTS = 500  # at which a Python function is watched for changes
FINGERPRINT_PHASES = 4  # the same, in time
NOISE_PROBES = 500  # at one of which there must be some diffusion


class Model(Transport, tag="model"):
    """A model is a domain with its coefficients, its walls and its parameters.

    The arguments are those of `Diffusion`, with None for one that is not given. Points are
    (..., d). The force is in Fick's form, whatever the convention. A model that depends on time
    has values only through `at_time`.

    >>> import numpy as np
    >>> import fpsusy as fp
    >>> from fpsusy.model.model import Model
    >>> model = Model(fp.box(1, 2), "-k*x", None, None, None, {"k": 2}, noise="x")
    >>> model.force(np.array([[1.5]])).tolist()
    [[-4.5]]
    """

    followed: tuple[Function, ...] = ()  # no coefficients, but the cells must follow them too

    def __init__(
        self,
        mesh: Mesh,
        force: Given = None,
        diffusion: Given = None,
        potential: Given = None,
        convention: str | None = None,
        parameters: Mapping[str, Given] | None = None,
        *,
        noise: Given = None,
        walls: Given = None,
        sink: Given = None,
        source: Given = None,
        period: float | str | None = None,
    ) -> None:
        self.mesh = mesh
        self.parameters = resolve_parameters(parameters)
        known = self.parameters
        given = {
            "force": force,
            "diffusion": diffusion,
            "potential": potential,
            "convention": convention,
            "noise": noise,
            "walls": walls,
            "sink": sink,
            "source": source,
            "period": period,
        }
        self.given = {key: copied(f"the {key}", entry) for key, entry in given.items()}
        self.given["parameters"] = {
            name: entry if isinstance(entry, str) else known[name]
            for name, entry in (parameters or {}).items()
        }
        self.drift = None if force is None else vector_function("the force", force, mesh, known)
        self.potential = None
        if potential is not None:
            self.potential = scalar_function("the potential", potential, mesh, known)
        self.spread = make_noise(
            self.given["diffusion"], self.given["noise"], convention, mesh, known
        )
        self.walls = make_walls(self.given["walls"], mesh, known)
        self.sink = optional_scalar("the sink", sink, mesh, known)
        self.source = optional_scalar("the source", source, mesh, known)
        self.period = _resolved_period(self.given["period"], known)
        self.time: float | None = None  # at which a drive is frozen
        self.checked_times: list[float] = []
        if self.depends_on_time:
            self.checked_times = validate_drive(self)
        else:
            validate(self)
        if not self.spread.function.depends_on_time:
            self._require_noise()
        self.boltzmann  # noqa: B018 (a jump that has no meaning is refused at once)
        self.first_fingerprint = None if self.is_data else self.fingerprint()

    def _require_noise(self) -> None:
        D = self.spread.constant if self.is_uniform else self.diffusion(self.probes(NOISE_PROBES))
        if not D.any():
            raise InputError("the diffusion must be positive somewhere, but it is zero everywhere")

    # Other models

    def with_parameters(self, values: Mapping[str, Given]) -> "Model":
        """The same model with other values of some parameters. Those defined from them follow."""
        parameters = dict(self.given["parameters"])
        for name, value in values.items():
            parameters[known_name("parameter", name, parameters)] = value
        return self._posed(self.mesh, {**self.given, "parameters": parameters})

    def on(self, mesh: Mesh) -> "Model":
        """The same physics on another mesh of the domain, or a larger cut of an unbounded box."""
        return self if mesh is self.mesh else self._posed(mesh, self.given)

    def _posed(self, mesh: Mesh, given: Mapping[str, Given]) -> "Model":
        assert self.spread.is_checked, "a part of a drive cannot be posed again"
        model = Model(mesh, **given)
        if self.followed:
            model = model.following(*self.followed)
        return model if self.time is None else model.at_time(self.time)

    def replaced(self, **attributes: object) -> "Model":
        """A copy with other attributes. It is not checked."""
        model = object.__new__(Model)
        model.__dict__.update(self.__getstate__(), first_fingerprint=None, **attributes)
        return model

    def following(self, function: Function) -> "Model":
        """The same model, whose cells also follow the jumps and narrow features of a function."""
        model = self.replaced(followed=(function,))
        model.first_fingerprint = self.first_fingerprint
        return model

    def at_time(self, t: float) -> "Model":
        """The model whose coefficients are, for all times, those at the time t."""
        if not self.depends_on_time:
            return self
        frozen = {
            name: getattr(self, name) and getattr(self, name).at_time(t)
            for name in ("drift", "potential", "spread", "sink", "source")
        }
        walls = {name: wall.at_time(t) for name, wall in self.walls.items()}
        model = self.replaced(**frozen, walls=walls, period=None, time=float(t), checked_times=[])
        # These are slow to find, and the same at all times.
        if "boltzmann" in self.__dict__ and self.has_jumps:
            model.__dict__["boltzmann"] = self.boltzmann
        if not self.spread.function.depends_on_time:
            model.__dict__["has_affinity"] = self.has_affinity
        return model

    def separated(self) -> list[tuple[TimeFactor, "Model"]] | None:
        """Pairs (f, part), such that each coefficient is the sum of f(t) times that of the part.

        This holds for F, D, the sink, the source and the walls' terms; one that a part lacks is
        None. The parts are constant in time, but their D may be zero or indefinite, and they have
        no Boltzmann part. A factor 1 comes first. None if the coefficients do not separate.
        """
        return separate_model(self)

    def time_breaks(self, start: float, end: float) -> Array:
        """The rising times between these two at which a coefficient jumps or has a kink."""
        return abrupt_times(self.all_functions, start, end, knots=False)

    def time_knots(self, start: float, end: float) -> Array:
        """The breaks, and enough other times that no short pulse hides between two of them."""
        return abrupt_times(self.all_functions, start, end, knots=True)

    # Its functions

    @property
    def functions(self) -> list[Function]:
        """Those that hold inside the domain."""
        return self.transport_functions + [f for f in (self.sink, self.source) if f]

    @property
    def all_functions(self) -> list[Function]:
        """Those of the walls too."""
        return self.functions + [f for wall in self.walls.values() for f in wall.functions.values()]

    @property
    def is_data(self) -> bool:
        """Whether it holds no Python function, and so can be saved."""
        return all(function.is_data for function in self.all_functions)

    @cached_property
    def depends_on_time(self) -> bool:
        return any(function.depends_on_time for function in self.all_functions)

    @cached_property
    def interfaces(self) -> Interfaces | None:
        """Levels, (..., d) -> (..., n), that are zero where a coefficient jumps or has a kink.

        Regions are not among them, since the cells follow those; nor are surfaces that move.
        """
        return interfaces_of([*self.all_functions, *self.followed])

    @cached_property
    def _fingerprint_points(self) -> Array:
        return self.probes(FINGERPRINT_POINTS)

    def fingerprint(self) -> str:
        """A digest of the present values of all its functions, and of how they are written."""
        digest = hashlib.sha256(repr((self.convention, self.period, self.parameters)).encode())
        times = (self.period or 1.0) * PHASES[:FINGERPRINT_PHASES]
        for function in self.all_functions:
            texts = [formula.expression.text for formula in function.formulas]
            digest.update(repr((function.name, texts)).encode())
            for t in times if function.depends_on_time else times[:1]:
                points = self._fingerprint_points
                digest.update(function.at_time(t).unchecked(points).tobytes())
        return digest.hexdigest()

    def is_unchanged(self) -> bool:
        """Whether its Python functions still give the values that they gave when it was made."""
        if self.first_fingerprint is None:
            return True
        try:
            return self.fingerprint() == self.first_fingerprint
        except Exception:  # a user's function may now fail in any way
            return False

    # Losses and supplies

    @property
    def is_open(self) -> bool:
        """Whether probability can enter or leave."""
        return bool(self.walls or self.sink or self.source)

    @property
    def has_supply(self) -> bool:
        """Whether there is a source, an influx, or a wall at a density that is not zero."""
        return bool(self.source) or any(wall.has_supply for wall in self.walls.values())

    @property
    def has_loss(self) -> bool:
        """Whether there is a sink, a reactive wall, or a wall at a fixed density."""
        return bool(self.sink) or any(w.density or w.reactivity for w in self.walls.values())

    def require_loss(self) -> None:
        """Refuse a supply that nothing balances, in a question that needs a steady state."""
        if self.has_supply and not self.has_loss and not self.mesh.unbounded.any():
            raise InputError(
                "there is a supply but no loss, so the density grows for ever and has no steady "
                "state; add a sink, or an absorbing or reactive wall, or use evolve"
            )

    def require_well_posed(self, absorbing: Iterable[str] = ()) -> None:
        """Refuse a drift into a wall with no noise across it. `absorbing` names walls to skip."""
        names = [*absorbing, *(name for name, wall in self.walls.items() if wall.is_absorbing)]
        for model in self.snapshots or [self]:
            singular.require_well_posed(model, names)

    @property
    def snapshots(self) -> list["Model"]:
        return [self.at_time(t) for t in self.checked_times]


def _resolved_period(period: Given, parameters: Mapping[str, Given]) -> float | None:
    if isinstance(period, str):
        period = float(Expression(period, "", parameters)())
    return None if period is None else positive_number("period", period)
