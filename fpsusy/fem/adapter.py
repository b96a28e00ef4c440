"""Our meshes, Lagrange elements and fields, in the terms of scikit-fem."""

import numpy as np
import skfem
from skfem.refdom import RefLine, RefTet, RefTri

from ..errors import InputError
from ..linalg.arrays import Array, chunks
from ..mesh.export import cut_open
from ..mesh.geometry import quadrature
from ..mesh.mesh import Mesh
from ..mesh.topology import local_entities
from .element import lagrange
from .rule import USUAL_COST, CellFunction
from .space import Lagrange

REFERENCE_CELLS = {1: RefLine, 2: RefTri, 3: RefTet}
CONTINUOUS = 1e-10  # of a field's largest value: a smaller jump between cells is round-off


class BasixLagrange(skfem.ElementH1):
    """This is basix's Lagrange element of any order, for cells whose vertices are sorted.

    Its function number i is basix's number `functions[i]`.
    """

    def __init__(self, dim: int, order: int) -> None:
        self.ours = lagrange(dim, order)
        self.refdom = REFERENCE_CELLS[dim]
        self.maxdeg = order
        counts = self.ours.per_entity
        self.nodal_dofs = counts[0]
        self.edge_dofs = counts[1] if dim == 3 else 0
        self.facet_dofs = counts[dim - 1] if dim > 1 else 0
        self.interior_dofs = counts[dim]
        self.dofnames = ["u"] * sum(counts)
        entities = [[corner] for corner in range(dim + 1)]
        entities += self.refdom.edges if dim == 3 else []
        entities += self.refdom.facets if dim > 1 else []
        entities.append(list(range(dim + 1)))
        self.functions = np.concatenate([self._on(corners) for corners in entities])
        self.doflocs = self.ours.nodes[self.functions]
        self._last: tuple[Array, Array] | None = None

    def _on(self, corners: list[int]) -> Array:
        dim = len(corners) - 1
        number = local_entities(self.ours.dim, dim).index(tuple(corners))
        return np.array(self.ours.basix.entity_dofs[dim][number], int)

    def lbasis(self, X: Array, i: int) -> tuple[Array, Array]:
        """The value, (...), and the gradient, (d, ...), of function i at the points (d, ...)."""
        last = self._last  # scikit-fem asks for one function after another, at the same points
        if last is None or not np.array_equal(last[0], X):
            points = np.ascontiguousarray(X.reshape(len(X), -1).T, float)
            last = (X.copy(), self.ours.basix.tabulate(1, points)[..., 0])
            self._last = last
        table = last[1][:, :, self.functions[i]]
        return table[0].reshape(X.shape[1:]), table[1:].reshape(X.shape)


def _their_mesh(mesh: Mesh) -> skfem.Mesh:
    if mesh.dim == 1 and mesh.geometry.chart is not None:
        raise InputError("scikit-fem has no second-order intervals; use a mesh of plain ones")
    return cut_open(mesh)


def to_basis(mesh: Mesh, order: int, degree: int | None = None) -> tuple[skfem.CellBasis, Array]:
    """scikit-fem's basis of this order on a mesh, and our number for each of its unknowns.

    With `basis, ours = to_basis(mesh, order)`, the coefficients x of `Lagrange(mesh, order)` are
    `x[ours]` there. That is a permutation, except that a periodic mesh is unrolled, and the
    unknowns of its seams come twice. The quadrature is exact to `degree`, or else to twice the
    order and 2. Curved cells are interpolated to second order.

    >>> import fpsusy as fp
    >>> basis, ours = to_basis(fp.box([0, 0], [1, 1], cells=2), 5)
    >>> int(basis.N), len(set(ours))
    (121, 121)
    """
    element = BasixLagrange(mesh.dim, order)
    basis = _basis(_their_mesh(mesh), element, degree or 2 * order + 2)
    ours = np.empty(basis.N, int)
    ours[basis.element_dofs] = Lagrange(mesh, order).dofs[:, element.functions].T
    return basis, ours


def _basis(mesh: skfem.Mesh, element: skfem.Element, degree: int) -> skfem.CellBasis:
    xi, weights = quadrature(mesh.dim(), degree)  # scikit-fem's own rules end at low degrees
    return skfem.CellBasis(mesh, element, quadrature=(xi.T.copy(), weights))


def wall_basis(basis: skfem.CellBasis, facets: Array, degree: int) -> skfem.FacetBasis:
    """The same functions on these facets of scikit-fem's mesh."""
    dim = basis.mesh.dim()
    rule = None
    if dim > 1:
        xi, weights = quadrature(dim - 1, degree)
        rule = (xi.T.copy(), weights)
    return skfem.FacetBasis(basis.mesh, basis.elem, facets=facets, quadrature=rule)


def to_skfem(mesh: Mesh, order: int, function: CellFunction) -> tuple[skfem.CellBasis, Array]:
    """The interpolant of a scalar or a vector function of the cells: a basis, and coefficients.

    The element is Lagrange's of this order. It is an `ElementDG` if the function jumps between
    cells, as a current does, and an `ElementVector` for a vector.

    >>> import fpsusy as fp
    >>> mesh = fp.box([0, 0], [1, 1], cells=2)
    >>> square = lambda cells, xi: mesh.geometry.position(cells, xi)[..., 0] ** 2
    >>> basis, coefficients = to_skfem(mesh, 2, square)
    >>> total = skfem.Functional(lambda w: w.f).assemble(basis, f=basis.interpolate(coefficients))
    >>> print(f"{total:.6f}")
    0.333333
    """
    theirs = _their_mesh(mesh)
    scalar = BasixLagrange(mesh.dim, order)
    parts = chunks(len(mesh.cells), USUAL_COST * scalar.ours.size)
    values = np.concatenate([function(part, scalar.doflocs) for part in parts])
    local = values.reshape(len(values), -1).T  # a vector's components alternate, as they do there
    for element in (scalar, skfem.ElementDG(scalar)):
        if values.ndim == 3:
            element = skfem.ElementVector(element)
        dofs = skfem.assembly.Dofs(theirs, element)
        coefficients = np.empty(dofs.N, values.dtype)
        coefficients[dofs.element_dofs] = local
        scale = np.abs(values[np.isfinite(values)]).max(initial=0)
        if np.allclose(coefficients[dofs.element_dofs], local, rtol=0, atol=CONTINUOUS * scale):
            break
    return _basis(theirs, element, 2 * order + 2), coefficients
