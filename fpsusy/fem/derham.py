"""The de Rham sequence Lagrange → Nédélec → Raviart-Thomas, and projections onto its parts."""

from functools import cached_property, partial

import numpy as np
from scipy import linalg

from ..errors import InputError
from ..linalg.arrays import Array, Sparse, chunks
from ..linalg.pencil import refine
from ..linalg.plan import plan
from ..linalg.solvers.direct import Direct
from ..mesh.geometry import (
    Cells,
    barycentric_slopes,
    determinant,
    inverse,
    quadrature,
    reference_entities,
    times,
)
from .assembly import Pattern, cell_matrices
from .element import Element, element
from .field import MeshField
from .rule import Rule
from .space import Space
from .whitney import Whitney

# Of the smallest eigenvalue that curl curl can have: each solve then gains three digits, and
# amplifies the round-off along its kernel no more than it must.
GAUGE_SHIFT = 1e-3
# The unknowns that cut each system in two, over those of a scalar problem of the same size.
FLUX_SEPARATOR = 0.7
CURL_SEPARATOR = 0.6
ACCURACY = 1e-10  # of ω, to which those solves are repeated


def _mapped(
    rule: Rule, shape: Element, what: str, local: Array, piola: str, cells: Cells, xi: Array
) -> Array:
    values = shape.evaluate(what, local[cells], xi)
    if piola == "scalar":
        return values[..., 0]
    jacobian = rule.jacobian[cells] if xi is rule.xi else rule.geometry.jacobian(cells, xi)
    if piola == "circulation":
        return times(inverse(jacobian).swapaxes(2, 3), values)
    values = values / determinant(jacobian)[..., None]
    return times(jacobian, values) if piola == "flux" else values[..., 0]


def _field(rule: Rule, shape: Element, what: str, local: Array, piola: str) -> MeshField:
    """Map reference values as a "flux", a "circulation", a "density" or a "scalar"."""
    evaluate = partial(_mapped, rule, shape, what, local, piola)
    return MeshField(rule, evaluate, piola in ("flux", "circulation"))


def _flux_metric(rule: Rule, part: slice) -> Array:
    jacobian = rule.jacobian[part]
    scale = rule.weights / np.abs(rule.determinant[part])
    return scale[..., None, None] * (jacobian.swapaxes(2, 3) @ jacobian)


def _flux_load(rule: Rule, v: MeshField) -> Array:
    scale = rule.weights * np.sign(rule.determinant)
    return scale[..., None] * times(rule.jacobian.swapaxes(2, 3), v.samples)


