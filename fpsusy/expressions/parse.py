"""From a user's text to a program. The text is checked against an allow-list, and never run."""

import ast
import math
import re
import sys
import warnings
from collections.abc import Mapping
from itertools import accumulate, pairwise

from ..errors import InputError, unknown
from .operations import ALIASES, FUNCTIONS, Table
from .program import Program

LONGEST = 20_000  # characters
DEEPEST = 100  # brackets
# The characters that a message shows: of the text, of a faulty piece, and near a syntax error.
SHOWN_TEXT = 80
SHOWN_PIECE = 60
SHOWN_NEAR = 12
CONSTANTS = {"pi": math.pi, "e": math.e}
KEYWORDS = ("and", "or", "not")
NAME = re.compile(r"(?<![\w.])(?:(?:np|numpy|math)\.)?([^\W\d]\w*)")

# An undefined E or T is far more likely a forgotten energy or temperature than e or the time.
_LOWER_CASE_ONLY = ("e", "t")
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "pow",
    ast.USub: "negative",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.And: "and",
    ast.Or: "or",
    ast.Not: "not",
}
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "^": "**", "²": "**2", "³": "**3", "π": "pi"}
    | {"≥": ">=", "≤": "<=", "&": " and ", "|": " or "}
)


def parse(text: str, variables: str, parameters: Mapping[str, float | Table]) -> Program:
    """The program of `text`, in which each letter of `variables` is a variable."""
    return _Parser(text, variables, parameters).compile()


