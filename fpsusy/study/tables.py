"""A summary as tables of text, for the terminal and the report.

Whatever the summary holds is shown: single values in a table of pairs, and lists of one length as
the columns of a table. `summary["errors"]` mirrors the numbers with their relative bounds, and
`summary["scales"]` with what those are relative to, where that is more than the number itself.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeGuard

from .bounded import Tree

MOST_ROWS = 24  # of a table, which then fits a terminal
MOST_COLUMNS = 4  # of a sweep, beside its parameters: as many as a terminal holds
DIGITS = 8  # of a number that has no bound
MOST_DIGITS = 12  # further ones are round-off
CURVE_FLOOR = 1e-3  # of a curve's largest value: smaller ones are known only as well as this one
CHECKS = "Checks: relative errors in identities"
BOUND = "relative error"
Table = tuple[str, Sequence[str], list[list[str]]]  # its title, header and rows

# The answers come in this order, then any others, and last how they were found.
ANSWERS = ("failed", "sweep", "observables", "fluxes", "passage", "transport", "energies", "steady")
SIZES = ("volume", "order", "unknowns", "states", "links", "cycles")
SHOWN_ELSEWHERE = (
    *("format", "title", "warnings", "errors", "scales", "error_estimate", "checks", "omitted"),
    *SIZES,
)
TITLES = {
    "observables": "Steady means",
    "steady": "Steady state",
    "fluxes": "Fluxes",
    "omitted": "Not given, and why",
    "failed": "Analyses that failed",
    "passage": "First passage",
    "helmholtz": "Norms in the split",
}
NAMED_BY_THE_USER = ("observables", "averages", "steady", "fluxes", "circulations")
ABSCISSAE = {"times": "over time", "s": "against s"}


@dataclass(frozen=True)
class Entry:
    """A value of the summary, and its relative bound if it has one."""

    value: Any
    bound: float | None = None
    scale: float = 0.0  # the bound is relative to this, where the value is smaller

    def text(self, digits: int = DIGITS) -> str:
        """With a bound, the last digit is wrong by at most one and its rounding."""
        value = self.value
        if not isinstance(value, float) or self.bound is None or not value:
            return _text(value, digits)
        error = self.bound * max(abs(value), self.scale)
        if not math.isfinite(error):
            return _text(value, 1)
        leading = math.floor(math.log10(abs(value)))
        supported = leading - math.ceil(math.log10(error)) + 1 if error else MOST_DIGITS
        if supported < 1 and abs(value) < self.scale:
            return f"0 to within {_rounded_up(error + abs(value))}"
        digits = min(max(supported, 1), MOST_DIGITS)
        return f"{value:#.{digits}g}".replace(".e", "e").removesuffix(".")


Columns = Mapping[str, Sequence[Entry]]


class Mirror(NamedTuple):
    """These are the parts of `errors` and `scales` that belong to one part of a summary."""

    bounds: Any = None
    scales: Any = None

    def of(self, key: str) -> "Mirror":
        """One bound may cover a whole mapping."""
        return Mirror(*(part.get(key) if isinstance(part, Mapping) else part for part in self))


def tables(summary: Tree) -> Iterator[Table]:
    """What the terminal and the report both show, the answers first."""
    if "series" in summary:
        yield from _convergence_tables(summary["series"])
        return
    mirror = Mirror(summary.get("errors") or {}, summary.get("scales") or {})
    keys = dict.fromkeys([*(key for key in ANSWERS if key in summary), *summary])
    shown = {key: summary[key] for key in keys if key not in SHOWN_ELSEWHERE}
    single = {key: value for key, value in shown.items() if not isinstance(value, Mapping | list)}
    yield from _tables_of("Results", single, mirror)
    for key, entry in shown.items():
        if key in single or not entry:
            continue
        title = TITLES.get(key, _words(key).capitalize())
        if key == "energies":
            yield _energies(entry, mirror.bounds.get(key, summary.get("error_estimate")))
        elif key == "sweep":
            yield sweep_table(entry, *mirror.of(key).of("columns"))
        elif isinstance(entry, list):
            yield from _tables_of(title, {key: entry}, mirror)
        else:
            if key == "steady":
                entry = dict(sorted(entry.items(), key=lambda item: -item[1]))
            yield from _tables_of(title, entry, mirror.of(key), key in NAMED_BY_THE_USER)
    yield from _tables_of(TITLES["omitted"], summary.get("omitted", {}), Mirror())
    sizes = {key: summary[key] for key in SIZES if key in summary}
    yield from _tables_of("The model", sizes, Mirror())
    checks = {_words(key): Entry(value) for key, value in summary.get("checks", {}).items()}
    if checks:
        yield _pairs(CHECKS, checks, 2)


def _tables_of(
    title: str, entries: Tree, mirror: Mirror, verbatim: bool = False
) -> Iterator[Table]:
    pairs = {}
    by_length: dict[int, dict[str, list[Entry]]] = {}
    against = next((words for key, words in ABSCISSAE.items() if key in entries), "")
    for name, value, own in _leaves(entries, mirror, verbatim):
        if not isinstance(value, list):
            pairs[name] = Entry(value, _bound(own.bounds), _bound(own.scales) or 0.0)
        elif value:
            has_floor = bool(against) and name not in ABSCISSAE
            by_length.setdefault(len(value), {})[name] = _column(value, own, has_floor)
    if pairs:
        yield _pairs(title, pairs)
    for count, columns in by_length.items():
        if against:
            shown, cuts = _spread(columns, count)
            yield _table(_with_cuts(f"{title}, {against}" if pairs else title, cuts), shown)
        else:
            yield _table(title, columns)


def _spread(columns: Columns, count: int) -> tuple[Columns, list[str]]:
    """Of a long curve, rows at even steps and the last; and a note of that."""
    if count <= MOST_ROWS:
        return columns, []
    step = math.ceil((count - 1) / (MOST_ROWS - 1))
    rows = [*range(0, count - 1, step), count - 1]
    shown = {name: [column[n] for n in rows] for name, column in columns.items()}
    return shown, [f"{len(rows)} of {count:,} rows"]


def _with_cuts(title: str, cuts: Sequence[str]) -> str:
    return f"{title} ({', '.join(cuts)})" if cuts else title


def _leaves(
    entries: Mapping[str, object], mirror: Mirror, verbatim: bool
) -> Iterator[tuple[str, object, Mirror]]:
    """The name, value and bound of each entry at any depth."""
    for key, value in entries.items():
        name = key if verbatim else _words(key)
        own = mirror.of(key)
        if _is_records(value):
            value = _by_column(value)
            own = Mirror(*(_by_column(part) if _is_records(part) else part for part in own))
        if not isinstance(value, Mapping):
            yield name, value, own
            continue
        for inner, leaf, found in _leaves(value, own, verbatim or key in NAMED_BY_THE_USER):
            yield (f"<{inner}>" if key == "observables" else f"{name}: {inner}"), leaf, found


def _is_records(value: object) -> TypeGuard[list[Tree]]:
    return isinstance(value, list) and bool(value) and all(isinstance(x, Mapping) for x in value)


def _by_column(records: Sequence[Tree]) -> dict[str, list[object]]:
    keys = dict.fromkeys(key for record in records for key in record)
    return {key: [record.get(key) for record in records] for key in keys}


def _for_each(given: object, count: int) -> list[float | None]:
    if not isinstance(given, list):
        return [_bound(given)] * count
    return list(map(_bound, given)) if len(given) == count else [None] * count


def _column(values: Sequence[object], mirror: Mirror, has_floor: bool = False) -> list[Entry]:
    largest = max((abs(x) for x in values if isinstance(x, float)), default=0.0)
    floor = CURVE_FLOOR * largest if has_floor else 0.0
    bounds = _for_each(mirror.bounds, len(values))
    scales = [max(scale or 0.0, floor) for scale in _for_each(mirror.scales, len(values))]
    return list(map(Entry, values, bounds, scales))


def _bound(given: object) -> float | None:
    if given == "inf":
        return math.inf
    return float(given) if isinstance(given, int | float) else None


def _parts(column: Sequence[Entry]) -> tuple[list[Entry], list[Entry]]:
    """The real and the imaginary parts of complex numbers, which share their bound."""
    parts: tuple[list[Entry], list[Entry]] = ([], [])
    for entry in column:
        size = max(math.hypot(*(float(x or 0) for x in entry.value)), entry.scale)
        for part, x in zip(parts, entry.value, strict=True):
            part.append(Entry(x if x is None else float(x), entry.bound if size else None, size))
    return parts


def _energies(energies: list[list[float]], bounds: object) -> Table:
    rates, frequencies = _parts(_column(energies, Mirror(bounds)))
    columns = {"n": [Entry(n) for n in range(len(rates))], "decay rate, Re E": rates}
    if any(entry.value for entry in frequencies):
        columns["frequency, Im E"] = frequencies
    return _table("Energies: mode n decays as exp(-E t)", columns)


def sweep_table(sweep: Tree, errors: Tree | None, scales: Tree | None) -> Table:
    """From a summary's `sweep`, and the bounds and scales of its columns."""
    found = {}
    for name, values in sweep["columns"].items():
        column = _column(values, Mirror(errors, scales).of(name))
        if isinstance(values[0], list):
            found[f"Re {name}"], found[f"Im {name}"] = _parts(column)
        else:
            found[name] = column
    columns = {name: _column(values, Mirror()) for name, values in sweep["parameters"].items()}
    for name in list(found)[:MOST_COLUMNS]:
        columns[f"{name} " if name in columns else name] = found[name]
    if any(sweep["failed"]):
        columns["failed"] = [Entry("yes" if reason else "") for reason in sweep["failed"]]
    shown, cuts = _spread(columns, len(sweep["failed"]))
    if len(found) > MOST_COLUMNS:
        cuts.insert(0, f"{MOST_COLUMNS} of {len(found)} columns")
    return _table(_with_cuts("Sweep", cuts), shown)


