"""The electromagnetic picture: H = -(∇ - A) D (∇ - A) + V, and B = curl A."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..fem.derham import curl
from ..fem.element import lagrange
from ..fem.field import MeshField
from ..linalg.arrays import Array, finite_array
from ..mesh.geometry import Cells, inverse
from .coefficients import Coefficients
from .discrete import MeshOperators
from .lines import line_integrals

CURVE_POINTS = 2048


def _order(ops: MeshOperators) -> int:
    """Of an interpolant that is differentiated. A curved cell uses up two orders by itself."""
    return min(ops.order + 2, 6) if ops.mesh._geometry.chart else ops.order


def vector_potential(ops: MeshOperators) -> MeshField:
    position = ops.rule.geometry.position
    return MeshField(
        ops.rule, lambda cells, xi: ops.coefficients.affinity(position(cells, xi)) / 2, True
    )


def scalar_potential(ops: MeshOperators) -> MeshField:
    """A·DA + div F / 2, with div F from the force's interpolant in each cell."""
    coefficients, geometry, dim = ops.coefficients, ops.rule.geometry, ops.mesh.dim
    shape = lagrange(dim, _order(ops) + 1)
    # Nodes drawn into the cell see one side of a kink, and never a singular vertex.
    inset, centre = 0.98, 1 / (dim + 1)
    nodes = centre + inset * (shape.nodes - centre)

    def evaluate(cells: Cells, xi: Array) -> Array:
        force = coefficients.force(geometry.position(cells, nodes))
        inverses, at = inverse(geometry.jacobian(cells, xi)), centre + (xi - centre) / inset
        slopes = (shape.evaluate("grad", force[..., i], at) * inverses[..., i] for i in range(dim))
        x = geometry.position(cells, xi)
        squared = (coefficients.affinity(x) * coefficients.force(x)).sum(axis=2) / 4
        return squared + sum(slope.sum(axis=2) for slope in slopes) / (2 * inset)

    return MeshField(ops.rule, evaluate, False)


def magnetic_field(ops: MeshOperators) -> MeshField:
    if ops.mesh.dim == 1:
        raise InputError("there is no magnetic field in one dimension; see circulation")
    # Where A has no curl, that of its interpolant would be all error.
    return curl(vector_potential(ops) * float(not ops.coefficients.is_curl_free), _order(ops))


def circulation(coefficients: Coefficients, curve: Any) -> float:
    if not callable(curve):
        return _round_polygon(coefficients, curve)
    # A chord's error is of second order, so two polygons give the curve to fourth.
    points = finite_array("the curve", [curve(t) for t in np.linspace(0, 1, 2 * CURVE_POINTS + 1)])
    return (
        4 * _round_polygon(coefficients, points) - _round_polygon(coefficients, points[::2])
    ) / 3


def _round_polygon(coefficients: Coefficients, corners: Any) -> float:
    mesh = coefficients.mesh
    corners = mesh._as_points(corners)
    if len(corners) < 2:
        raise InputError("a curve needs at least two points")
    # An end that is a periodic image of the start closes the curve already.
    turns = np.round((corners[-1] - corners[0]) / np.where(mesh._periods, mesh._periods, np.inf))
    corners = np.vstack([corners, corners[0] + turns * mesh._periods])
    starts, ends = corners[:-1], corners[1:]
    mesh._locate(corners)
    long = np.linalg.norm(ends - starts, axis=1) > mesh._diameter / 20  # could jump over a hole
    t = np.linspace(0, 1, 21)[:, None, None]
    mesh._locate((starts[long] + t * (ends - starts)[long]).reshape(-1, mesh.dim))
    return float(
        line_integrals(coefficients.affinity, starts, ends, coefficients.noise)[0].sum() / 2
    )