class _Parser:
    """Each name is replaced by _0, _1, ... before Python reads the text, so `lambda` is a name."""

    def __init__(self, text: str, variables: str, parameters: Mapping[str, float | Table]) -> None:
        self.text = text
        self.variables = variables
        self.parameters = {**CONSTANTS, **parameters}
        self.names = [*variables, *self.parameters, *FUNCTIONS, *ALIASES]
        self.program = Program(variables)
        self.source = ""
        for name, value in parameters.items():
            if not isinstance(value, float | int) and not isinstance(value, Table):
                raise self.refusal(f"the parameter {name} is neither a number nor a Grid")

    def compile(self) -> Program:
        """Without recursion, because a long sum is a deep tree."""
        nodes = [self.read()]
        for node in nodes:
            nodes += self.operands(node)
        places: dict[ast.AST, int] = {}
        for node in reversed(nodes):
            places[node] = self.emit(node, [places[child] for child in self.operands(node)])
            if not math.isfinite(self.program.steps[places[node]].number):
                raise self.refusal(f"{self.piece(node)!r} is too large or not finite")
        return self.program.part(places[nodes[0]])

    def refusal(self, cause: str) -> InputError:
        shown = self.text if len(self.text) <= SHOWN_TEXT else self.text[: SHOWN_TEXT - 3] + "..."
        return InputError(f"in the expression {shown!r}: {cause}")

    def read(self) -> ast.expr:
        if len(self.text) > LONGEST:
            raise self.refusal(f"it is too long; the limit is {LONGEST:,} characters")
        depths = accumulate({"(": 1, ")": -1}.get(letter, 0) for letter in self.text)
        if max(depths, default=0) > DEEPEST:
            raise self.refusal(f"the brackets are nested too deeply; the limit is {DEEPEST}")
        if "#" in self.text:
            raise self.refusal("'#' is not arithmetic")
        self.source = NAME.sub(self.mark, " ".join(self.text.translate(_SPELLINGS).split()))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # Python only warns about 2if
                return ast.parse(self.source, mode="eval").body
        except (SyntaxError, ValueError) as error:
            start = max((getattr(error, "offset", 0) or 1) - 2, 0)
            piece = self.unmarked(self.source[start : start + SHOWN_NEAR])
            raise self.refusal(f"cannot read it near {piece!r}; write a product as 2*x") from None
        except (RecursionError, MemoryError):
            raise self.refusal("it has too many terms in a row; group them in brackets") from None

    def mark(self, match: re.Match[str]) -> str:
        name = match[1]
        if name.lower() in KEYWORDS:
            return name.lower()
        if name not in self.names:
            alike = {other for other in self.names if other.lower() == name.lower()}
            alike.difference_update(_LOWER_CASE_ONLY)
            if name == "T" and "t" in self.parameters:
                alike = {"t"}
            if len(alike) != 1:
                raise self.refusal(str(unknown("name", name, self.names)))
            name = alike.pop()
        return f"_{self.names.index(name)}"

    def name(self, marked: str) -> str:
        return self.names[int(marked[1:])]

    def unmarked(self, text: str) -> str:
        return re.sub(r"(?<![\w.])_\d+", lambda match: self.name(match[0]), text)

    def piece(self, node: ast.expr) -> str:
        return self.unmarked(ast.get_source_segment(self.source, node) or self.source)[:SHOWN_PIECE]

    def operands(self, node: ast.expr) -> list[ast.expr]:
        match node:
            case ast.Name() | ast.Constant(value=int() | float()):
                return []
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return [left, right]
            case ast.UnaryOp(op, operand) if type(op) in (ast.UAdd, ast.USub, ast.Not):
                return [operand]
            case ast.BoolOp(_, values):
                return values
            case ast.Compare(left, ops, rights) if all(type(op) in _OPERATORS for op in ops):
                return [left, *rights]
            case ast.Call(ast.Name(), arguments, []):
                return arguments
        raise self.refusal(f"{self.piece(node)!r} is not arithmetic")

    def emit(self, node: ast.expr, operands: list[int]) -> int:
        """Add a node's steps to the program, and return the place of the last."""
        match node:
            case ast.Constant(value=int() | float() as value):
                return self.program.number(value if value <= sys.float_info.max else math.inf)
            case ast.Name(marked):
                return self.emit_name(self.name(marked))
            case ast.Call(ast.Name(marked)):
                return self.emit_call(self.name(marked), operands)
            case ast.Compare(_, ops):
                pairs = zip(ops, pairwise(operands), strict=True)
                tests = [self.program.apply(_OPERATORS[type(op)], *pair) for op, pair in pairs]
                return self.fold("and", tests)
            case ast.BoolOp(op):
                return self.fold(_OPERATORS[type(op)], operands)
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                return self.program.apply(_OPERATORS[type(op)], *operands)
        return operands[0]  # a plus sign

    def emit_name(self, name: str) -> int:
        if name in list(self.variables):
            return self.variables.index(name)
        if name not in self.parameters:
            raise self.refusal(f"{name} is a function; write {name}(...)")
        value = self.parameters[name]
        if isinstance(value, float | int):
            return self.program.number(value)
        coordinates = [place for place, letter in enumerate(self.variables) if letter != "t"]
        if len(coordinates) != value.dim:
            raise self.refusal(
                f"the table {name} has {value.dim} axes, and there are {len(coordinates)} "
                f"coordinates here; give it its arguments, as in {name}(...)"
            )
        return self.program.apply(name, *coordinates, table=value)

    def emit_call(self, name: str, operands: list[int]) -> int:
        table = self.parameters.get(name)
        if table is not None and not isinstance(table, float | int):
            if len(operands) != table.dim:
                raise self.refusal(f"the table {name} takes {table.dim} argument(s)")
            return self.program.apply(name, *operands, table=table)
        function = ALIASES.get(name, name)
        if function not in FUNCTIONS:
            raise self.refusal(f"{name} is not a function; write a product as {name}*(...)")
        if function in ("min", "max") and len(operands) > 2:
            return self.fold(function, operands)
        count = len(FUNCTIONS[function].partials)
        if len(operands) != count:
            raise self.refusal(f"{name} takes {count} argument(s)")
        return self.program.apply(function, *operands)

    def fold(self, name: str, operands: list[int]) -> int:
        result = operands[0]
        for operand in operands[1:]:
            result = self.program.apply(name, result, operand)
        return result
