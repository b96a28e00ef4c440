"""A script that meshes a solid with gmsh, in a process of its own, because gmsh may abort.

Its argument is a folder that holds job.json. It leaves solid.msh there, or else failure.json.
It imports nothing of the package, and so starts quickly.
"""

import json
import math
import sys
from pathlib import Path
from types import ModuleType
from typing import NoReturn

import numpy as np

TRIANGLE = 2  # gmsh's code
CELLS_ACROSS = 12  # by default, along the diagonal of the bounding box
# gmsh's algorithm for surfaces, and the least cells round a full turn. Its fastest comes first;
# sharp tips need its most robust, and thin curved walls need finer cells lest their sides cross.
ATTEMPTS = ((6, 12), (1, 12), (1, 24), (1, 48))
VOLUME_ERROR = 2e-3  # sound second-order cells miss ten times less
FINEST = 24  # cells along the shortest curve; without a bound, they shrink for ever at a cone's tip
POINT_LIKE = 1e-6  # of the longest curve: the length of one that stands for a pole or a tip
CELLS_PER_CUBE = 6  # of side `size`
SOUND = 0.05  # the least Jacobian of a curved cell, over its greatest
NEGLIGIBLE = 1e-3  # of the volume: so few folded cells are flattened, without the slow optimiser
OPTIMISER_PASSES = 5  # where it succeeds, it needs fewer
EASINGS = 12  # after so many halvings, a bulge is as good as gone


def fail(folder: Path, **failure: object) -> NoReturn:
    (folder / "failure.json").write_text(json.dumps(failure))
    sys.exit(0)


def import_solid(gmsh: ModuleType, file: str, folder: Path) -> tuple[list[int], float]:
    """The tags of the walls, and the volume."""
    occ = gmsh.model.occ
    solids = [entity for entity in occ.importShapes(file) if entity[0] == 3]
    if not solids:
        fail(folder, message="it holds surfaces only, where a volume is needed; export a solid")
    if len(solids) > 1:  # so that solids which touch share their faces
        occ.fragment(solids, [])
    occ.synchronize()
    solids = gmsh.model.getEntities(3)
    walls = [tag for _, tag in gmsh.model.getBoundary(solids, oriented=False)]
    return walls, sum(abs(occ.getMass(*solid)) for solid in solids)


def shortest_curve(gmsh: ModuleType) -> float:
    lengths = np.array([gmsh.model.occ.getMass(*curve) for curve in gmsh.model.getEntities(1)])
    return float(lengths[lengths > POINT_LIKE * lengths.max(initial=0)].min(initial=np.inf))


def import_surface(gmsh: ModuleType, file: str) -> tuple[list[int], float]:
    """The first piece is the outer wall, and any others are cavities."""
    with np.load(file) as arrays:
        points = arrays["points"]
        parts = [arrays[f"arr_{i}"] for i in range(len(arrays) - 1)]
    loops = []
    for tag, part in enumerate(parts, 1):
        nodes = np.unique(part)
        gmsh.model.addDiscreteEntity(2, tag)
        gmsh.model.mesh.addNodes(2, tag, nodes + 1, points[nodes].ravel())
        gmsh.model.mesh.addElementsByType(tag, TRIANGLE, [], part.ravel() + 1)
        loops.append(gmsh.model.geo.addSurfaceLoop([tag]))
    gmsh.model.geo.addVolume(loops)
    gmsh.model.geo.synchronize()
    volumes = [abs(np.linalg.det(points[part] - points[0]).sum()) / 6 for part in parts]
    return list(range(1, len(parts) + 1)), max(volumes[0] - sum(volumes[1:]), 0)


def folded_cells(gmsh: ModuleType) -> tuple[np.ndarray, float]:
    """The nodes, (n, 10), of the tetrahedra that fold or nearly do; and about their volume."""
    _, (tags,), (nodes,) = gmsh.model.mesh.getElements(3)
    least = gmsh.model.mesh.getElementQualities(tags, "minDetJac")
    greatest = np.abs(gmsh.model.mesh.getElementQualities(tags, "maxDetJac"))
    folded = least < SOUND * greatest
    return nodes.reshape(-1, 10)[folded], greatest[folded].sum() / 6


