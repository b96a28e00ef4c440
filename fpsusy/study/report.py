"""A summary as tables of text, and as one self-contained web page."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

MOST_ROWS = 24
Table = tuple[str, Sequence[str], list[list[str]]]  # its title, header and rows

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem }
h2 { font-size: 1.1rem; margin: 1.6rem 0 .4rem }
main { display: flex; flex-wrap: wrap; gap: 0 3rem }
section { max-width: 100%; overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem 1rem .15rem 0; text-align: left; border-bottom: 1px solid #e2e5ea }
pre { background: #f4f5f7; padding: 1rem; overflow-x: auto }
figure { margin: 1rem 0 } img { max-width: 100%; max-height: 44rem }
.warning { background: #fff4d6; border-left: 4px solid #d99a00; padding: .5rem 1rem }
"""


def _text(value: Any, digits: int = 8) -> str:
    if isinstance(value, list):
        return ", ".join(_text(entry, digits) for entry in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return f"{value:,}" if isinstance(value, int) else "–" if value is None else str(value)


def _table(title: str, columns: Mapping[str, Sequence[Any]], digits: int = 8) -> Table:
    rows = list(zip(*columns.values(), strict=False))
    more = f" (the first {MOST_ROWS} of {len(rows):,})" * (len(rows) > MOST_ROWS)
    return (
        title + more,
        list(columns),
        [[_text(x, digits) for x in row] for row in rows[:MOST_ROWS]],
    )


def _pairs(title: str, entries: Mapping[str, Any], digits: int = 8, name: str = "") -> Table:
    return _table(title, {name: list(entries), "value": list(entries.values())}, digits)


def tables(summary: Mapping[str, Any]) -> Iterator[Table]:
    """What the terminal and the report both show."""
    if "series" in summary:
        yield from _convergence_tables(summary)
        return
    keys = "volume order unknowns states links cycles equilibrium entropy_production"
    keys += " magnetic_field_rms"
    yield _pairs(
        "Results", {key.replace("_", " "): summary[key] for key in keys.split() if key in summary}
    )
    if energies := summary.get("energies"):
        estimate = summary["error_estimate"]
        real, imaginary = zip(*energies, strict=True)
        columns = {"n": range(len(real)), "real": real, "imaginary": imaginary}
        yield _table(f"Energies, to a relative error of {_text(estimate, 1)}", columns)
    if steady := summary.get("steady"):
        yield _pairs(
            "Steady state", dict(sorted(steady.items(), key=lambda item: -item[1])), name="state"
        )
    if summary.get("observables"):
        yield _pairs("Steady means", summary["observables"])
    for name, parts in summary.get("helmholtz", {}).items():
        yield _pairs(f"Norms in the {name.replace('_', ' ')}", parts, 6)
    if evolution := summary.get("evolution"):
        means = {f"<{name}>": values for name, values in evolution["observables"].items()}
        yield _table("Evolution", {"time": evolution["times"]} | means)
    for key in ("singular_values", "transport", "passage", "current_statistics", "correlation"):
        title, entry = key.replace("_", " ").capitalize(), summary.get(key, {})
        if numbers := {k.replace("_", " "): v for k, v in entry.items() if not isinstance(v, list)}:
            yield _pairs(title, numbers)
        if lists := {k: v for k, v in entry.items() if isinstance(v, list)}:
            yield _table(title, lists)
    if summary["checks"]:
        yield _pairs("Checks", {k.replace("_", " "): v for k, v in summary["checks"].items()}, 2)


def _convergence_tables(summary: Mapping[str, Any]) -> Iterator[Table]:
    series = summary["series"]
    rates = {"energies": "rate", "density": "density_rate", "entropy": "entropy_rate"}
    columns = {name: [entry[key] for entry in series.values()] for name, key in rates.items()}
    yield _table("Rates in the cell width", {"": list(series)} | columns, 3)
    headers = {"unknowns": "unknowns", "width": "widths", "energies": "errors"}
    headers |= {"density": "density_errors", "entropy": "entropy_errors", "seconds": "seconds"}
    for name, entry in series.items():
        yield _table(
            f"Errors of {name}", {header: entry[key] for header, key in headers.items()}, 2
        )


def write_report(
    path: Path, summary: Mapping[str, Any], problem: str, figures: Mapping[Path, str]
) -> None:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    title = escape(summary["title"])
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        *(f'<p class="warning">Warning: {escape(text)}</p>' for text in summary["warnings"]),
        "<main>",
    ]
    for name, header, rows in tables(summary):
        body = row(header, "th") + "".join(row(cells, "td") for cells in rows)
        parts.append(f"<section><h2>{escape(name)}</h2><table>{body}</table></section>")
    parts.append("</main>")
    for file, caption in figures.items():
        data, caption = base64.b64encode(file.read_bytes()).decode(), escape(caption)
        parts.append(
            f"<h2>{caption}</h2><figure>"
            f'<img alt="{caption}" src="data:image/png;base64,{data}"></figure>'
        )
    if problem:
        parts.append(f"<h2>The problem</h2><pre>{escape(problem)}</pre>")
    path.write_text("\n".join([*parts, "</body></html>", ""]), encoding="utf-8")
