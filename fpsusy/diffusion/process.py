"""A diffusion in a domain with reflecting walls."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..core.modes import Modes, modes
from ..core.passage import Passage
from ..core.process import Answer, Process, mode_count
from ..core.splits import split_by
from ..core.steady import steady
from ..errors import InputError, positive_number, whole_number
from ..fem.field import MeshField
from ..jump.process import JumpProcess
from ..linalg.plan import check_solver
from ..linalg.ranks import libraries
from ..mesh.mesh import Mesh
from . import electromagnetic
from .coefficients import Coefficients
from .discrete import MeshOperators
from .helmholtz import DiffusionHelmholtz, DiffusionSteady
from .ladder import HIGHEST_ORDER, Ladder
from .targets import Targets


class Diffusion(Process):
    """The Fokker-Planck equation -∂p/∂t = div j, with j = F p - D grad p and j·n = 0 on the walls.

    A coefficient is a number, an expression in x, y, z and the `parameters`, a function of
    (x, y, z) arrays, or a list of those. `potential` adds its negative gradient to the `force`.
    `diffusion` is a scalar, d diagonal entries or a d × d tensor. With `convention` "ito" or
    "stratonovich", the force is the drift b of dX = b dt + sqrt(2D) dW.

    `order`, 1 to 6, fixes the discretisation. `tol` instead asks for a relative accuracy, and lets
    each analysis raise the order and refine. With neither, the order suits the mesh.
    `solver` is "auto", "direct", "iterative", or "petsc" for a run on several MPI ranks.
    """

    def __init__(
        self,
        mesh: Mesh,
        force: Any = None,
        diffusion: Any = 1.0,
        *,
        potential: Any = None,
        convention: str = "fick",
        parameters: Mapping[str, Any] | None = None,
        order: int | None = None,
        tol: float | None = None,
        solver: str = "auto",
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(
                f"the mesh must be an fpsusy Mesh, not {type(mesh).__name__}; see read_mesh, "
                "Mesh.from_meshio and Mesh.from_skfem"
            )
        if order is not None and tol is not None:
            raise InputError("give order or tol, not both: tol chooses the order itself")
        order = None if order is None else whole_number("order", order, 1, HIGHEST_ORDER)
        if tol is not None and positive_number("tol", tol) >= 1:
            raise InputError(f"tol is a relative error, and must be less than 1, not {tol}")
        self._given: dict[str, Any] = {
            "force": force,
            "diffusion": diffusion,
            "potential": potential,
            "convention": convention,
            "parameters": parameters,
        }
        self._coefficients = Coefficients(mesh, **self._given)
        self._settings = order, tol, check_solver(solver, "petsc")
        if solver == "petsc":
            libraries()
            if order == 1:
                raise InputError("the distributed solver offers orders 2 to 6")
        self._ladder = Ladder(self._coefficients, *self._settings)

    @property
    def mesh(self) -> Mesh:
        """The mesh as it was given. Fields may live on a refinement of it."""
        return self._coefficients.mesh

    @property
    def order(self) -> int:
        """The order in use. With `tol`, it rises as analyses need it to."""
        return self._answer(self._settled).order

    @property
    def unknowns(self) -> int:
        """The number of scalar unknowns in use."""
        return self._answer(self._settled).size

    def _require_one_process(self) -> None:
        if self._settings[2] == "petsc":
            raise InputError("the distributed solver offers the steady state and the modes only")

    def _present(self) -> MeshOperators:
        self._require_one_process()
        return self._settled()

    def _settled(self) -> MeshOperators:
        if self._ladder.tol and not self._ladder.has_climbed and self.mesh.pieces == 1:
            self.steady()
        return self._ladder.present

    def _like(self, mesh: Mesh, order: int) -> "Diffusion":
        """The same physics, discretised in another way."""
        return Diffusion(mesh, **self._given, order=order, solver=self._settings[2])

    def _accurately(self, analysis: Callable[[Any], Answer]) -> Answer:
        self._require_one_process()
        return self._ladder.run(analysis)

    def _passage(self, target: Any, avoid: Any) -> Passage:
        self._require_one_process()
        targets = Targets(target, avoid, self._coefficients, self._ladder.tol)
        return Ladder(self._coefficients, *self._settings, targets.prepare).run(targets.solve)

    def steady(self) -> DiffusionSteady:
        """The steady density p*, with H p* = 0, and its current j* = J p*."""
        return self._answer(lambda: self._ladder.run(lambda ops: steady(ops, DiffusionSteady)))

    def modes(self, k: int = 6) -> Modes:
        analysis = partial(modes, count=self._ladder.with_room_for(mode_count(k)))
        return self._answer(lambda: self._ladder.run(analysis))

    modes.__doc__ = Process.modes.__doc__

    def helmholtz(self, v: Any) -> DiffusionHelmholtz:
        """Split a vector field orthogonally into a gradient, a curl and a harmonic part."""
        return self._answer(
            lambda: DiffusionHelmholtz(*split_by(ops := self._present(), "I", v), ops)
        )

    @property
    def vector_potential(self) -> MeshField:
        """A = D⁻¹F / 2, a vector field."""
        return electromagnetic.vector_potential(self._answer(self._present))

    @property
    def scalar_potential(self) -> MeshField:
        """V = A·DA + div F / 2, so that H = -(∇ - A) D (∇ - A) + V."""
        return electromagnetic.scalar_potential(self._answer(self._present))

    @property
    def magnetic_field(self) -> MeshField:
        """B = curl A: a vector field in 3D, and the scalar ∂A_y/∂x - ∂A_x/∂y in 2D."""
        return self._answer(lambda: electromagnetic.magnetic_field(self._present()))

    def circulation(self, curve: Any) -> float:
        """∮ A · dx round the polygon with these corners, (n, d), or a function of t from 0 to 1.

        The end is joined to the start, or to its nearest periodic image.
        """
        return electromagnetic.circulation(self._coefficients, curve)

    def to_jump(self) -> JumpProcess:
        """The jump process on the mesh's vertices that converges to this diffusion."""
        from .limit import to_jump  # SciPy's geometry is slow to import

        return to_jump(self._coefficients, self.mesh)

    def lattice(self, cells: Any) -> JumpProcess:
        """The jump process with rates D/h² · exp(±A) between the centres of a grid's cells.

        `cells` is their number along each axis of the domain's bounding box.
        """
        from .limit import lattice

        return lattice(self._coefficients, cells)

    def __repr__(self) -> str:
        order, tol, _ = self._settings
        accuracy = f", order={order}" if order else f", tol={tol}" if tol else ""
        return f"Diffusion({self.mesh!r}{accuracy})"
