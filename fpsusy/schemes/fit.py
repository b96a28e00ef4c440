"""The fit of φ out of equilibrium: div(w (F - D grad φ)) = 0, with no flux through the walls.

With w = 1 this is the D-weighted Neumann problem. But far walls that the current runs into then
bend φ everywhere, by tens or hundreds. With w = exp(φ) the answer is ln p*, and as hard to find.
In between, w = (1 + depth / scale)^-POWER ignores far walls, yet varies slowly on any graded mesh.
"""

import numpy as np

from ..errors import SolverError
from ..fem.forms import GRAD, VALUE, Term, assemble
from ..fem.rule import Rule
from ..fem.space import Lagrange
from ..linalg.arrays import Array, diagonal
from ..linalg.pencil import Pencil
from ..linalg.plan import plan
from ..mesh.geometry import ALL, times
from ..model.model import Model

DEEP = 20.0  # the range of φ from which the walls count as far
POWER = 4.0
SMALLEST_SCALE = 8.0  # of the depth: a weight that falls faster would need the cells of ln p*
MOST_STEPS = 40
MOST_TRIES = 6  # of Newton's method at one scale
LARGEST_STEP = 0.5  # of scale + depth: a longer step is cut back to this
SETTLED = 0.1  # the same measure, for a step after which the scale may fall
FEW_CELLS = 5000  # up to here, a rule of one degree more costs nothing


class Fit:
    """The part of φ that is not known from a potential."""

    def __init__(self, model: Model, space: Lagrange) -> None:
        order = space.element.order
        degree = 2 * order + (1 if len(space.mesh.cells) < FEW_CELLS else 0)
        self.space = space
        self.rule = Rule(space.mesh, degree - 1 if order == 1 else degree)
        x = self.rule.sample(self.rule.geometry.position)
        self._known = model.boltzmann_part(x)
        self._force = model.force(x, not model.has_boltzmann_part)
        self._diffusion = model.diffusion(x)

    def _step(self, fit: Array, weight: Array, growth: Array | None = None, pin: int = 0) -> Array:
        """Newton's step, given w and w'/w."""
        space = self.space
        rule = self.rule
        velocity = self._force
        if fit.any():
            slopes = space.element.evaluate("grad", fit[space.dofs], rule.xi)
            velocity = velocity - times(self._diffusion, times(rule.inverse.swapaxes(2, 3), slopes))
        form = [Term(GRAD, self._diffusion, GRAD, weight)]
        if growth is not None:
            form.append(Term(GRAD, velocity, VALUE, -weight * growth))
        matrix = assemble(space, rule, form)
        measure = rule.measure * weight
        load = space.load(rule, "grad", measure[..., None] * times(rule.inverse, velocity))
        row = slice(*matrix.indptr[pin : pin + 2])
        matrix.data[row][matrix.indices[row] == pin] *= 2  # φ is free up to a constant
        lumped = space.scatter(np.repeat(measure.sum(axis=1), space.element.size))
        separator = space.size ** (1 - 1 / space.mesh.dim)
        how = plan("auto", space.size, separator, patience=0.1).with_coarse(space.from_vertices)
        return Pencil(matrix, diagonal(lumped), how, symmetric=growth is None).solve(load, 0.0)

    def _depths(self, fit: Array) -> Array:
        phi = self._known + self.space.values(fit, ALL, self.rule.xi)
        return phi.max() - phi

    def solve(self) -> Array:
        """The Neumann fit; then, if φ is deep, Newton's method for ever smaller scales."""
        settled = fit = self._step(np.zeros(self.space.size), np.ones((1, 1)))
        depths = self._depths(fit)
        if depths.max() < DEEP or np.ptp(fit) < 1:
            return fit
        scale = 2 * depths.max()
        tries = 0
        for _ in range(MOST_STEPS):
            top = self.space.dofs[depths.min(axis=1).argmin(), 0]
            try:
                step = self._step(
                    fit, (1 + depths / scale) ** -POWER, POWER / (scale + depths), top
                )
            except SolverError:
                break
            change = np.abs(self.space.values(step, ALL, self.rule.xi) / (scale + depths)).max()
            fit = fit + step * LARGEST_STEP / max(change, LARGEST_STEP)
            depths = self._depths(fit)
            tries += 1
            if change < SETTLED:
                resolved = max(SMALLEST_SCALE, depths[depths.min(axis=1).argmin()].max())
                if scale < 1.5 * resolved:
                    return fit
                settled = fit
                scale = max(scale / 4, resolved)
                tries = 0
            elif tries == MOST_TRIES:
                break
        return settled
