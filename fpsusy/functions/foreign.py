"""Functions from other libraries: SymPy's expressions and SciPy's interpolators."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, show_point
from ..expressions.operations import FUNCTIONS
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from .grid import OVERHANG

if TYPE_CHECKING:
    import sympy

_INFIX = {
    "Add": " + ",
    "Mul": "*",
    "Pow": "^",
    "And": " and ",
    "Or": " or ",
    "StrictGreaterThan": " > ",
    "GreaterThan": " >= ",
    "StrictLessThan": " < ",
    "LessThan": " <= ",
}
_TRUTHS = {"BooleanTrue": "1", "BooleanFalse": "0"}


def _ancestors(value: object, package: str) -> set[str]:
    """The names of its classes that come from this package, which need not be imported."""
    kinds = type(value).__mro__
    return {kind.__name__ for kind in kinds if f"{kind.__module__}.".startswith(f"{package}.")}


def is_sympy(value: object) -> bool:
    return bool(_ancestors(value, "sympy"))


def from_sympy(name: str, value: "sympy.Basic") -> object:
    """The text of a SymPy expression, or the entries of a matrix."""
    if not hasattr(value, "tolist"):
        return _text(name, value.doit())
    if len(value.shape) == 2 and value.shape[1] == 1 and name != "the noise":
        return list(value)  # SymPy writes a vector as a column
    return value.tolist()


def _text(name: str, node: "sympy.Basic") -> str:
    kind = type(node).__name__
    if kind in _TRUTHS:
        return _TRUTHS[kind]
    if getattr(node, "is_Symbol", False):
        return str(node.name)
    if getattr(node, "is_number", False) and node.is_real:
        return f"({float(node)!r})"
    if kind == "Piecewise":
        if _text(name, node.args[-1].cond) != "1":
            raise InputError(
                f"{name}: SymPy's Piecewise needs a last case, with the condition True"
            )
        text = _text(name, node.args[-1].expr)
        for case in reversed(node.args[:-1]):
            text = f"where({_text(name, case.cond)}, {_text(name, case.expr)}, {text})"
        return text
    if kind not in (*_INFIX, "Not", "Heaviside") and kind.lower() not in FUNCTIONS:
        raise InputError(
            f"{name}: SymPy's {str(node)[:60]} has no meaning in an expression here; "
            "make it a Python function, with sympy.lambdify"
        )
    arguments = [_text(name, argument) for argument in node.args]
    if kind in _INFIX:
        return f"({_INFIX[kind].join(arguments)})"
    if kind == "Not":
        return f"(not {arguments[0]})"
    if kind == "Heaviside":
        return f"((1 + sign({arguments[0]}))/2)"
    return f"{kind.lower()}({', '.join(arguments)})"


def is_interpolator(value: object) -> bool:
    return callable(value) and bool(_ancestors(value, "scipy.interpolate"))


class Interpolator:
    """This calls one of SciPy's interpolators as a function of the coordinates is called."""

    def __init__(self, name: str, interpolator: Any, mesh: Mesh) -> None:
        self.interpolator = interpolator
        self.is_surface = "_BivariateSplineBase" in _ancestors(interpolator, "scipy.interpolate")
        ends = self._ends()
        dim = 1 if ends is None else ends.shape[1]
        if dim != mesh.dim:
            raise InputError(
                f"{name} is an interpolator of {dim} coordinate(s), but the domain has {mesh.dim}"
            )
        # Many of them go on in silence beyond their data.
        if ends is not None and not self._is_unlimited():
            margin = OVERHANG * (ends[1] - ends[0])
            lower, upper = np.where(mesh.unbounded, [[-np.inf], [np.inf]], mesh.vertex_bounds)
            if (lower < ends[0] - margin).any() or (upper > ends[1] + margin).any():
                raise InputError(
                    f"{name} is a table from {show_point(ends[0])} to {show_point(ends[1])}, which "
                    "does not cover the domain; to extrapolate it, call it in a function"
                )

    def _is_unlimited(self) -> bool:
        is_scattered = hasattr(self.interpolator, "points") or hasattr(self.interpolator, "kernel")
        return is_scattered or getattr(self.interpolator, "extrapolate", None) == "periodic"

    def _ends(self) -> Array | None:
        """The corners of the box round its data, (2, d), where SciPy shows them."""
        given = self.interpolator
        if hasattr(given, "grid"):
            lines = given.grid
        elif hasattr(given, "points"):
            lines = given.points.T
        elif hasattr(given, "kernel"):
            lines = np.transpose(given.y)
        elif hasattr(given, "get_knots"):
            lines = given.get_knots()
        else:
            lines = getattr(given, "t", getattr(given, "x", getattr(given, "xi", None)))
        if lines is None:
            return None
        if np.isscalar(lines[0]):
            lines = [lines]
        return np.array([(np.min(line), np.max(line)) for line in lines]).T

    def __call__(self, *x: Array) -> Array:
        if self.is_surface:
            return self.interpolator(*x, grid=False)
        if len(x) == 1 and not hasattr(self.interpolator, "kernel"):
            return self.interpolator(x[0])
        return self.interpolator(np.stack(x, axis=-1))
