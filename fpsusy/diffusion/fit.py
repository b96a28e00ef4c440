"""The fit of φ out of equilibrium: div(w (F - D grad φ)) = 0, with no flux through the walls.

With w = 1 this is the D-weighted Neumann problem. But far walls that the current runs into then
bend φ everywhere, by tens or hundreds. With w = exp(φ) the answer is ln p*, and as hard to find.
In between, w = (1 + depth / scale)^-POWER ignores far walls, yet varies slowly on any graded mesh.
"""

import numpy as np

from ..errors import SolverError
from ..fem.rule import Rule
from ..fem.space import Lagrange
from ..linalg.arrays import Array, Sparse, diagonal
from ..linalg.pencil import Pencil
from ..linalg.plan import plan
from ..mesh.geometry import ALL, times
from .coefficients import Coefficients

DEEP = 20.0  # the range of φ from which the walls count as far
POWER = 4.0
SMALLEST_SCALE = 8.0
MOST_STEPS = 40


class Fit:
    """The part of φ that is not known from a potential."""

    def __init__(self, coefficients: Coefficients, space: Lagrange) -> None:
        self.space, self.rule = (
            space,
            Rule(
                space.mesh,
                2 * space.element.order
                + (len(space.mesh.cells) < 5000)
                - (space.element.order == 1),
            ),
        )
        rule, x = self.rule, self.rule.sample(self.rule.geometry.position)
        self._known = coefficients.boltzmann_part(x)
        # Both in reference coordinates.
        self._force = times(
            rule.inverse, coefficients.force(x, not coefficients.has_boltzmann_part)
        )
        self._metric = rule.inverse @ coefficients.diffusion(x) @ rule.inverse.swapaxes(2, 3)

    def system(
        self, fit: Array, weight: Array | float = 1.0, growth: Array | None = None
    ) -> tuple[Sparse, Array]:
        """For Newton's step, given w and w'/w."""
        space, rule = self.space, self.rule
        measure = (rule.measure * weight)[..., None]
        velocity = self._force
        if fit.any():
            velocity = velocity - times(
                self._metric, space.element.evaluate("grad", fit[space.dofs], rule.xi)
            )

        def coefficients(part: slice) -> Array:
            spread = measure[part, ..., None] * self._metric[part]
            if growth is None:
                return spread
            return np.concatenate(
                [spread, -(measure[part] * growth[part, :, None] * velocity[part])[..., None]],
                axis=3,
            )

        matrix = space.form(
            rule, ("grad",), coefficients, ("grad",) if growth is None else ("grad", "value")
        )
        return matrix, space.load(rule, "grad", measure * velocity)

    def _step(
        self, fit: Array, weight: Array | float = 1.0, growth: Array | None = None, pin: int = 0
    ) -> Array:
        space, (matrix, load) = self.space, self.system(fit, weight, growth)
        row = slice(*matrix.indptr[pin : pin + 2])
        matrix.data[row][matrix.indices[row] == pin] *= 2  # φ is free up to a constant
        lumped = space.scatter(
            np.repeat((self.rule.measure * weight).sum(axis=1), space.element.size)
        )
        how = plan(
            "auto", space.size, space.size ** (1 - 1 / space.mesh.dim), patience=0.1
        ).with_coarse(space.from_vertices)
        return Pencil(matrix, diagonal(lumped), how, symmetric=growth is None).solve(load, 0.0)

    def _depths(self, fit: Array) -> Array:
        phi = self._known + self.space.values(fit, ALL, self.rule.xi)
        return phi.max() - phi

    def solve(self) -> Array:
        """The Neumann fit; then, if φ is deep, Newton's method for ever smaller scales."""
        settled = fit = self._step(np.zeros(self.space.size))
        depths = self._depths(fit)
        if depths.max() < DEEP or np.ptp(fit) < 1:
            return fit
        scale, tries = 2 * depths.max(), 0
        for _ in range(MOST_STEPS):
            cell = depths.min(axis=1).argmin()
            try:
                step = self._step(
                    fit,
                    (1 + depths / scale) ** -POWER,
                    POWER / (scale + depths),
                    self.space.dofs[cell, 0],
                )
            except SolverError:
                break
            change = np.abs(self.space.values(step, ALL, self.rule.xi) / (scale + depths)).max()
            fit, tries = fit + step * min(1, 0.5 / (change or 1)), tries + 1
            depths = self._depths(fit)
            if change < 0.1:
                least = max(
                    SMALLEST_SCALE, depths[depths.min(axis=1).argmin()].max()
                )  # that the cells resolve
                if scale < 1.5 * least:
                    return fit
                settled, scale, tries = fit, max(scale / 4, least), 0
            elif tries == 6:
                break
        return settled
