"""The [sweep] of a problem file: the numbers of its summary, at other values of the parameters."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..diffusion.process import Diffusion
from ..errors import InputError, unknown
from ..functions.cells import known_name
from ..io.problem import Problem
from .analyses import Step, plan, take
from .bounded import flattened
from .build import build_chain, build_diffusion, build_mesh, read_grids, within
from .figures import Captioned
from .points import Family, Point, Process, Values
from .run import Run
from .sweep import Sweep, checked_ranges, tabulate
from .tables import ANSWERS
from .watch import stage

UNASKED = ("steady", "helmholtz")  # too many to be columns, unless they are named


class Swept:
    """It checks the table at once, and sweeps when the `run` at the file's own values is done."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.table: Sweep | None = None
        given = run.problem["sweep"]
        parameters = run.problem["parameters"]
        keys = [key for key in given if key.lower() == "columns" and key not in parameters]
        wanted = given.pop(keys[0]) if keys else []
        self.wanted = [str(name) for name in (wanted if isinstance(wanted, list) else [wanted])]
        with within(run.problem, "sweep"):
            named = {known_name("parameter", key, parameters): x for key, x in given.items()}
            self.ranges = checked_ranges(named)
        self.grids = read_grids(run.problem)
        self.changes_domain = self._is_in_domain()

    def _is_in_domain(self) -> bool:
        """Whether the domain names a parameter that is swept, or one that follows from those."""
        problem = self.run.problem
        changing = {name.lower() for name in self.ranges}
        for _ in problem["parameters"]:
            changing |= {
                name.lower()
                for name, given in problem["parameters"].items()
                if isinstance(given, str) and changing & _words(given)
            }
        shaping = {k: v for k, v in problem.tables.get("domain", {}).items() if k != "mesh"}
        return bool(changing & _words(str(list(shaping.values()))))

    def take(self, steps: Sequence[Step]) -> None:
        run = self.run
        tol = None if self.changes_domain else run.problem["solve"].get("tol")
        if not isinstance(run.process, Diffusion):
            tol = None
        try:
            with stage("sweep", len(steps) + 1, len(steps) + 1), within(run.problem, "sweep"):
                self._check_wanted()
                self.table = tabulate(Family(self._pose, self._ask, tol), self.ranges)
            run.found["sweep"] = self.table.as_tree()
        except Exception as error:
            run.failures["sweep"] = error

    def _check_wanted(self) -> None:
        names = [name for name, _ in flattened(self.run.found)]
        for wanted in self.wanted:
            if not self.run.failures and not any(_is_under(name, wanted) for name in names):
                raise unknown("column", wanted, names)

    def _is_column(self, name: str) -> bool:
        if self.wanted:
            return any(_is_under(name, wanted) for wanted in self.wanted)
        return not any(_is_under(name, key) for key in UNASKED)

    def _problem_at(self, values: Values) -> Problem:
        return self.run.problem.with_parameters(values)

    def _pose(self, values: Values) -> Process:
        problem = self._problem_at(values)
        process = self.run.process
        if not isinstance(process, Diffusion):
            return build_chain(problem)
        mesh = build_mesh(problem, self.grids) if self.changes_domain else process.mesh
        return build_diffusion(problem, mesh, self.grids)

    def _ask(self, process: Process, values: Values) -> Point:
        run = Run(self._problem_at(values), process, wants_checks=False)
        steps = plan(run)
        # A step is dropped only if it is known to give nothing that is wanted.
        idle = {n for n, names in self.run.given_by.items() if not any(map(self._is_column, names))}
        for step in reversed(steps):
            if step.name not in idle:
                idle.discard(step.needs)
        take(run, [step for step in steps if step.name not in idle])
        keys = dict.fromkeys([*(key for key in ANSWERS if key in run.found), *run.found])
        numbers = dict(flattened({key: run.found[key] for key in keys}))
        # A cluster that is not cut adds energies at some points, and the zero says nothing.
        count = run.problem["solve"]["modes"]
        for n in range(len(numbers)):
            name = f"energies[{n}]"
            if name in numbers and (n >= count or numbers[name].value == 0):
                del numbers[name]
        kept = {name: number for name, number in numbers.items() if self._is_column(name)}
        if not (kept or run.failures):
            raise InputError("the problem asks for no number that could be swept")
        return Point(kept, next(iter(run.failures.values()), None))

    def write(self, folder: Path) -> None:
        if self.table is not None:
            self.table.to_csv(folder / "sweep.csv")

    def figures(self) -> Iterator[Captioned]:
        if self.table is not None:
            yield "sweep", f"The sweep over {' and '.join(self.ranges)}", self.table.plot()


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.lower()))


def _is_under(name: str, key: str) -> bool:
    """Whether `passage.survival[2]` is, or lies in, `passage` or `passage.survival`."""
    return bool(re.match(rf"{re.escape(key.strip())}($|[.\[])", name, re.IGNORECASE))
