"""Problem files: from TOML to checked tables, whose numbers follow the parameters."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, whole_number
from ..expressions.expression import Expression, resolve_parameters
from ..functions.cells import known_name
from .problem_keys import ENTRIES, FREE, RANGE, TABLES, Table, checked_tables, known_keys, with_keys
from .text import decode, reading

LARGEST = 1_000_000  # bytes
HEAD = 20_000  # bytes, within which a problem file with another suffix shows what it is
FORMAT = 1
MOST_IN_A_RANGE = 100_000  # more values are surely a mistake
MESH_SUFFIXES = (".msh", ".vtk", ".vtu", ".xdmf", ".mesh", ".inp", ".vol", ".stl", ".step")
# The keys whose values are numbers, which may be typed as expressions in the parameters.
NUMBERS = (
    *("lower", "upper", "cells", "size", "radius", "inner", "outer", "height", "major", "minor"),
    *("scale", "modes", "tol", "order", "singular_values", "times", "s"),
    *("energies", "entropy_production"),
)
SWITCHES = ("helmholtz", "arrivals", "conditional_time", "transition_paths")
TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_INFINITY = re.compile(r"([-+]?)\s*(inf|infinity|∞)", re.IGNORECASE)
_QUOTED = r"""("[^"\n]*"|'[^'\n]*')"""


@dataclass(frozen=True)
class Problem:
    """A problem is a file's tables. `problem[name]` is one, with its numbers worked out."""

    title: str
    text: str  # as it was typed
    folder: Path
    tables: dict[str, Table]  # with expressions in place of some numbers
    inputs: list[Path] = field(default_factory=list)  # which no result may overwrite

    @cached_property
    def values(self) -> dict[str, float]:
        """The parameters, as numbers."""
        return resolve_parameters(self.tables.get("parameters"))

    def __contains__(self, name: str) -> bool:
        return name in self.tables

    def __getitem__(self, name: str) -> Table:
        found = {}
        for key, value in self.tables.get(name, {}).items():
            try:
                found[key] = self._worked_out(name, key, value)
            except InputError as error:
                raise InputError(f"[{name}] {key}: {error}") from None
        return found

    def _worked_out(self, name: str, key: str, value: object) -> object:
        if name == "sweep" and key.lower() != "columns":
            return self.numbers(value)
        if name not in TABLES:
            return value
        is_point = key == "start" and "domain" in self and isinstance(value, list)
        if key in NUMBERS or is_point:
            return self.numbers(value)
        if key in SWITCHES and _truth(value) not in (True, False):
            raise InputError("it must be true or false")
        if key in (*SWITCHES, "periodic"):
            return _each(_truth, value)
        return value

    def numbers(self, given: object) -> Any:
        """From a number, an expression, a list of those, or a table that describes a range."""
        return self._range(given) if isinstance(given, dict) else _each(self._number, given)

    def _number(self, given: object) -> Any:
        if not isinstance(given, str):
            return given
        infinite = _INFINITY.fullmatch(given.strip())
        if infinite and infinite[2] not in self.values:
            return float(f"{infinite[1]}inf")
        return float(Expression(given, "", self.values)())

    def _range(self, given: Table) -> list[float]:
        table = with_keys("range", given, RANGE)
        ends = [self._number(table[key]) for key in ("from", "to")]
        count = whole_number("count", self._number(table["count"]), 2, MOST_IN_A_RANGE)
        is_log = _truth(table.get("log", False))
        if not all(isinstance(end, int | float) and np.isfinite(end) for end in ends):
            raise InputError(f"a range runs between two finite numbers, not {ends}")
        if not isinstance(is_log, bool) or (is_log and min(ends) <= 0):
            raise InputError("log must be true or false, and if true the range must be positive")
        spaced = np.geomspace if is_log else np.linspace
        return spaced(ends[0], ends[1], count).tolist()

    def with_table(self, name: str, table: Table) -> "Problem":
        return replace(self, tables=self.tables | {name: table})

    def with_parameters(self, values: Mapping[str, float]) -> "Problem":
        """With other values of some parameters. Whatever is written in terms of them follows."""
        parameters = self["parameters"]
        for name, value in values.items():
            parameters[known_name("parameter", name, parameters)] = value
        return self.with_table("parameters", parameters)

    def file(self, name: object) -> Path:
        """The path of an input that the problem names."""
        if not isinstance(name, str):
            raise InputError(f"expected the path of a file, in quotes, not {name!r}")
        path = self.folder / Path(name).expanduser()
        if path not in self.inputs:
            self.inputs.append(path)
        return path


def read_problem(path: object) -> Problem:
    """A rate file stands for the problem that names it alone."""
    with reading(path) as file:
        if file.suffix.lower() in MESH_SUFFIXES:
            raise InputError(
                f'this is a mesh; name it in a problem file, as [domain] mesh = "{file.name}"'
            )
        with file.open("rb") as stream:
            head = stream.read(HEAD).replace(b"\0", b"")
        if file.suffix.lower() != ".toml" and not re.search(rb"(?i)\[(domain|chain)\]", head):
            return Problem(file.name, "", file.parent, {"chain": {"file": file.name}})
        if file.stat().st_size > LARGEST:
            raise InputError(f"it is too large for a problem file; the limit is {LARGEST:,} bytes")
        text = decode(file.read_bytes())
        given = known_keys(_parse(text), "table", [*TABLES, *ENTRIES, *FREE, "title", "format"])
        if str(given.pop("format", FORMAT)) != str(FORMAT):
            raise InputError(f"this release reads format {FORMAT}; upgrade fpsusy")
        title = str(given.pop("title", file.stem))
        problem = Problem(title, text, file.parent, checked_tables(given), [file])
        _check_values(problem)
        return problem


def _check_values(problem: Problem) -> None:
    problem.values  # noqa: B018 (bad parameters are refused at once)
    for name in problem.tables:
        problem[name]


def _parse(text: str) -> Table:
    text = text.translate(str.maketrans("“”„‘’−", '"""\'\'-'))
    # In a Windows path, \t and \n are no escapes.
    text = re.sub(rf"(?i)\b(mesh|file)\s*=\s*{_QUOTED}", _with_slashes, text)
    text = re.sub(r"(?ims)^\s*\[\s*data\s*\].*?(?=^\s*\[|\Z)", _with_slashes, text)
    text = re.sub(r"(?im)=\s*(true|false)\s*(#.*)?$", lambda found: found[0].lower(), text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"it is not valid TOML: {error}; put expressions and names in quotes, "
            "and write 0.5, not .5"
        ) from None
    except (RecursionError, ValueError):
        raise InputError("it is nested too deeply, or a number is too long") from None


def _with_slashes(found: re.Match[str]) -> str:
    return re.sub(r"\\+", "/", found[0])


def _truth(given: object) -> object:
    return TRUTHS.get(str(given).lower(), given)


def _each(convert: Callable[[object], object], value: object) -> object:
    return [_each(convert, entry) for entry in value] if isinstance(value, list) else convert(value)
