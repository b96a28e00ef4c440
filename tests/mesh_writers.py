"""One bent block, as gmsh meshes it, for the tests that write it in every format."""

import numpy as np
import pytest

# The block is the unit cube, or square, with its last coordinate stretched by 1 + x²/2.
CURVED_VOLUME = 7 / 6
STRAIGHT_VOLUME = 19 / 16  # the trapezoid rule on two intervals
SIDES = {"left": 1.0, "right": 1.5}  # the areas of its flat ends, which have the tags 1 and 2
KINDS = ["triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid"]


@pytest.fixture
def gmsh():
    try:
        import gmsh
    except (ImportError, OSError):
        pytest.skip("the cad extra is not installed")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    if gmsh.isInitialized():
        gmsh.finalize()


def set_options(gmsh, **options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def mesh_block(gmsh, kind, order=1, incomplete=False):
    gmsh.clear()
    dim = 2 if kind in ("triangle", "quad") else 3
    geo = gmsh.model.geo
    top = [(0, geo.addPoint(0, 0, 0))]
    for axis in range(dim):
        recombine = kind in ("quad", "hexahedron", "pyramid") or (kind, axis) == ("wedge", 2)
        layers = [] if (kind, axis) == ("pyramid", 2) else [2]
        made = geo.extrude(top, *np.eye(3)[axis], layers, recombine=recombine)
        top = [entity for entity in made if entity[0] == axis + 1]
    geo.synchronize()
    if kind == "pyramid":  # quadrilateral walls round tetrahedra
        for _, tag in gmsh.model.getEntities(1):
            gmsh.model.mesh.setTransfiniteCurve(tag, 3)
        for _, tag in gmsh.model.getEntities(2):
            gmsh.model.mesh.setTransfiniteSurface(tag)
            gmsh.model.mesh.setRecombine(2, tag)
    for x, name in enumerate(SIDES):
        ends = gmsh.model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, dim - 1)
        gmsh.model.addPhysicalGroup(dim - 1, [tag for _, tag in ends], x + 1, name)
    gmsh.model.addPhysicalGroup(dim, [top[0][1]], 3, "inside")
    set_options(gmsh, ElementOrder=order, SecondOrderIncomplete=incomplete)
    gmsh.model.mesh.generate(dim)
    tags, points, _ = gmsh.model.mesh.getNodes()
    for tag, point in zip(tags, points.reshape(-1, 3), strict=True):
        point[dim - 1] *= 1 + point[0] ** 2 / 2
        gmsh.model.mesh.setNode(tag, point, [])


def area(mesh, name):
    """Of a flat boundary."""
    corners = mesh.points[mesh.boundaries[name]]
    sides = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(sides @ sides.swapaxes(1, 2))).sum() / max(mesh.dim - 1, 1)
