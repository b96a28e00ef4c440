"""Write a run's files so that a failure leaves earlier results whole."""

import csv
import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError


def require_writable(folder: Path) -> None:
    """Before any work is done."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"cannot write to {folder}: {existing} is no writable folder; pass another"
        )


@contextmanager
def staged(folder: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """A hidden folder, whose files move into `folder` once all are written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as stage:
            yield Path(stage)
            files = sorted(Path(stage).iterdir(), key=lambda file: file.name == "summary.json")
            for target in (folder / file.name for file in files):
                if target.is_dir() or (target.exists() and any(map(target.samefile, inputs))):
                    raise InputError(
                        f"the results would overwrite {target}; pass another output folder"
                    )
            for file in files:
                file.replace(folder / file.name)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None


def plain(value: Any) -> Any:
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


def as_json(summary: Mapping[str, Any]) -> str:
    return json.dumps(summary, indent=1, allow_nan=False) + "\n"


def real_columns(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Complex arrays become their real and imaginary parts."""
    split: dict[str, Any] = {}
    for name, values in columns.items():
        is_complex = isinstance(values, np.ndarray) and np.iscomplexobj(values)
        split |= (
            {f"{name}_real": values.real, f"{name}_imag": values.imag}
            if is_complex
            else {name: values}
        )
    return split


def write_csv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    def text(value: Any) -> Any:
        """A spreadsheet would run a label such as =1+1, but for the apostrophe."""
        return (
            f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
        )

    columns = real_columns(columns)
    cells = (c.tolist() if isinstance(c, np.ndarray) else map(text, c) for c in columns.values())
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(text, columns))
        writer.writerows(zip(*cells, strict=True))
