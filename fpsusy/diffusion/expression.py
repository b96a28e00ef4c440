"""Arithmetic typed by a user, parsed against an allow-list and never executed."""

import ast
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from ..errors import InputError, unknown

LONGEST = 20_000  # characters
DEEPEST = 100  # brackets
CONSTANTS = {"pi": math.pi, "e": math.e}

# A function, and its partial derivatives from the arguments and the value; none if it is flat.
Operation = tuple[Callable[..., Any], Sequence[Callable[..., Any]]]
_FUNCTIONS: dict[str, Operation] = {
    "sin": (np.sin, [lambda a, f: np.cos(a)]),
    "cos": (np.cos, [lambda a, f: -np.sin(a)]),
    "tan": (np.tan, [lambda a, f: 1 + f * f]),
    "sinh": (np.sinh, [lambda a, f: np.cosh(a)]),
    "cosh": (np.cosh, [lambda a, f: np.sinh(a)]),
    "tanh": (np.tanh, [lambda a, f: 1 - f * f]),
    "asin": (np.arcsin, [lambda a, f: 1 / np.sqrt(1 - a * a)]),
    "acos": (np.arccos, [lambda a, f: -1 / np.sqrt(1 - a * a)]),
    "atan": (np.arctan, [lambda a, f: 1 / (1 + a * a)]),
    "asinh": (np.arcsinh, [lambda a, f: 1 / np.sqrt(a * a + 1)]),
    "acosh": (np.arccosh, [lambda a, f: 1 / np.sqrt(a * a - 1)]),
    "atanh": (np.arctanh, [lambda a, f: 1 / (1 - a * a)]),
    "exp": (np.exp, [lambda a, f: f]),
    "log": (np.log, [lambda a, f: 1 / a]),
    "log2": (np.log2, [lambda a, f: 1 / (a * math.log(2))]),
    "log10": (np.log10, [lambda a, f: 1 / (a * math.log(10))]),
    "sqrt": (np.sqrt, [lambda a, f: 0.5 / f]),
    "erf": (special.erf, [lambda a, f: np.exp(-a * a) * 2 / math.sqrt(math.pi)]),
    "abs": (np.abs, [lambda a, f: np.sign(a)]),
    "sign": (np.sign, [lambda a, f: 0.0]),
    "atan2": (
        np.arctan2,
        [lambda a, b, f: b / (a * a + b * b), lambda a, b, f: -a / (a * a + b * b)],
    ),
    "hypot": (np.hypot, [lambda a, b, f: a / f, lambda a, b, f: b / f]),
    "min": (np.minimum, [lambda a, b, f: 1.0 * (a <= b), lambda a, b, f: 1.0 * (a > b)]),
    "max": (np.maximum, [lambda a, b, f: 1.0 * (a >= b), lambda a, b, f: 1.0 * (a < b)]),
    "pow": (np.power, [lambda a, b, f: b * a ** (b - 1), lambda a, b, f: f * np.log(a)]),
    "where": (
        np.where,
        [lambda *_: 0.0, lambda c, *_: 1.0 * (c != 0), lambda c, *_: 1.0 * (c == 0)],
    ),
}
_ALIASES = {"ln": "log", "minimum": "min", "maximum": "max", "power": "pow", "fabs": "abs"}
_ALIASES |= {"arc" + name[1:]: name for name in _FUNCTIONS if re.match("a(sin|cos|tan)", name)}


def _truth(function: Callable[..., Any]) -> Operation:
    return lambda *arguments: 1.0 * function(*arguments), ()


_OPERATORS: dict[type, Operation] = {
    ast.Add: (np.add, [lambda *_: 1.0] * 2),
    ast.Sub: (np.subtract, [lambda *_: 1.0, lambda *_: -1.0]),
    ast.Mult: (np.multiply, [lambda a, b, f: b, lambda a, b, f: a]),
    ast.Div: (np.divide, [lambda a, b, f: 1 / b, lambda a, b, f: -f / b]),
    ast.Pow: (
        lambda a, b: _power(a, b),
        [lambda a, b, f: b * _power(a, b - 1), _FUNCTIONS["pow"][1][1]],
    ),
    ast.USub: (np.negative, [lambda *_: -1.0]),
    ast.UAdd: (np.positive, [lambda *_: 1.0]),
    ast.Gt: _truth(np.greater),
    ast.GtE: _truth(np.greater_equal),
    ast.Lt: _truth(np.less),
    ast.LtE: _truth(np.less_equal),
    ast.And: _truth(np.logical_and),
    ast.Or: _truth(np.logical_or),
    ast.Not: _truth(np.logical_not),
}
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "^": "**", "²": "**2", "³": "**3", "π": "pi"}
    | {"≥": ">=", "≤": "<=", "&": " and ", "|": " or "}
)
_NAME = re.compile(r"(?<![\w.])(?:(?:np|numpy|math)\.)?([^\W\d]\w*)")
_MARK = "_"  # put before each name, so that Python takes `lambda` for one


