"""One file of arrays and JSON. It names classes by their tags, so reading it runs no code."""

import json
import os
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from ..errors import InputError
from .value import SAVED_CLASSES, Value

FORMAT = 1
_KIND = "fpsusy result"
_HEADER = "result.json"
_FIRST_BYTES = 100  # of a zip file, which hold the name of its first entry
_SEQUENCES = {"list": list, "tuple": tuple}
# What a damaged entry can raise in zipfile, json, NumPy, or in being put together again.
_DAMAGE = (
    zipfile.BadZipFile, EOFError, OSError, LookupError, ValueError, TypeError, AttributeError,
    RuntimeError,
)  # fmt: skip


class _Writer:
    """Turns a value into JSON. Each array and each object is stored once, and named by number."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.objects: list[dict[str, object]] = []
        self._tags = {kind: tag for tag, kind in SAVED_CLASSES.items()}
        self._seen: dict[int, tuple[object, dict[str, int]]] = {}

    def encode(self, value: object) -> object:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return {"float": value.hex()}
        if isinstance(value, complex):
            return {"complex": [value.real.hex(), value.imag.hex()]}
        if isinstance(value, range):
            return {"range": [value.start, value.stop, value.step]}
        if isinstance(value, list | tuple):
            kind = "list" if isinstance(value, list) else "tuple"
            return {kind: [self.encode(entry) for entry in value]}
        if isinstance(value, dict):
            return {"dict": [[self.encode(k), self.encode(v)] for k, v in value.items()]}
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._store(value)  # kept, so that its id stays its own
        return self._seen[id(value)][1]

    def _store(self, value: object) -> dict[str, int]:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if not isinstance(value, Value) or type(value) not in self._tags:
            raise InputError(f"a result that holds {value!r:.60} cannot be saved; pickle it")
        state = {name: self.encode(entry) for name, entry in value.__getstate__().items()}
        self.objects.append({"tag": self._tags[type(value)], "state": state})
        return {"object": len(self.objects) - 1}


def write(path: str | os.PathLike[str], value: Value) -> None:
    """Save under a temporary name, so that a failure leaves an earlier file whole."""
    path = Path(path)
    writer = _Writer()
    root = writer.encode(value)
    header = {"kind": _KIND, "format": FORMAT, "root": root, "objects": writer.objects}
    try:
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as stage:
            draft = Path(stage) / "result"
            with zipfile.ZipFile(draft, "w") as archive:
                archive.writestr(_HEADER, json.dumps(header))
                for number, array in enumerate(writer.arrays):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as stream:
                        np.lib.format.write_array(stream, array, allow_pickle=False)
            draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


class _Reader:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._arrays: dict[int, np.ndarray] = {}
        self.objects: list[Value] = []

    def add(self, tag: str, state: dict[str, object]) -> None:
        """Objects come after those that they hold."""
        value = object.__new__(SAVED_CLASSES[tag])
        value.__setstate__({name: self.decode(entry) for name, entry in state.items()})
        self.objects.append(value)

    def decode(self, node: object) -> object:
        if not isinstance(node, dict):
            return node
        ((kind, content),) = node.items()
        if kind == "float":
            return float.fromhex(content)
        if kind == "complex":
            return complex(*map(float.fromhex, content))
        if kind == "range":
            return range(*content)
        if kind == "dict":
            return {self.decode(key): self.decode(entry) for key, entry in content}
        if kind == "object":
            return self.objects[content]
        if kind == "array":
            return self._array(content)
        return _SEQUENCES[kind](map(self.decode, content))

    def _array(self, number: int) -> np.ndarray:
        if number not in self._arrays:
            with self._archive.open(f"{number}.npy") as stream:
                self._arrays[number] = np.lib.format.read_array(stream, allow_pickle=False)
                stream.read()  # the checksum is compared at the end of the entry
        return self._arrays[number]


def read(path: str | os.PathLike[str]) -> object:
    """The value in a file that `write` made."""
    foreign = InputError(f"{path} is not a result that fpsusy saved; see result.save")
    try:
        with open(path, "rb") as stream:
            head = stream.read(_FIRST_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    if not (head.startswith(b"PK") and _HEADER.encode() in head):
        raise foreign
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(_HEADER))
            if not isinstance(header, dict) or header.get("kind") != _KIND:
                raise foreign
            if header["format"] > FORMAT:
                raise InputError(
                    f"{path} is in format {header['format']}, and this release reads up to "
                    f"format {FORMAT}; upgrade fpsusy"
                )
            reader = _Reader(archive)
            for entry in header["objects"]:
                reader.add(entry["tag"], entry["state"])
            return reader.decode(header["root"])
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged or cut off ({error}); solve again") from None
