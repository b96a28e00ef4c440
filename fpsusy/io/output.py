"""Write a run's files so that a failure leaves earlier results whole."""

import csv
import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from .earlier import REPORT, SUMMARY, earlier_files, list_files

Column = TypeVar("Column", bound=Iterable[object])


def require_writable(folder: Path) -> None:
    """Before any work is done."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"cannot write to {folder}: {existing} is no writable folder; pass another"
        )


@contextmanager
def staged(folder: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """A hidden folder. Once all is written, its files take the place of an earlier run's."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as stage:
            yield Path(stage)
            list_files(Path(stage))
            _move_in(Path(stage), folder, inputs)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None


def _move_in(stage: Path, folder: Path, inputs: Sequence[Path]) -> None:
    def is_input(file: Path) -> bool:
        return file.exists() and any(given.exists() and file.samefile(given) for given in inputs)

    written, unchanged = earlier_files(folder)
    # The report goes first, as it lists the others; the summary last, as a sign that all are there.
    ranks = {REPORT: -1, SUMMARY: 1}
    names = sorted((file.name for file in stage.iterdir()), key=lambda name: ranks.get(name, 0))
    for target in (folder / name for name in names):
        if is_input(target):
            raise InputError(f"the results would overwrite {target}; pass another output folder")
        if target.exists() and target.name not in written:
            raise InputError(
                f"the results would overwrite {target}, which no run has written; move it, or "
                "pass another output folder"
            )
    for name in unchanged - set(names):
        if not is_input(folder / name):
            (folder / name).unlink()
    for name in names:
        (stage / name).replace(folder / name)


def plain(value: object) -> Any:
    """For strict JSON: a complex number becomes [re, im], and an infinite one "inf"."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def as_json(summary: Mapping[str, object]) -> str:
    """The text of a summary that `plain` has prepared."""
    return json.dumps(summary, indent=1, allow_nan=False) + "\n"


def real_columns(columns: Mapping[str, Column]) -> dict[str, Column | Array]:
    """Complex arrays become their real and imaginary parts."""
    split: dict[str, Column | Array] = {}
    for name, values in columns.items():
        if isinstance(values, np.ndarray) and np.iscomplexobj(values):
            split[f"{name}_real"] = values.real
            split[f"{name}_imag"] = values.imag
        else:
            split[name] = values
    return split


def write_csv(path: Path, columns: Mapping[str, Iterable[object]]) -> None:
    """A table in UTF-8, with the names of the columns as its header."""
    columns = real_columns(columns)
    cells = (c.tolist() if isinstance(c, np.ndarray) else map(_inert, c) for c in columns.values())
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_inert, columns))
        writer.writerows(zip(*cells, strict=True))


def _inert(value: object) -> object:
    """A spreadsheet would run a label such as =1+1, but for the apostrophe."""
    if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")):
        return f"'{value}"
    return value
