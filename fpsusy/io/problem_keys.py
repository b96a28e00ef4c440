"""The tables of a problem file, their keys, and the check of what was typed against them."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from ..errors import InputError, unknown

Table: TypeAlias = dict[str, Any]


class Keys(NamedTuple):
    """These are the keys of a table, with spaces between them."""

    required: str = ""
    optional: str = ""

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(f"{self.required} {self.optional}".split()))


SHAPES = {
    "box": Keys("lower upper", "cells size periodic"),
    "disc": Keys("", "radius inner size"),
    "ball": Keys("", "radius size"),
    "shell": Keys("inner outer", "size"),
    "cylinder": Keys("radius height", "inner size"),
    "torus": Keys("major minor", "size"),
    "mesh": Keys("mesh", "scale size"),
    "grid": Keys("grid", "cells size"),
}
CARVING = "where named"  # which any shape takes
_OF_SHAPES = " ".join(name for keys in SHAPES.values() for name in keys.names)
TABLES = {
    "domain": Keys("", f"shape {_OF_SHAPES} {CARVING}"),
    "process": Keys("", "force diffusion potential convention noise walls sink source period"),
    "chain": Keys("", "file convention edges period"),
    "solve": Keys("", "modes tol order singular_values helmholtz solver"),
    "evolve": Keys("start times"),
    "periodic_state": Keys("", "times weight"),
    "passage": Keys("target", "avoid start times arrivals conditional_time transition_paths"),
    "correlation": Keys("f times", "g"),
    "current_statistics": Keys("weight", "s"),
    "cycles": Keys("paths"),
    "exact": Keys("", "energies density entropy_production"),
}
# In these the user names the entries. An entry is a table with these keys, or its first key alone.
ENTRIES = {
    "data": Keys("file", "column periodic"),
    "fluxes": Keys("through", "where field"),
    "circulations": Keys("curve", "field"),
}
FREE = ("parameters", "observables", "sweep")
RANGE = Keys("from to count", "log")


def known_keys(given: Mapping[str, object], kind: str, valid: list[str]) -> Table:
    """The same table with its keys in our spelling. `kind` is what a message calls a key."""
    found = {}
    for key, value in given.items():
        name = re.sub(r"[- ]", "_", key.strip().lower())
        if name not in valid:
            homes = [table for table, keys in TABLES.items() if name in keys.names]
            hint = f"; {name!r} belongs in [{homes[0]}]" if homes and homes[0] not in kind else ""
            raise InputError(f"{unknown(kind, key, valid)}{hint}")
        if name in found:
            raise InputError(f"the {kind} {name!r} is given twice")
        found[name] = value
    return found


def with_keys(name: str, table: Mapping[str, object], keys: Keys) -> Table:
    found = known_keys(table, f"[{name}] key", keys.names)
    missing = [key for key in keys.required.split() if key not in found]
    if missing:
        raise InputError(f"[{name}] needs {' and '.join(missing)}")
    return found


def checked_tables(given: Mapping[str, object]) -> dict[str, Table]:
    """The tables of a file, with every key known, and every short form written out."""
    tables = {name: _checked_table(name, table) for name, table in given.items()}
    if not {"domain", "chain"} & tables.keys() and len(tables.get("data", ())) == 1:
        tables["domain"] = {"grid": next(iter(tables["data"]))}
    if ("chain" in tables) == ("domain" in tables) or {"chain", "process"} <= tables.keys():
        raise InputError("a problem has either [domain] and [process], or [chain]")
    if "domain" in tables:
        tables["domain"] = _domain(tables["domain"])
    elif ("file" in tables["chain"]) == ("edges" in tables["chain"]):
        raise InputError("[chain] needs either file or edges")
    twice = tables.get("data", {}).keys() & tables.get("parameters", {}).keys()
    if twice:
        raise InputError(f"{twice.pop()!r} is in both [data] and [parameters]; rename one")
    return tables


def _checked_table(name: str, table: object) -> Table:
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table, which starts with the line [{name}]")
    if name in TABLES:
        return with_keys(name, table, TABLES[name])
    if name in FREE:
        return table
    keys = ENTRIES[name]
    return {
        key: with_keys(f"{name}.{key}", entry, keys)
        if isinstance(entry, dict)
        else {keys.required: entry}
        for key, entry in table.items()
    }


def _domain(table: Table) -> Table:
    implied = [shape for shape in ("mesh", "grid") if shape in table]
    if "shape" not in table and not implied:
        raise InputError('[domain] needs a shape, such as shape = "ball", or mesh = "a file"')
    shape = str(table.pop("shape") if "shape" in table else implied[0]).strip().lower()
    if shape not in SHAPES:
        raise unknown("shape", shape, SHAPES)
    keys = Keys(SHAPES[shape].required, f"{SHAPES[shape].optional} {CARVING}")
    domain: Table = {"shape": shape} | with_keys(f"domain: {shape}", table, keys)
    if isinstance(domain.get("where"), str):
        domain["where"] = {"cut": domain["where"]}
    for key in CARVING.split():
        conditions = domain.get(key, {})
        if not isinstance(conditions, dict) or {type(x) for x in conditions.values()} - {str}:
            raise InputError(
                f"[domain] {key} gives each new wall a name and a condition, as in {key} = "
                '{ door = "x > 0.9" }'
            )
    return domain
