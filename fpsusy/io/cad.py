"""Fill a closed STL surface or a STEP solid with tetrahedra, through gmsh."""

import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..mesh.mesh import require_cells
from ..mesh.raw import Raw
from ..mesh.topology import Topology
from .gmsh import read_gmsh

SUFFIXES = (".stl", ".step", ".stp", ".brep")
CELLS_ACROSS = 12  # by default, along the diagonal of the bounding box


def _gmsh() -> Any:
    try:
        import gmsh
    except ImportError:
        raise InputError(
            'meshing a surface or a solid needs gmsh: install the cad extra, pip install ".[cad]"'
        ) from None
    except OSError as error:
        raise InputError(
            f"gmsh cannot load a system library ({error}); on Debian or Ubuntu, install "
            "libglu1-mesa libxcursor1 libxft2 libxinerama1 libxrender1"
        ) from None
    return gmsh


def mesh_solid(file: Path, size: float | None, surface: Raw | None) -> Raw:
    """`surface` holds the triangles of an STL file, which are kept as they are."""
    if surface is not None:
        _require_closed(surface)
    gmsh = _gmsh()
    if gmsh.isInitialized():
        raise InputError("gmsh is in use by your program; call gmsh.finalize() first")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        walls = _import_solid(gmsh, file) if surface is None else _import_surface(gmsh, surface)
        extent = np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0)
        size = size or math.hypot(*extent) / CELLS_ACROSS
        require_cells(6 * (extent / size).prod())
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 12 * (surface is None))
        gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)])
        gmsh.model.addPhysicalGroup(2, walls, name="wall")
        for tag in walls if len(walls) > 1 else ():
            gmsh.model.addPhysicalGroup(2, [tag], name=f"face{tag}")
        gmsh.model.mesh.generate(3)
        if surface is None:
            gmsh.model.mesh.setOrder(2)
            gmsh.model.mesh.optimize("HighOrder")
        with tempfile.TemporaryDirectory() as folder:
            gmsh.option.setNumber("Mesh.Binary", 1)
            gmsh.write(saved := f"{folder}/solid.msh")
            raw = read_gmsh(Path(saved).read_bytes())
    except InputError:
        raise
    except Exception as error:  # gmsh raises no narrower kind
        raise InputError(f"gmsh could not mesh it: {error}") from None
    finally:
        gmsh.finalize()
    assert raw is not None
    return raw


def _import_solid(gmsh: Any, file: Path) -> list[int]:
    solids = [entity for entity in gmsh.model.occ.importShapes(str(file)) if entity[0] == 3]
    if not solids:
        raise InputError("it holds surfaces only, where a volume is needed; export a solid")
    if len(solids) > 1:  # so that solids which touch share their faces
        gmsh.model.occ.fragment(solids, [])
    gmsh.model.occ.synchronize()
    return [tag for _, tag in gmsh.model.getBoundary(gmsh.model.getEntities(3), oriented=False)]


def _triangles(surface: Raw) -> Any:
    triangles = np.vstack([nodes for _, nodes in surface.blocks])
    return triangles[(np.diff(np.sort(triangles)) > 0).all(axis=1)]


def _require_closed(surface: Raw) -> None:
    if not surface.blocks or not len(triangles := _triangles(surface)):
        raise InputError("it holds no triangles; it may be cut off")
    if count := (Topology(np.sort(triangles)).cells_per_facet != 2).sum():
        raise InputError(
            f"the surface is not closed: {count} edges do not join exactly two triangles, so it "
            "bounds no volume; close its holes"
        )


def _import_surface(gmsh: Any, surface: Raw) -> list[int]:
    """The largest piece is the outer wall, and any others are cavities."""
    triangles, loops = _triangles(surface), []
    pieces = Topology(np.sort(triangles)).pieces
    parts = [triangles[pieces == piece] for piece in range(pieces.max() + 1)]
    parts.sort(key=lambda part: -np.ptp(surface.points[part.ravel()], axis=0).prod())
    outer = surface.points[parts[0].ravel()]
    if (np.ptp(outer, axis=0) < np.ptp(surface.points, axis=0)).any():
        raise InputError(f"it is disconnected, with {len(parts)} closed surfaces; save each alone")
    for tag, part in enumerate(parts, 1):
        nodes = np.unique(part)
        gmsh.model.addDiscreteEntity(2, tag)
        gmsh.model.mesh.addNodes(2, tag, nodes + 1, surface.points[nodes].ravel())
        gmsh.model.mesh.addElementsByType(tag, 2, [], part.ravel() + 1)
        loops.append(gmsh.model.geo.addSurfaceLoop([tag]))
    gmsh.model.geo.addVolume(loops)
    gmsh.model.geo.synchronize()
    return list(range(1, len(parts) + 1))