class Solenoidal:
    """Raviart-Thomas fields with no divergence and no flux through the walls.

    The projection onto them is hybridised: each cell has a divergence-free basis, and multipliers
    on the facets match the fluxes. That system is about as large as a scalar problem's.
    """

    def __init__(self, rule: Rule, order: int) -> None:
        self.rule = rule
        self.order = order
        self.dim = rule.mesh.dim
        self.shape = element("raviart-thomas", self.dim, order)
        self._basis = linalg.null_space(
            self.shape.table("div", quadrature(self.dim, 2 * order)[0])[:, 0]
        )
        topology = rule.mesh.topology
        per_facet = self.shape.per_entity[self.dim - 1]
        facets = topology.entities(self.dim - 1)[1]
        self._size = per_facet * len(topology.facets)
        plan("direct", self._size, FLUX_SEPARATOR * self._size ** (1 - 1 / self.dim))
        self._dofs = (per_facet * facets[:, :, None] + np.arange(per_facet)).reshape(
            len(facets), -1
        )
        is_owner = topology.owners(self.dim - 1)[0][facets] == np.arange(len(facets))[:, None]
        self._signs = np.repeat(2.0 * is_owner - 1, per_facet, axis=1)
        self._fluxes = self._basis[: self._dofs.shape[1]]
        table = self.shape.table("value", rule.xi) @ self._basis
        self._inverses = np.concatenate(
            [
                np.linalg.inv(cell_matrices(table, _flux_metric(rule, part), table).swapaxes(0, 1))
                for part in rule.parts(table[0].size)
            ]
        )

    @cached_property
    def _solver(self) -> Direct:
        """For the multipliers."""
        return Direct(self._schur_complement(), True, symmetric_pattern=True, overwrite=True)

    def _schur_complement(self) -> Sparse:
        def schur(part: slice) -> Array:
            fluxes = self._signs[part, :, None] * self._fluxes
            return (fluxes @ self._inverses[part] @ fluxes.swapaxes(1, 2)).swapaxes(0, 1)

        cells, per_cell = self._dofs.shape
        per_facet = self.shape.per_entity[self.dim - 1]
        pattern = Pattern(self._dofs.astype(np.int32), self._size, [per_facet] * (self.dim + 1))
        matrix = pattern.assemble(schur, chunks(cells, per_cell**2))
        matrix.data[0] *= 2  # the multipliers are a pressure, free up to a constant: pin it
        return matrix

    def coefficients(self, v: MeshField) -> Array:
        """Of the L2 projection of a real v, cell by cell."""
        load = self.shape.test("value", _flux_load(self.rule, v), self.rule.xi) @ self._basis
        x = np.einsum("cij,cj->ci", self._inverses, load)
        for _ in range(2):  # the second pass removes the round-off of the first
            jumps = np.bincount(self._dofs.ravel(), (self._signs * (x @ self._fluxes.T)).ravel())
            forces = (self._signs * self._solver.solve(jumps)[self._dofs]) @ self._fluxes
            x = x - np.einsum("cij,cj->ci", self._inverses, forces)
        return x @ self._basis.T

    def project(self, v: MeshField) -> Array:
        if np.iscomplexobj(v.values):
            return self.coefficients(v.real) + 1j * self.coefficients(v.imag)
        return self.coefficients(v)

    def field(self, local: Array) -> MeshField:
        return _field(self.rule, self.shape, "value", local, "flux")

    def defects(self, local: Array) -> dict[str, float]:
        """The divergence in the cells and across their facets, and the flux through the walls."""
        mesh = self.rule.mesh
        field = self.field(local)
        if not (largest := np.abs(field.values).max()):
            return {"pointwise_divergence": 0.0, "wall_flux": 0.0}
        divergence = _field(self.rule, self.shape, "div", local, "density").samples
        inside = np.abs(divergence).max(axis=1) * mesh.cell_volumes ** (1 / self.dim)
        corners = reference_entities(self.dim, self.dim - 1)
        xi = np.arange(1, self.dim + 1) @ corners / sum(range(self.dim + 1))  # on each facet
        slopes = barycentric_slopes(self.dim)
        normals = (slopes[:, None] @ inverse(self.rule.geometry.jacobian(slice(None), xi)))[:, :, 0]
        flux = (field.evaluate(slice(None), xi) * normals).sum(axis=2)
        flux = flux / np.linalg.norm(normals, axis=2)
        net = np.zeros(len(mesh.topology.facets), flux.dtype)
        np.add.at(net, mesh.topology.entities(self.dim - 1)[1], flux)
        is_wall = mesh.topology.cells_per_facet == 1
        return {
            "pointwise_divergence": np.abs(net[~is_wall]).max(initial=inside.max()) / largest,
            "wall_flux": np.abs(net[is_wall]).max(initial=0) / largest,
        }

    @cached_property
    def harmonics(self) -> list[MeshField]:
        """An orthonormal basis, one field for each handle. A curl-free field is orthogonal to all
        curls, and so is its projection.
        """
        edges = Whitney(self.rule)
        cocycles = self.rule.mesh.topology.cocycles.T
        basis = [self.coefficients(edges.field(cocycle)) for cocycle in cocycles]
        fields = [self.field(local) for local in basis]
        if not fields:
            return []
        gram = np.array([[a.product(b) for a in fields] for b in fields])
        return [self.field(x) for x in np.tensordot(linalg.inv(np.linalg.cholesky(gram)), basis, 1)]

    def potential(self, b: MeshField) -> MeshField:
        """The smallest ω with curl ω = b and no tangential trace: so div ω = 0, weakly."""
        return self._curl_curl.potential(b)

    @cached_property
    def _curl_curl(self) -> "_CurlCurl":
        vars(self).pop("_solver", None)  # to make room: the projections mostly come before ω
        return _CurlCurl(self.rule, self.order)


class _CurlCurl:
    """The solver for ω, which is a Nédélec field in 3D and a scalar in 2D."""

    def __init__(self, rule: Rule, order: int) -> None:
        mesh = rule.mesh
        self._rule = rule
        self._shape = element("nedelec" if mesh.dim == 3 else "lagrange", mesh.dim, order)
        self._space = Space(mesh, self._shape)
        self._free = ~self._space.on_facets(mesh.topology.walls)
        size = self._free.sum()
        if not size:
            raise InputError(
                "the mesh is too coarse to hold ω, which vanishes on the walls; refine it"
            )
        plan("direct", size, CURL_SEPARATOR * size ** (1 - 1 / mesh.dim))
        self._solver = Direct(self._matrix(), True, symmetric_pattern=True, overwrite=True)

    def _matrix(self) -> Sparse:
        """curl curl and a small multiple of the mass, on the free unknowns."""
        rule = self._rule
        mesh = rule.mesh
        space = Space(mesh, self._shape)  # so that its pattern is gone before the factors come

        def mass(part: slice) -> Array:
            inverses = rule.inverse[part]
            metric = inverses @ inverses.swapaxes(2, 3) if mesh.dim == 3 else 1
            return rule.measure[part, :, None, None] * metric

        matrix = space.form(rule, "curl", partial(_flux_metric, rule))
        matrix.data += GAUGE_SHIFT / mesh.diameter**2 * space.form(rule, "value", mass).data
        return matrix[self._free][:, self._free]

    def potential(self, b: MeshField) -> MeshField:
        if np.iscomplexobj(b.values):
            return self.potential(b.real) + 1j * self.potential(b.imag)
        rule = self._rule
        space = self._space

        def correction(x: Array) -> Array:
            left = b - _field(rule, self._shape, "curl", x[space.dofs], "flux")
            load = space.load(rule, "curl", _flux_load(rule, left))
            step = np.zeros(space.size)
            step[self._free] = self._solver.solve(load[self._free])
            return step

        x = refine(correction, np.zeros(space.size), goal=ACCURACY)[0]
        piola = "circulation" if rule.mesh.dim == 3 else "scalar"
        return _field(rule, self._shape, "value", x[space.dofs], piola)
