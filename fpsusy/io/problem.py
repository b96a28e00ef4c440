"""Problem files: TOML, checked against the known tables and keys."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..diffusion.expression import Expression, resolve_parameters
from ..errors import InputError, unknown
from .text import decode, reading

LARGEST = 1_000_000  # bytes
FORMAT = 1
SHAPES = {
    "box": ("lower upper", "cells size periodic"),  # required, optional
    "ball": ("", "radius size"),
    "shell": ("inner outer", "size"),
    "cylinder": ("radius height", "inner size"),
    "torus": ("major minor", "size"),
    "mesh": ("mesh", "scale size"),
}
TABLES = {
    "domain": ("", "shape " + " ".join(" ".join(keys) for keys in SHAPES.values())),
    "parameters": None,  # any names
    "process": ("", "force diffusion potential convention"),
    "chain": ("file", "convention"),
    "solve": ("", "modes tol order singular_values helmholtz solver"),
    "observables": None,
    "evolve": ("start times", ""),
    "passage": ("target", "avoid start times"),
    "correlation": ("f times", "g"),
    "current_statistics": ("weight", "s"),
    "exact": ("", "energies density entropy_production"),
}
_NUMBERS = [
    "lower",
    "upper",
    "cells",
    "size",
    "radius",
    "inner",
    "outer",
    "height",
    "major",
    "minor",
    "scale",
    "modes",
    "tol",
    "order",
    "singular_values",
    "times",
    "s",
    "energies",
    "entropy_production",
]
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


@dataclass(frozen=True)
class Problem:
    title: str
    text: str  # as it was typed
    folder: Path
    tables: dict[str, dict[str, Any]]
    inputs: list[Path] = field(default_factory=list)  # which no result may overwrite

    def __getitem__(self, table: str) -> dict[str, Any]:
        return self.tables.get(table, {})

    def file(self, name: Any) -> Path:
        if not isinstance(name, str):
            raise InputError(f"expected the path of a file, in quotes, not {name!r}")
        self.inputs.append(self.folder / Path(name).expanduser())
        return self.inputs[-1]


def read_problem(path: Any) -> Problem:
    """A rate file stands for the problem that names it alone."""
    with reading(path) as file:
        if file.suffix.lower() in (
            ".msh",
            ".vtk",
            ".vtu",
            ".xdmf",
            ".mesh",
            ".inp",
            ".vol",
            ".stl",
            ".step",
        ):
            raise InputError(
                f'this is a mesh; name it in a problem file, as [domain] mesh = "{file.name}"'
            )
        with file.open("rb") as stream:
            head = stream.read(20_000).replace(b"\0", b"")
        if file.suffix.lower() != ".toml" and not re.search(rb"(?i)\[(domain|chain)\]", head):
            return Problem(file.name, "", file.parent, {"chain": {"file": file.name}})
        if file.stat().st_size > LARGEST:
            raise InputError(f"it is too large for a problem file; the limit is {LARGEST:,} bytes")
        text = decode(file.read_bytes())
        given = _keys(_parse(text), "table", [*TABLES, "title", "format"])
        if str(given.pop("format", FORMAT)) != str(FORMAT):
            raise InputError(f"this release reads format {FORMAT}; upgrade fpsusy")
        title = str(given.pop("title", file.stem))
        return Problem(title, text, file.parent, _checked(given), [file])


def _parse(text: str) -> dict[str, Any]:
    text = text.translate(str.maketrans("“”„‘’−", '"""\'\'-'))
    # In a Windows path, \t and \n are no escapes.
    text = re.sub(
        r"""(?i)\b(mesh|file)\s*=\s*("[^"\n]*"|'[^'\n]*')""",
        lambda m: re.sub(r"\\+", "/", m[0]),
        text,
    )
    text = re.sub(r"(?im)=\s*(true|false)\s*(#.*)?$", lambda m: m[0].lower(), text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"it is not valid TOML: {error}; put expressions and names in quotes, "
            "and write 0.5, not .5"
        ) from None
    except (RecursionError, ValueError):
        raise InputError("it is nested too deeply, or a number is too long") from None


def _keys(given: Mapping[str, Any], kind: str, valid: list[str]) -> dict[str, Any]:
    found = {}
    for key, value in given.items():
        if (name := re.sub(r"[- ]", "_", key.strip().lower())) not in valid:
            homes = [
                table for table, keys in TABLES.items() if name in " ".join(keys or ()).split()
            ]
            hint = f"; {name!r} belongs in [{homes[0]}]" if homes and homes[0] not in kind else ""
            raise InputError(f"{unknown(kind, key, valid)}{hint}")
        if name in found:
            raise InputError(f"the {kind} {name!r} is given twice")
        found[name] = value
    return found


def _with_keys(name: str, table: Mapping[str, Any], required: str, optional: str) -> dict[str, Any]:
    found = _keys(table, f"[{name}] key", list(dict.fromkeys(f"{required} {optional}".split())))
    if missing := [key for key in required.split() if key not in found]:
        raise InputError(f"[{name}] needs {' and '.join(missing)}")
    return found


def _checked(given: dict[str, Any]) -> dict[str, dict[str, Any]]:
    tables = {}
    for name, table in given.items():
        if not isinstance(table, dict):
            raise InputError(f"{name} must be a table, which starts with the line [{name}]")
        tables[name] = table if (keys := TABLES[name]) is None else _with_keys(name, table, *keys)
    if ("chain" in tables) == ("domain" in tables) or {"chain", "process"} <= tables.keys():
        raise InputError("a problem has either [domain] and [process], or [chain]")
    parameters = tables["parameters"] = resolve_parameters(tables.get("parameters"))

    def number(value: Any) -> Any:
        return float(Expression(value, "", parameters)()) if isinstance(value, str) else value

    for name, table in tables.items():
        for key in table if TABLES[name] else ():
            try:
                if key in _NUMBERS or (
                    key == "start" and "domain" in tables and isinstance(table[key], list)
                ):
                    table[key] = _each(number, table[key])
                elif key in ("helmholtz", "periodic"):
                    table[key] = _each(lambda x: _TRUTHS.get(str(x).lower(), x), table[key])
            except InputError as error:
                raise InputError(f"[{name}] {key}: {error}") from None
    if tables.get("solve", {}).get("helmholtz") not in (None, True, False):
        raise InputError("[solve] helmholtz must be true or false")
    if "domain" in tables:
        tables["domain"] = _domain(tables["domain"])
    return tables


def _each(convert: Callable[[Any], Any], value: Any) -> Any:
    return [_each(convert, entry) for entry in value] if isinstance(value, list) else convert(value)


def _domain(table: dict[str, Any]) -> dict[str, Any]:
    if "shape" not in table and "mesh" not in table:
        raise InputError('[domain] needs a shape, such as shape = "ball", or mesh = "a file"')
    shape = str(table.pop("shape", "mesh")).strip().lower()
    if shape not in SHAPES:
        raise unknown("shape", shape, SHAPES)
    return {"shape": shape} | _with_keys(f"domain: {shape}", table, *SHAPES[shape])
