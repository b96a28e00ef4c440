"""Make the meshes in this folder. It needs the cad extra."""

from pathlib import Path

import gmsh
import numpy as np

FOLDER = Path(__file__).parent


def dumbbell():
    """Two lobes along x, joined by a neck of radius 0.25. The flat ends are `left` and `right`."""
    occ, x = gmsh.model.occ, np.linspace(-1.8, 1.8, 25)
    radius = 0.25 + 0.55 * np.sin(np.pi * x / 2.4) ** 2
    outline = [occ.addPoint(a, r, 0) for a, r in zip(x, radius, strict=True)]
    axis = [occ.addPoint(end, 0, 0) for end in x[[-1, 0]]]
    sides = zip([outline[-1], *axis], [*axis, outline[0]], strict=True)
    loop = occ.addCurveLoop([occ.addSpline(outline), *(occ.addLine(a, b) for a, b in sides)])
    occ.revolve([(2, occ.addPlaneSurface([loop]))], 0, 0, 0, 1, 0, 0, 2 * np.pi)
    return 3, 0.36, lambda x, y: "left" if x < -1.7 else "right" if x > 1.7 else "wall"


def plate():
    """A square of side 4 with a round hole of radius 0.7. Its boundaries are `rim` and `hole`."""
    occ = gmsh.model.occ
    occ.cut([(2, occ.addRectangle(-2, -2, 0, 4, 4))], [(2, occ.addDisk(0, 0, 0, 0.7, 0.7))])
    return 2, 0.5, lambda x, y: "hole" if np.hypot(x, y) < 1 else "rim"


def channel():
    """A bent channel of hexahedra, from `inlet` at x = 0 to `outlet` at y = 3."""
    occ = gmsh.model.occ
    corners = [(0, 0), (1, 0), (2, 0), (2, 1), (2, 2)]
    occ.fragment([(3, occ.addBox(x, y, 0, 1, 1, 1)) for x, y in corners], [])
    occ.synchronize()
    gmsh.model.mesh.setTransfiniteAutomatic()
    return 3, 0.5, lambda x, y: "inlet" if x < 0.1 else "outlet" if y > 2.9 else "wall"


for shape in (dumbbell, plate, channel):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5)
    dim, size, name_at = shape()
    gmsh.model.occ.synchronize()
    body, groups = gmsh.model.getEntities(dim), {}
    for _, tag in gmsh.model.getBoundary(body, oriented=False):
        groups.setdefault(name_at(*gmsh.model.occ.getCenterOfMass(dim - 1, tag)[:2]), []).append(
            tag
        )
    for name, tags in groups.items():
        gmsh.model.addPhysicalGroup(dim - 1, tags, name=name)
    gmsh.model.addPhysicalGroup(dim, [tag for _, tag in body], name="inside")
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 8)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.6 * size)
    gmsh.model.mesh.generate(dim)
    if shape is not channel:
        gmsh.model.mesh.setOrder(2)
        gmsh.model.mesh.optimize("HighOrder")
    gmsh.write(str(FOLDER / f"{shape.__name__}.msh"))
    gmsh.finalize()
