"""A diffusion in a domain."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from ..adapt.answers import answer, steady_draft
from ..adapt.driven import driven_answer
from ..adapt.places import Place
from ..adapt.setup import Settings, Setup
from ..adapt.tuning import HIGHEST_ORDER
from ..core.answer import Answer
from ..core.field import Field
from ..core.process import Process
from ..core.solution import Question
from ..core.turns import solving
from ..errors import InputError, positive_number, whole_number
from ..fem.field import MeshField
from ..fem.rule import Rule
from ..fem.space import unknowns
from ..functions.given import Given
from ..linalg.plan import check_solver
from ..mesh.mesh import Mesh
from ..model.model import Model
from ..parallel.ranks import libraries
from ..schemes.discrete import MeshOperators
from ..schemes.discretisation import solver_plan
from ..schemes.given import DomainArguments
from ..values.value import cached
from . import electromagnetic, refusals
from .results import DiffusionHelmholtz, DiffusionSteady

if TYPE_CHECKING:
    from ..jump.process import JumpProcess


class Diffusion(Process, tag="diffusion"):
    """The Fokker-Planck equation ∂p/∂t = -div j - k p + s, with j = F p - D grad p.

    A coefficient is a number, an expression in x, y, z, t and the parameters, a function of
    arrays, a `Grid`, an entry of `mesh.data`, a mapping from region names, or a list of those.

    Args:
        mesh: the domain, in d dimensions.
        force: F, with d components. In the other conventions, the drift b of dX = b dt + σ dW.
        diffusion: D: a scalar, d diagonal entries or a d × d tensor. It is 1 if not given.
        potential: a scalar, whose negative gradient is added to the force.
        convention: "fick", "ito" or "stratonovich". The default is "ito" with `noise`.
        parameters: numbers, expressions in each other, or grids, by name.
        order: fixes the discretisation: 1 to 6 in 3D, to 10 in 2D and to 14 in 1D.
        tol: the relative accuracy of every number that is read. Without it or `order`, 2%.
        solver: "auto", "direct", "iterative", or "petsc" for a run on several MPI ranks.
        noise: σ, in place of D = σσᵀ/2: a scalar, d diagonal entries, or d × m.
        walls: by boundary name, "absorbing", or a mapping with `density`, or with `reactivity` κ
            and `influx` g for j·n = κ p - g. Other walls reflect.
        sink: k. A negative one is growth.
        source: s.
        period: that of the coefficients which hold t.

    >>> import fpsusy as fp
    >>> trap = fp.Diffusion(fp.box([-8], [8]), ["-k*x"], parameters={"k": 2}, tol=1e-6)
    >>> print(round(trap.steady().mean("x^2"), 6))
    0.5
    """

    PUBLIC = """
        circulation correlation current current_statistics evolve evolve_current helmholtz lattice
        magnetic_field mesh modes operators order passage period periodic_state project_current
        scalar_potential split_current steady svd to_jump unknowns vector_potential with_parameters
    """

    def __init__(
        self,
        mesh: Mesh,
        force: Given | None = None,
        diffusion: Given | None = None,
        *,
        potential: Given | None = None,
        convention: str | None = None,
        parameters: Mapping[str, object] | None = None,
        order: int | None = None,
        tol: float | None = None,
        solver: str = "auto",
        noise: Given | None = None,
        walls: Mapping[str, object] | None = None,
        sink: Given | None = None,
        source: Given | None = None,
        period: float | str | None = None,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(
                f"the mesh must be an fpsusy Mesh, not {type(mesh).__name__}; see read_mesh, "
                "Mesh.from_meshio and Mesh.from_skfem"
            )
        self.settings = _settings(mesh, order, tol, solver)
        exchange = {"walls": walls, "sink": sink, "source": source}
        self.model = Model(
            mesh,
            force,
            diffusion,
            potential,
            convention,
            parameters,
            noise=noise,
            period=period,
            **exchange,
        )
        refusals.require_scheme(self.model, self.settings)

    @classmethod
    def of(cls, model: Model, settings: Settings) -> Self:
        process = cls.__new__(cls)
        process.model = model
        process.settings = settings
        return process

    def with_parameters(self, **values: object) -> Self:
        """The same process, with these `values` for some of its parameters.

        >>> import fpsusy as fp
        >>> trap = fp.Diffusion(fp.box([-8], [8]), ["-k*x"], parameters={"k": 1}, tol=1e-6)
        >>> print(round(trap.with_parameters(k=4).steady().mean("x^2"), 6))
        0.25
        """
        return self.of(self.model.with_parameters(values), self.settings)

    @cached
    def _setups(self) -> dict[str, Setup]:
        return {}

    @property
    def setup(self) -> Setup:
        """A Python function may give other values than it did, and then all work starts anew."""
        model = self.model
        key = "" if model.is_data else model.fingerprint()
        if key not in self._setups:
            self._setups.clear()
            current = model if model.is_unchanged() else model.on(model.mesh)
            self._setups[key] = Setup(current, self.settings)
        return self._setups[key]

    @cached
    def arguments(self) -> DomainArguments:
        return DomainArguments(self.model.mesh, self.model.parameters)

    @property
    def mesh(self) -> Mesh:
        """The mesh as it was given. Fields may live on a refinement of it."""
        return self.model.mesh

    @property
    def is_driven(self) -> bool:
        return self.model.depends_on_time

    @property
    def period(self) -> float | None:
        """That of the coefficients which hold t, if it was given."""
        return self.model.period

    def fingerprint(self) -> str:
        return "" if self.model.is_data else self.model.fingerprint()

    def is_data(self, question: Question) -> bool:
        functions = [function for place in question.places for function in place.functions]
        return self.model.is_data and all(function.is_data for function in functions)

    @property
    def order(self) -> int:
        """The order of the steady state and of `operators`. Other questions choose their own."""
        return self._shown_operators().order

    @property
    def unknowns(self) -> int:
        """The number of scalar unknowns of the steady state and of `operators`."""
        ops = self._shown_operators()
        return unknowns(ops.mesh, ops.order)

    def _shown_operators(self) -> MeshOperators:
        with solving():
            setup = self.setup
            refusals.require_constant(setup.model, "operators")
            draft = steady_draft(setup)
            return setup.layout(draft, ()).operators(draft.order)

    def present_operators(self) -> MeshOperators:
        refusals.require_one_process(self.settings)
        return self._shown_operators()

    def answer(self, question: Question) -> Answer[Any]:
        setup = self.setup
        refusals.require_meaning(setup.model, self.settings, question)
        if not self.is_driven:
            return answer(setup, question)
        if not question.kind.USES_FORCE:
            return answer(setup.forceless, question)
        return driven_answer(setup, question)

    def passage_question(self, target: object, avoid: object) -> Question:
        places = Place("the target", target, self.model), Place("avoid", avoid, self.model)
        if not places[0]:
            raise InputError(
                'the target is empty; name a boundary, or give a condition such as "x > 0.8"'
            )
        if shared := set(places[0].reactive) & set(places[1].reactive):
            raise InputError(f"the target and avoid overlap: both hold {shared.pop()!r}")
        return Question("passage solution", {"reactive": tuple(places[0].reactive)}, places)

    def steady(self) -> DiffusionSteady:
        return self.ask(DiffusionSteady, Question("steady solution"))

    def helmholtz(self, v: object) -> DiffusionHelmholtz:
        """Split the vector field `v` orthogonally into a gradient, a curl and a harmonic part.

        >>> import fpsusy as fp
        >>> parts = fp.Diffusion(fp.box([0, 0], [1, 1], periodic="x")).helmholtz([3, 4])
        >>> print(round(parts.gradient.norm(), 6), round(parts.harmonic.norm(), 6))
        4.0 3.0
        """
        return self.ask(DiffusionHelmholtz, self.split_question("helmholtz solution", v))

    def _field(self, make: Callable[[Model, Rule], MeshField]) -> MeshField:
        refusals.require_constant(self.model, "this field")
        return make(self.setup.model, self.present_operators().rule)

    @property
    def vector_potential(self) -> MeshField:
        """A = D⁻¹F / 2, a vector field."""
        return self._field(electromagnetic.vector_potential)

    @property
    def scalar_potential(self) -> MeshField:
        """V = A·DA + div F / 2, so that H = -(∇ - A) D (∇ - A) + V."""
        return self._field(electromagnetic.scalar_potential)

    @property
    def magnetic_field(self) -> MeshField:
        """B = curl A: a vector field in 3D, and the scalar ∂A_y/∂x - ∂A_x/∂y in 2D."""
        return self._field(electromagnetic.magnetic_field)

    def current(self, density: object) -> Field:
        """J p = F p - D grad p, for a `density` that is a field, an expression or a function.

        >>> import fpsusy as fp
        >>> print(fp.Diffusion(fp.box([0], [1]), [3]).current("x")(0.5).round(6))
        [0.5]
        """
        refusals.require_constant(self.model, "the current of a density")
        given = self.arguments.scalar(density)
        field = given if isinstance(given, MeshField) else self.present_operators().as_field(given)
        return electromagnetic.current(self.setup.model, field)

    def circulation(self, curve: ArrayLike | Callable[[float], ArrayLike]) -> float:
        """∮ A · dx round a `curve`: the corners of a polygon, (n, d), or a function of t from 0
        to 1. The end is joined to the start, or to its nearest periodic image.

        >>> import fpsusy as fp
        >>> swirl = fp.Diffusion(fp.box([0, 0], [1, 1]), ["-y", "x"])
        >>> print(round(swirl.circulation([[0, 0], [1, 0], [0, 1]]), 9))
        0.5
        """
        refusals.require_constant(self.model, "a circulation")
        return electromagnetic.circulation(self.model, curve)

    def to_jump(self) -> "JumpProcess":
        """The jump process on the mesh's vertices that converges to this diffusion.

        >>> import fpsusy as fp
        >>> fp.Diffusion(fp.box([0], [1], cells=4)).to_jump()
        JumpProcess(5 states, 4 links)
        """
        from ..schemes.limit import to_jump  # SciPy's geometry is slow to import

        refusals.require_constant(self.model, "a jump model")
        return to_jump(self.setup.model, self.mesh)

    def lattice(self, cells: int | ArrayLike) -> "JumpProcess":
        """The jump process with rates D/h² · exp(±A) between the centres of a grid's cells.

        `cells` is their number along each axis of the domain's bounding box.

        >>> import fpsusy as fp
        >>> fp.Diffusion(fp.box([0, 0], [1, 1])).lattice(3)
        JumpProcess(9 states, 12 links)
        """
        from ..schemes.limit import lattice

        refusals.require_constant(self.model, "a jump model")
        return lattice(self.setup.model, cells)

    def __repr__(self) -> str:
        given = {"order": self.settings.order, "tol": self.settings.tol}
        accuracy = "".join(f", {name}={value}" for name, value in given.items() if value)
        return f"Diffusion({self.mesh!r}{accuracy})"


def _settings(mesh: Mesh, order: int | None, tol: float | None, solver: str) -> Settings:
    if order is not None and tol is not None:
        raise InputError("give order or tol, not both: tol chooses the order itself")
    if order is not None:
        order = whole_number("order", order, 1, HIGHEST_ORDER[mesh.dim])
    if tol is not None:
        tol = positive_number("tol", tol)
        if tol >= 1:
            raise InputError(f"tol is a relative error, and must be less than 1, not {tol}")
    if check_solver(solver, "petsc") == "petsc":
        libraries()
    else:  # there each rank checks its own part
        solver_plan(mesh, order or 2, solver)
    return Settings(order, tol, solver)