def _convergence_tables(series: Tree) -> Iterator[Table]:
    measured = {name: _measured(entry) for name, entry in series.items()}
    numbers = dict.fromkeys(number for found in measured.values() for number in found)
    rates = {"": [Entry(number) for number in numbers]}
    for name, found in measured.items():
        rates[name] = [Entry(found.get(number, {}).get("rate")) for number in numbers]
    yield _table("Rates in the cell width", rates, 3)
    for name, entry in series.items():
        rows = {"width": entry["widths"], "unknowns": entry["unknowns"]}
        rows |= {number: found["errors"] for number, found in measured[name].items()}
        rows["seconds"] = entry["seconds"]
        columns = {"level": [Entry(label) for label in rows]}
        for level, values in enumerate(zip(*rows.values(), strict=True), 1):
            columns[str(level)] = list(map(Entry, values))
        yield _table(f"Errors of {name}", columns, 2)


def _measured(entry: Tree) -> dict[str, Tree]:
    """The errors and the rate of each number in a series."""
    starts = {"energies": "", "density": "density_", "entropy": "entropy_"}
    found = {
        name: {"errors": entry[f"{start}errors"], "rate": entry[f"{start}rate"]}
        for name, start in starts.items()
        if any(error is not None for error in entry[f"{start}errors"])
    }
    return found | entry.get("numbers", {})