def _power(base: Any, exponent: Any) -> Any:
    """pow() is some twenty times slower than a few products."""
    if np.ndim(exponent) == 0 and exponent in range(3, 13):
        half = _power(base, exponent // 2)
        return half * half * base if exponent % 2 else half * half
    return base**exponent


class Expression:
    """A flat program: each step applies an operation to the results of earlier ones."""

    def __init__(
        self, text: str, variables: str = "", parameters: Mapping[str, float] | None = None
    ):
        self.text, self._variables = text, variables
        self._constants = CONSTANTS | dict(parameters or {})
        self._steps: list[tuple[Operation, list[int]] | np.float64 | None] = [None] * len(variables)
        self.is_smooth = True  # as far as the operations show
        self._result = self._compile(self._parse())

    @property
    def is_constant(self) -> bool:
        return isinstance(self._steps[self._result], np.float64)

    def _refuse(self, cause: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"in the expression {shown!r}: {cause}")

    def _parse(self) -> ast.AST:
        if len(self.text) > LONGEST:
            raise self._refuse(f"it is too long; the limit is {LONGEST:,} characters")
        depths = np.cumsum([(c == "(") - (c == ")") for c in self.text])
        if depths.max(initial=0) > DEEPEST:
            raise self._refuse(f"the brackets are nested too deeply; the limit is {DEEPEST}")
        if "#" in self.text:
            raise self._refuse("'#' is not arithmetic")
        self._source = _NAME.sub(self._mark, " ".join(self.text.translate(_SPELLINGS).split()))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # Python only warns about 2if
                return ast.parse(self._source, mode="eval").body
        except (SyntaxError, ValueError) as error:
            start = max((getattr(error, "offset", 0) or 1) - 2, 0)
            piece = self._unmarked(self._source[start : start + 12])
            raise self._refuse(f"cannot read it near {piece!r}; write a product as 2*x") from None
        except (RecursionError, MemoryError):
            raise self._refuse("it has too many terms in a row; group them in brackets") from None

    def _mark(self, match: re.Match[str]) -> str:
        name = match[1]
        if name.lower() in ("and", "or", "not"):
            return name.lower()
        known = [*self._variables, *self._constants, *_FUNCTIONS, *_ALIASES]
        # An undefined E is far more likely a forgotten energy than Euler's number.
        alike = [other for other in known if other.lower() == name.lower() and other != "e"]
        if name not in known and len(set(alike)) != 1:
            raise self._refuse(str(unknown("name", name, known)))
        return _MARK + str(known.index(name if name in known else alike[0]))

    def _name(self, node: ast.Name) -> str:
        return [*self._variables, *self._constants, *_FUNCTIONS, *_ALIASES][int(node.id[1:])]

    def _unmarked(self, text: str) -> str:
        return re.sub(r"(?<![\w.])_\d+", lambda match: self._name(ast.Name(match[0])), text)

    def _piece(self, node: ast.AST) -> str:
        return self._unmarked(ast.get_source_segment(self._source, node) or self._source)[:60]

    def _compile(self, root: ast.AST) -> int:
        """Without recursion, because a long sum is a deep tree."""
        nodes, places = [root], dict[ast.AST, int]()
        for node in nodes:
            nodes += self._operands(node)
        for node in reversed(nodes):
            places[node] = self._emit(node, [places[child] for child in self._operands(node)])
        return places[root]

    def _operands(self, node: ast.AST) -> list[Any]:
        match node:
            case ast.Name() | ast.Constant(value=int() | float()):
                return []
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return [operand]
            case ast.BoolOp(_, values):
                return values
            case ast.Compare(left, ops, rights) if all(type(op) in _OPERATORS for op in ops):
                return [left, *rights]
            case ast.Call(ast.Name(), arguments, []):
                return arguments
        raise self._refuse(f"{self._piece(node)!r} is not arithmetic")

    def _emit(self, node: Any, operands: list[int]) -> int:
        if isinstance(node, ast.Constant):
            value: Any = node.value
            return self._constant(node, float(value) if abs(value) < 1e308 else math.inf)
        if isinstance(node, ast.Name):
            if (name := self._name(node)) in self._constants:
                return self._constant(node, self._constants[name])
            if name not in list(self._variables):
                raise self._refuse(f"{name} is a function; write {name}(...)")
            return self._variables.index(name)
        if isinstance(node, ast.Call):
            name = self._name(node.func)  # type: ignore[arg-type]
            if (operation := _FUNCTIONS.get(_ALIASES.get(name, name))) is None:
                raise self._refuse(f"{name} is not a function; write a product as {name}*(...)")
            self.is_smooth &= name not in ("sign", "atan2", "arctan2")
            folds = operation[0] in (np.minimum, np.maximum) and len(operands) > 2
            if len(operands) != len(operation[1]) and not folds:
                raise self._refuse(f"{name} takes {len(operation[1])} argument(s)")
        elif isinstance(node, ast.Compare):
            self.is_smooth, folds, operation = False, True, _OPERATORS[ast.And]
            pairs = zip(node.ops, operands, operands[1:], strict=False)
            operands = [self._apply(node, _OPERATORS[type(op)], [a, b]) for op, a, b in pairs]
        else:
            operation, folds = _OPERATORS[type(node.op)], isinstance(node, ast.BoolOp)
        if not folds:
            return self._apply(node, operation, operands)
        result = operands[0]
        for operand in operands[1:]:
            result = self._apply(node, operation, [result, operand])
        return result

    def _constant(self, node: ast.AST, value: Any) -> int:
        if not np.isfinite(value):
            raise self._refuse(f"{self._piece(node)!r} is too large or not finite")
        self._steps.append(np.float64(value))
        return len(self._steps) - 1

    def _apply(self, node: ast.AST, operation: Operation, operands: list[int]) -> int:
        known = [self._steps[i] for i in operands]
        if all(isinstance(value, np.float64) for value in known):
            with np.errstate(all="ignore"):
                return self._constant(node, operation[0](*known))
        self._steps.append((operation, operands))
        return len(self._steps) - 1

    def __call__(self, *coordinates: Any) -> Any:
        return self._run(coordinates, False)[0]

    def gradient(self, *coordinates: Any) -> list[Any]:
        """Exact, by the chain rule."""
        slopes = self._run(coordinates, True)[1]
        return [slopes.get(axis, 0.0) for axis in range(len(coordinates))]

    def _run(self, coordinates: Sequence[Any], differentiate: bool) -> tuple[Any, dict[int, Any]]:
        values: list[Any] = [*coordinates, *self._steps[len(coordinates) :]]
        slopes: list[dict[int, Any]] = [
            {i: 1.0} if differentiate and i < len(coordinates) else {} for i in range(len(values))
        ]
        last_use = {
            i: n for n, step in enumerate(self._steps) if isinstance(step, tuple) for i in step[1]
        }
        with np.errstate(all="ignore"):  # the caller names the point where a value is not finite
            for n, step in enumerate(self._steps):
                if not isinstance(step, tuple):
                    continue
                (function, partials), arguments = step[0], [values[i] for i in step[1]]
                values[n] = function(*arguments)
                for i, partial in zip(step[1], partials, strict=False):
                    factor = partial(*arguments, values[n]) if slopes[i] else 0
                    for axis, slope in slopes[i].items():
                        # The branch that is not taken may be undefined.
                        term = (
                            np.where(factor, slope, 0) if function is np.where else factor * slope
                        )
                        slopes[n][axis] = slopes[n].get(axis, 0) + term
                for i in step[1]:
                    if last_use[i] == n:
                        values[i], slopes[i] = None, {}
        return values[self._result], slopes[self._result]


def resolve_parameters(parameters: Any) -> dict[str, float]:
    """Numbers, from numbers or from expressions in the other parameters, in any order."""
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters must map names to numbers")
    known, pending = dict[str, float](), dict(parameters or {})
    for name in pending:
        if not (isinstance(name, str) and name.isidentifier()) or name in (
            *"xyz",
            "and",
            "or",
            "not",
            *_FUNCTIONS,
            *_ALIASES,
        ):
            raise InputError(f"{name!r} cannot be the name of a parameter")
    while pending:
        ready = [
            name
            for name, value in pending.items()
            if not (isinstance(value, str) and pending.keys() & _NAME.findall(value))
        ]
        if not ready:
            raise InputError(f"the parameters {', '.join(pending)} are defined in a circle")
        for name in ready:
            value = pending.pop(name)
            try:
                known[name] = float(
                    Expression(value, "", known)() if isinstance(value, str) else value
                )
            except (TypeError, ValueError, OverflowError) as error:
                raise InputError(f"parameter {name} must be a number: {error}") from None
            if not math.isfinite(known[name]):
                raise InputError(f"parameter {name} must be finite, not {value}")
    return known
