"""Steady states, currents and relaxation of diffusions and jump processes, from H = I†J.

The names listed here are the public interface. Each is imported on first use, so that
`import fpsusy` costs nothing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from . import plot
    from .core.answer import with_bound
    from .core.field import Field
    from .diffusion.process import Diffusion
    from .errors import AccuracyWarning, InputError, SolverError
    from .functions.grid import Grid
    from .io.grids.read import read_grid
    from .io.meshes.read import read_mesh
    from .io.rates.read import read_chain
    from .io.saved import load
    from .jump.process import JumpProcess
    from .jump.ring import ring
    from .mesh.mesh import Mesh
    from .mesh.shapes import ball, box, cylinder, disc, shell, torus
    from .study.converge import converge
    from .study.solve import solve
    from .study.sweep import sweep

__version__ = "0.1.0"

_HOMES = {
    "AccuracyWarning": "errors",
    "Diffusion": "diffusion.process",
    "Field": "core.field",
    "Grid": "functions.grid",
    "InputError": "errors",
    "JumpProcess": "jump.process",
    "Mesh": "mesh.mesh",
    "SolverError": "errors",
    "ball": "mesh.shapes",
    "box": "mesh.shapes",
    "converge": "study.converge",
    "cylinder": "mesh.shapes",
    "disc": "mesh.shapes",
    "load": "io.saved",
    "with_bound": "core.answer",
    "read_chain": "io.rates.read",
    "read_grid": "io.grids.read",
    "read_mesh": "io.meshes.read",
    "ring": "jump.ring",
    "shell": "mesh.shapes",
    "solve": "study.solve",
    "sweep": "study.sweep",
    "torus": "mesh.shapes",
}

__all__ = [
    "AccuracyWarning", "Diffusion", "Field", "Grid", "InputError", "JumpProcess", "Mesh",
    "SolverError", "ball", "box", "converge", "cylinder", "disc", "plot", "read_chain", "read_grid",
    "read_mesh", "ring", "shell", "solve", "sweep", "torus",
    "load", "with_bound",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name == "plot":
        return _import_module(".plot", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'fpsusy' has no attribute {name!r}")
    return getattr(_import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
