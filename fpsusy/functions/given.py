"""From what a user gives as a function to plain data of our own, and from that to terms."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ..core.field import Field
from ..errors import InputError
from ..expressions.expression import Expression, Parameters
from ..expressions.operations import ALIASES, FUNCTIONS
from ..expressions.parse import CONSTANTS, NAME
from ..mesh.data import MeshData
from ..mesh.mesh import Mesh
from .cells import ByRegion, OnMesh, indicator
from .foreign import Interpolator, from_sympy, is_interpolator, is_sympy
from .grid import Grid
from .python import Lookup, PythonFunction
from .terms import FieldValues, Formula, Stack, Term

# A number, an expression, a Grid, mesh data, a field or a Python function; or a list of those,
# or a mapping from region names to those.
Given: TypeAlias = Any


def copied(name: str, given: Given) -> Given:
    """The same, in containers of our own, so that the user's later changes do not reach it."""
    if is_sympy(given):
        return copied(name, from_sympy(name, given))
    if isinstance(given, np.ndarray):
        return copied(name, given.tolist())
    if isinstance(given, list | tuple):
        return [copied(name, entry) for entry in given]
    if isinstance(given, Mapping):
        return {key: copied(name, entry) for key, entry in given.items()}
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        if not math.isfinite(given):
            raise InputError(f"{name} must be finite, not {given}")
        return float(given)
    return given


def as_term(name: str, given: Given, mesh: Mesh, parameters: Parameters) -> Term:
    """The term for something that `copied` returned."""
    if isinstance(given, list):
        return Stack(name, [as_term(name, entry, mesh, parameters) for entry in given])
    if isinstance(given, dict):
        terms = {key: as_term(name, entry, mesh, parameters) for key, entry in given.items()}
        return ByRegion(name, terms, mesh)
    if isinstance(given, float):
        return as_formula(name, repr(given), mesh, {})
    if isinstance(given, str):
        data = _named_data(given.strip(), mesh, parameters)
        if data is not None:
            return as_term(name, data, mesh, parameters)
        return as_formula(name, given, mesh, parameters)
    if isinstance(given, Grid | MeshData):
        return _table_term(name, given, mesh)
    if is_interpolator(given):
        return Lookup(name, Interpolator(name, given, mesh), mesh)
    if isinstance(given, Field) and callable(given):
        return Lookup(name, FieldValues(given), mesh, is_data=True)
    if callable(given):
        return PythonFunction(name, given, mesh, parameters)
    raise InputError(
        f"{name} must be a number, an expression, a function, a Grid, a mapping from regions or "
        f"a list of those, not {given!r:.60}"
    )


def as_formula(name: str, text: str, mesh: Mesh, parameters: Parameters) -> Formula:
    """An expression, which may also use the mesh's regions and data by name."""
    known = dict(parameters)
    for word in set(NAME.findall(text)):
        data = _named_data(word, mesh, parameters)
        if isinstance(data, MeshData):
            known[word] = data
    known |= {word: OnMesh(data) for word, data in known.items() if isinstance(data, MeshData)}
    variables = "xyz"[: mesh.dim] + ("" if "t" in parameters else "t")
    try:
        return Formula(Expression(text, variables, known))
    except InputError as error:
        names = [*mesh.regions, *mesh.data]
        hint = ""
        if names and "unknown name" in str(error):
            hint = f"; the mesh's regions and data are {', '.join(names)}"
        raise InputError(f"{name}: {error}{hint}") from None


def _named_data(word: str, mesh: Mesh, parameters: Parameters) -> Grid | MeshData | None:
    """The table or the region with this name. Any other meaning of the word comes first."""
    if word in parameters:
        return parameters[word] if isinstance(parameters[word], Grid | MeshData) else None
    if not (mesh.regions or mesh.data) or not word[:1].isalpha():
        return None
    if word in (*"xyzt", *CONSTANTS, *FUNCTIONS, *ALIASES):
        return None
    names = [*mesh.regions, *mesh.data]
    if word not in names:
        alike = [name for name in [*names, *parameters, *"xyz"] if name.lower() == word.lower()]
        if len(alike) != 1 or alike[0] not in names:
            return None
        word = alike[0]
    return indicator(mesh, word) if word in mesh.regions else mesh.data[word]


def _table_term(name: str, table: Grid | MeshData, mesh: Mesh) -> Term:
    dim = table.dim if isinstance(table, Grid) else table.mesh.dim
    if dim != mesh.dim:
        raise InputError(f"{name} is a table in {dim}D, but the domain is {mesh.dim}D")
    if isinstance(table, MeshData):
        return OnMesh(table)
    if table.components:
        return Stack(name, [_table_term(name, part, mesh) for part in table.components])
    return as_formula(name, "table", mesh, {"table": table})
