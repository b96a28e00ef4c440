"""The fields of a run: VTU files for a diffusion, CSV tables for a chain."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..core.results.temporal import Evolution
from ..errors import InputError
from ..io.output import write_csv
from ..jump.process import JumpProcess
from ..parallel import ranks
from .analyses import Run

MOST_WRITTEN_MODES = 20  # each adds fields to the files
MOST_WRITTEN_CYCLES = 10_000  # with more, their table is left out
PASSAGE_FIELDS = (
    "mean_time",
    "probability",
    "conditional_time",
    "backward_probability",
    "reactive_current",
)
Named = dict[str, Any]  # fields on a mesh or on a chain, by their names in the files


def write_fields(run: Run, folder: Path) -> None:
    """Write each field that the run has found, and that exists for its process."""
    if isinstance(run.process, JumpProcess):
        for name, columns in _tables(run, run.process):
            if ranks.is_first():
                write_csv(folder / name, columns)
    elif run.is_shared:
        _write_pieces(run, folder)
    else:
        _write_grids(run, folder)


def _existing(owner: object, *names: str) -> Named:
    """A quantity that does not exist, such as A where D is singular, is left out."""
    found = {}
    for name in (name for name in names if name in dir(owner)):
        with suppress(InputError):
            found[name] = getattr(owner, name)
    return {name: found[name] for name in names if found.get(name) is not None}


def _fields_by_analysis(run: Run) -> dict[str, Named]:
    results = run.results
    fields = {}
    if "modes" in results:
        modes = results["modes"]
        # A mode of zero energy is the steady state again.
        for n in np.flatnonzero(modes.energies)[:MOST_WRITTEN_MODES].tolist():
            fields[f"right_{n}"] = modes.right[n]
            fields[f"left_{n}"] = modes.left[n]
            fields[f"current_{n}"] = modes.currents[n]
    return {
        "steady": _existing(results.get("steady"), "density", "current"),
        "modes": fields,
        "passage": _existing(results.get("passage"), *PASSAGE_FIELDS),
    }


def _main_fields(run: Run) -> Named:
    fields: Named = {}
    for own in _fields_by_analysis(run).values():
        fields |= own
    if "splits" in run.results:
        fields |= _existing(run.process, "scalar_potential", "vector_potential")
    return fields


def _parts(run: Run, *names: str) -> list[Named]:
    """Those parts of each Helmholtz split."""
    return [
        {f"{whole}_{name}": part for name, part in _existing(split, *names).items()}
        for whole, split in run.results.get("splits", {}).items()
    ]


def _histories(run: Run) -> Mapping[str, Any]:
    return {key: run.results[key] for key in ("evolution", "periodic_state") if key in run.results}


def _write_grids(run: Run, folder: Path) -> None:
    from ..io.vtu import write_series, write_vtu  # meshio is slow to import

    fields = _main_fields(run)
    # The second of a conjugate pair needs no other cells than the first.
    energies = run.results["modes"].energies if "modes" in run.results else np.zeros(0)
    repeats = tuple(f"_{n}" for n in np.flatnonzero(energies.imag < 0))
    groups = [[field] for name, field in fields.items() if not name.endswith(repeats)]
    # A part of a split, or B, may be nothing but numerical error, which must not steer the cells.
    for parts in _parts(run, "gradient", "curl", "harmonic"):
        groups.append(list(parts.values()))
        fields |= parts
    if "splits" in run.results and fields:
        fields |= _existing(run.results.get("steady"), "divergence_free_current")
        if next(iter(fields.values())).mesh.dim > 1:
            fields |= _existing(run.process, "magnetic_field")
            for parts in _parts(run, "omega"):
                fields |= parts
    if fields:
        write_vtu(folder / "fields.vtu", fields, groups)
    for name, history in _histories(run).items():
        write_series(folder / f"{name}.pvd", history.times, _frames(history))


def _frames(history: Evolution) -> list[Named]:
    pairs = zip(history.densities, history.currents, strict=True)
    return [{"density": p, "current": j} for p, j in pairs]


def _write_pieces(run: Run, folder: Path) -> None:
    """A file for each analysis, as each may share out another mesh among the ranks."""
    from ..io.vtu import write_in_pieces, write_series

    for name, fields in _fields_by_analysis(run).items():
        if fields:
            write_in_pieces(folder / f"{name}.pvtu", fields, run.results[name].solution.operators)
    for name, history in _histories(run).items():
        shared = history.solution.operators
        write_series(folder / f"{name}.pvd", history.times, _frames(history), shared)


def _tables(run: Run, chain: JumpProcess) -> Iterator[tuple[str, Named]]:
    """The name of each file, and its columns."""
    fields = _main_fields(run)
    for parts in _parts(run, "gradient", "solenoidal"):
        fields |= parts
    labels = chain.labels
    sources, targets = chain.links.T
    states: Named = {"state": labels}
    links: Named = {"from": [labels[a] for a in sources], "to": [labels[b] for b in targets]}
    for rates in _existing(chain, "rates").values():
        links["forward_rate"] = np.asarray(rates[sources, targets]).ravel()
        links["backward_rate"] = np.asarray(rates[targets, sources]).ravel()
    for name, field in fields.items():
        table = links if field.on_links else states
        table[name] = field.values
    yield "states.csv", states
    yield "links.csv", links
    if "steady" in run.results and 0 < len(chain.cycles()) <= MOST_WRITTEN_CYCLES:
        cycles = chain.cycles()
        paths = [" > ".join(map(str, path)) for path in cycles.paths]
        columns: Named = {
            "path": paths,
            "circulation": cycles.circulations,
            "current": cycles.currents,
        }
        yield "cycles.csv", columns
    for name, history in _histories(run).items():
        pairs = zip(history.times, history.densities, strict=True)
        densities = {f"t={float(t)!r}": p.values for t, p in pairs}
        yield f"{name}.csv", {"state": labels, **densities}
