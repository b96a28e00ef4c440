"""A run as one self-contained web page, whose first screen has the answers and the main picture."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from .bounded import Tree
from .tables import CHECKS, Table, tables

__all__ = ["tables", "write_report"]

FIRST_SCREEN = 24  # lines of tables that fit beside the main picture on a laptop
HEADING = 3  # lines that a table's title and header take
SHRINK = 0.7  # screen pixels to a pixel of a figure, which makes its text as large as the page's
WIDEST_BESIDE = 900  # screen pixels; beside the tables, a wider picture's text would be too small
LONGEST_NUMBER = 24  # characters; a longer entry is text, and may be broken over lines

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: white; max-width: 76rem;
  margin: 1rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; margin: 0 0 .3rem; overflow-wrap: anywhere }
h2, figcaption { font-size: 1rem; font-weight: 600; margin: .9rem 0 .2rem }
main { display: grid; grid-template-columns: minmax(0, 5fr) minmax(0, 6fr); gap: 0 2rem }
main img { max-height: calc(100vh - 8rem); object-fit: contain; object-position: left top }
main.wide { display: block } main.wide img { max-height: 55vh }
.row { display: flex; flex-wrap: wrap; align-content: start; align-items: start; gap: 0 3rem }
main ~ .row { border-top: 1px solid #c9ced6; margin-top: 1.5rem }
section { max-width: 100%; overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .1rem 1rem .1rem 0; text-align: left; border-bottom: 1px solid #e2e5ea }
th { font-weight: 400; color: #5a6372 } td { white-space: nowrap }
td.text { white-space: normal; overflow-wrap: anywhere; min-width: 9rem }
pre { background: #f4f5f7; padding: 1rem; overflow-x: auto }
figure { margin: 0; max-width: 100% } img { max-width: 100%; display: block }
.warning { background: #fff4d6; border-left: 4px solid #d99a00; padding: .5rem 1rem;
  overflow-wrap: anywhere }
@media (max-width: 46rem) {
  body { font-size: 14px }
  main { grid-template-columns: minmax(0, 1fr) }
  main figure { order: -1 } main img { max-height: 40vh }
  th, td { padding-right: .6rem }
}
"""


def write_report(path: Path, summary: Tree, problem: str, figures: Mapping[Path, str]) -> None:
    """`problem` is the problem file's text. `figures` maps PNG files, the main one first, to their
    captions.
    """
    everything = list(tables(summary))
    shown = [table for table in everything if table[0] != CHECKS]
    checks = [_section(table) for table in everything if table[0] == CHECKS]
    sections = [_section(table) for table in shown]
    pictures = [_figure(file, caption) for file, caption in figures.items()]
    is_beside = bool(figures) and _width(next(iter(figures)).read_bytes()) <= WIDEST_BESIDE
    first = _count_on_first_screen(shown) if is_beside else 0
    title = escape(summary["title"])
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        *(f'<p class="warning">Warning: {escape(text)}</p>' for text in summary["warnings"]),
    ]
    if is_beside:
        parts.append(f"<main>{_row(sections[:first])}{pictures[0]}</main>")
    elif pictures:
        parts.append(f'<main class="wide">{pictures[0]}</main>')
    parts += [_row(sections[first:]), _row(pictures[1:]), _row(checks)]
    if problem:
        parts.append(f"<h2>The problem</h2><pre>{escape(problem)}</pre>")
    path.write_text("\n".join([*parts, "</body></html>", ""]), encoding="utf-8")


def _count_on_first_screen(shown: Sequence[Table]) -> int:
    lines = 0
    for count, (_, _, rows) in enumerate(shown):
        lines += HEADING + len(rows)
        if lines > FIRST_SCREEN:
            return count + 1  # its first rows are still seen
    return len(shown)


def _row(items: Sequence[str]) -> str:
    return '<div class="row">' + "\n".join(items) + "</div>" if items else ""


def _section(table: Table) -> str:
    title, header, rows = table
    lines = ["".join(map(_cell, row)) for row in rows]
    if list(header) != ["", "value"]:
        lines.insert(0, "".join(f"<th>{escape(name)}</th>" for name in header))
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<section><h2>{escape(title)}</h2><table>{body}</table></section>"


def _cell(text: str) -> str:
    tag = '<td class="text">' if len(text) > LONGEST_NUMBER else "<td>"
    return f"{tag}{escape(text)}</td>"


def _width(png: bytes) -> int:
    """On the page, in screen pixels."""
    return round(SHRINK * int.from_bytes(png[16:20], "big"))  # where a PNG file has its width


def _figure(file: Path, caption: str) -> str:
    png = file.read_bytes()
    width = _width(png)
    data = base64.b64encode(png).decode()
    return (
        f"<figure><figcaption>{escape(caption)}</figcaption>"
        f'<img alt="{escape(caption)}" width="{width}" src="data:image/png;base64,{data}"></figure>'
    )