def ease(gmsh: ModuleType) -> None:
    """Halve the bulges of folded cells until none is left. Only those cells leave the wall."""
    mesh = gmsh.model.mesh
    edges = [(0, 1), (1, 2), (0, 2), (0, 3), (2, 3), (1, 3)]
    for _ in range(EASINGS):
        cells = folded_cells(gmsh)[0].tolist()
        ends = {cell[4 + i]: (cell[a], cell[b]) for cell in cells for i, (a, b) in enumerate(edges)}
        for middle, (a, b) in ends.items():
            chord = (mesh.getNode(a)[0] + mesh.getNode(b)[0]) / 2
            mesh.setNode(middle, (mesh.getNode(middle)[0] + chord) / 2, [])
        if not ends:
            return


def fill(gmsh: ModuleType) -> None:
    gmsh.model.mesh.generate(3)
    for solid in gmsh.model.getEntities(3):
        if not len(gmsh.model.mesh.getElementTypes(*solid)):
            raise RuntimeError(gmsh.logger.getLastError() or "a solid was left without cells")


def drop_fins(gmsh: ModuleType) -> None:
    """Near a sharp tip, two triangles may be all that goes round it, and so coincide."""
    for _, face in gmsh.model.getEntities(2):
        tags, nodes = gmsh.model.mesh.getElementsByType(TRIANGLE, face)
        corners = np.sort(nodes.reshape(-1, 3))
        _, same, counts = np.unique(corners, axis=0, return_inverse=True, return_counts=True)
        fins = tags[counts[same.ravel()] > 1]
        if len(fins):
            gmsh.model.mesh.removeElements(2, face, fins)


def fill_curved(gmsh: ModuleType, volume: float, optimise: bool) -> None:
    mesh = gmsh.model.mesh
    mesh.generate(2)
    drop_fins(gmsh)
    fill(gmsh)
    mesh.setOrder(2)
    if optimise and folded_cells(gmsh)[1] > NEGLIGIBLE * volume:
        gmsh.option.setNumber("Mesh.HighOrderPassMax", OPTIMISER_PASSES)
        mesh.optimize("HighOrder")
    ease(gmsh)
    (kind,) = mesh.getElementTypes(3)
    points, weights = mesh.getIntegrationPoints(kind, "Gauss3")
    filled = (mesh.getJacobians(kind, points)[1].reshape(-1, len(weights)) @ weights).sum()
    if abs(filled - volume) > VOLUME_ERROR * volume:
        raise RuntimeError(f"its cells have {filled / volume:.3g} times the solid's volume")


def fill_solid(gmsh: ModuleType, volume: float, optimise: bool) -> None:
    gmsh.option.setNumber("General.AbortOnError", 1)  # once it has raised, it meshes no more
    for algorithm, cells_round in ATTEMPTS:
        gmsh.model.mesh.clear()
        gmsh.option.setNumber("Mesh.Algorithm", algorithm)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", cells_round)
        try:
            fill_curved(gmsh, volume, optimise)
            break
        except Exception:  # gmsh raises no narrower kind
            if (algorithm, cells_round) == ATTEMPTS[-1]:
                raise


def mesh_solid(gmsh: ModuleType, folder: Path) -> None:
    job = json.loads((folder / "job.json").read_text())
    is_solid = not job["file"].endswith(".npz")
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setString("Geometry.OCCTargetUnit", job["unit"])
    if is_solid:
        walls, volume = import_solid(gmsh, job["file"], folder)
    else:
        walls, volume = import_surface(gmsh, job["file"])
    extent = np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0)
    size = job["size"] or math.hypot(*extent) / CELLS_ACROSS
    # A sheet that is thinner than its cells still needs some on each part of its wall.
    area = sum(gmsh.model.occ.getMass(2, tag) for tag in walls) if is_solid else 0
    count = CELLS_PER_CUBE * max(volume / size, area / 2) / size / size
    if count > job["most_cells"]:
        fail(folder, cells=count)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    if is_solid:
        gmsh.option.setNumber("Mesh.MeshSizeMin", min(size, shortest_curve(gmsh)) / FINEST)
    for _, tag in gmsh.model.getEntities(3):
        gmsh.model.addPhysicalGroup(3, [tag], name=f"solid{tag}")
    gmsh.model.addPhysicalGroup(2, walls, name="wall")
    if len(walls) > 1:
        for tag in walls:
            gmsh.model.addPhysicalGroup(2, [tag], name=f"face{tag}")
    if is_solid:
        fill_solid(gmsh, volume, job["optimise"])
    else:
        fill(gmsh)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write(str(folder / "solid.msh"))


def main(folder: Path) -> None:
    try:
        import gmsh
    except OSError as error:
        fail(folder, library=str(error))
    try:
        mesh_solid(gmsh, folder)
    except Exception as error:  # gmsh raises no narrower kind
        fail(folder, error=str(error))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