def _pairs(title: str, entries: Mapping[str, Entry], digits: int = DIGITS) -> Table:
    columns = {"": [Entry(name) for name in entries], "value": list(entries.values())}
    return _table(title, columns, digits)


def _table(title: str, columns: Columns, digits: int = DIGITS) -> Table:
    """The last column has the largest bound in each row, if there are any."""
    rows = list(zip(*columns.values(), strict=False))
    if len(rows) > MOST_ROWS:
        title += f" (the first {MOST_ROWS} of {len(rows):,})"
        rows = rows[:MOST_ROWS]
    texts = [[entry.text(digits) for entry in row] for row in rows]
    bounds = [[entry.bound for entry in row if entry.bound is not None] for row in rows]
    if not any(bounds):
        return title, list(columns), texts
    for text, found in zip(texts, bounds, strict=True):
        text.append(_rounded_up(max(found)) if found else "")
    return title, [*columns, BOUND], texts


def _rounded_up(bound: float) -> str:
    """To one digit, such that it is still a bound."""
    if not 0 < bound < math.inf:
        return f"{bound:g}"
    unit = 10.0 ** math.floor(math.log10(bound))
    return f"{math.ceil(round(bound / unit, 9)) * unit:.0e}"


def _words(key: str) -> str:
    return key.replace("_", " ")


def _text(value: object, digits: int) -> str:
    if isinstance(value, list):
        return ", ".join(_text(entry, digits) for entry in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "–" if value is None else str(value)
