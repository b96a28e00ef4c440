"""The plain Galerkin scheme, in scikit-fem's own forms: M dp/dt = -H p + s.

Both the density p and the test function v are Lagrange polynomials, with no gauge. It is slow
and simple, and so serves as the oracle for the fast scheme and as a baseline.
"""

from dataclasses import dataclass

import numpy as np
import skfem
from scipy import sparse
from skfem.assembly.form.form import FormExtraParams as Coefficients
from skfem.element import DiscreteField
from skfem.helpers import dot, grad, mul

from ..errors import InputError
from ..fem.adapter import to_basis, wall_basis
from ..linalg.arrays import Array, Sparse
from ..mesh.mesh import Mesh
from ..model.model import Model

EXTRA_DEGREE = 4  # beyond twice the order, for coefficients that vary


@skfem.BilinearForm
def mass(p: DiscreteField, v: DiscreteField, w: Coefficients) -> Array:
    return p * v


@skfem.BilinearForm
def diffusion(p: DiscreteField, v: DiscreteField, w: Coefficients) -> Array:
    return dot(mul(w.D, grad(p)), grad(v))


@skfem.BilinearForm
def drift(p: DiscreteField, v: DiscreteField, w: Coefficients) -> Array:
    return -dot(w.F * p, grad(v))


@skfem.BilinearForm
def sink(p: DiscreteField, v: DiscreteField, w: Coefficients) -> Array:
    return w.k * p * v


@skfem.BilinearForm
def reactive_wall(p: DiscreteField, v: DiscreteField, w: Coefficients) -> Array:
    return w.kappa * p * v


@skfem.LinearForm
def source(v: DiscreteField, w: Coefficients) -> Array:
    return w.s * v


@skfem.LinearForm
def influx(v: DiscreteField, w: Coefficients) -> Array:
    return w.g * v


@dataclass(frozen=True)
class Galerkin:
    """These are the scheme's matrices, for the n unknowns of `Lagrange(mesh, order)`.

    Walls with a given density are not built in: the unknowns that are `fixed` must equal
    `densities`, and their rows of the equation do not hold.
    """

    H: Sparse
    mass: Sparse
    supply: Array  # (n,)
    fixed: Array  # (n,), a mask
    densities: Array  # (n,), zero where not fixed
    terms: dict[str, Sparse]  # the parts of H: "diffusion", "drift", "sink", "wall NAME"


def galerkin_matrices(model: Model, mesh: Mesh, order: int) -> Galerkin:
    """Assemble a model on `mesh`, which is its own or a refinement, and has straight cells.

    >>> import fpsusy as fp
    >>> from scipy.linalg import eigvalsh
    >>> model = Model(fp.box(0, np.pi, cells=4))
    >>> scheme = galerkin_matrices(model, model.mesh, 6)
    >>> eigvalsh(scheme.H.toarray(), scheme.mass.toarray())[1:3].round(8).tolist()
    [1.0, 4.0]
    """
    if mesh.geometry.chart is not None:
        raise InputError("the plain Galerkin scheme needs straight cells, and these are curved")
    if model.has_jumps:
        raise InputError(
            "the plain Galerkin scheme has a continuous density, and this one jumps between regions"
        )
    degree = 2 * order + EXTRA_DEGREE
    basis, ours = to_basis(mesh, order, degree)
    x = _points(basis)
    D = np.moveaxis(model.diffusion_at(x), (2, 3), (0, 1))
    F = np.moveaxis(model.force(x), 2, 0)
    terms = {"diffusion": diffusion.assemble(basis, D=D), "drift": drift.assemble(basis, F=F)}
    supply = basis.zeros()
    if model.sink:
        terms["sink"] = sink.assemble(basis, k=model.sink(x))
    if model.source:
        supply += source.assemble(basis, s=model.source(x))
    fixed = np.zeros(ours.max() + 1, bool)
    densities = np.zeros(len(fixed))
    for name, wall in model.walls.items():
        if wall.density:
            unknowns = basis.get_dofs(name).all()
            fixed[ours[unknowns]] = True
            densities[ours[unknowns]] = wall.density(basis.doflocs[:, unknowns].T)
            continue
        on_wall = wall_basis(basis, basis.mesh.boundaries[name], degree)
        x = _points(on_wall)
        if wall.reactivity:
            terms[f"wall {name}"] = reactive_wall.assemble(on_wall, kappa=wall.reactivity(x))
        if wall.influx:
            supply += influx.assemble(on_wall, g=wall.influx(x))
    # This renumbers the unknowns, and joins the two sides of each periodic seam.
    P = sparse.csr_array((np.ones(basis.N), (np.arange(basis.N), ours)))
    terms = {name: sparse.csr_array(P.T @ term @ P) for name, term in terms.items()}
    M = sparse.csr_array(P.T @ mass.assemble(basis) @ P)
    return Galerkin(sum(terms.values()), M, P.T @ supply, fixed, densities, terms)


def _points(basis: skfem.AbstractBasis) -> Array:
    """(cells or facets, points, d)"""
    return np.moveaxis(np.asarray(basis.global_coordinates()), 0, -1)
