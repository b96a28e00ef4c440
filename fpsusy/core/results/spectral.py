"""The steady state, the modes and the singular values."""

from collections.abc import Iterator, Mapping

from ...linalg.arrays import Array
from ...values.value import cached
from .. import modes, singular
from ..field import Field, LazyList
from ..steady_solution import ENTROPY_PRODUCTION, MASS, SteadySolution, flux_goal, mean_goal
from .base import Estimated


class Steady(Estimated[SteadySolution], tag="steady"):
    """The steady state p*, with H p* = 0 and unit probability, and its current j* = J p*.

    With a supply, p* is the density that the supply maintains, and is not normalised.
    """

    PUBLIC = """
        checks current density entropy_production error_estimate fluxes is_equilibrium mass mean
        save
    """

    @cached
    def density(self) -> Field:
        """p*: a probability for each state, or a density on the domain."""
        return self.field("density")

    @cached
    def current(self) -> Field:
        """j* = J p*, exactly zero at equilibrium."""
        return self.field("current")

    @property
    def is_equilibrium(self) -> bool:
        """Whether detailed balance holds: A has no circulation round any cycle or handle."""
        return self.solution.is_equilibrium

    @property
    def entropy_production(self) -> float:
        """∫ j*·D⁻¹j*/p*, or Σ j* ln(forward flow / backward flow); in k_B per unit time."""
        return max(float(self.answer.read_owed(ENTROPY_PRODUCTION)[0]), 0.0)

    @property
    def mass(self) -> float:
        """The integral of p*: 1, unless there is a supply."""
        return 1.0 if self.solution.operators.conserves else float(self.answer.read(MASS)[0])

    @property
    def fluxes(self) -> Mapping[str, float]:
        """The flux out through each boundary, by name."""
        return _Fluxes(self)

    def mean(self, f: object) -> complex:
        """The steady mean of `f`: an expression, a function, a field or a region's name; for a
        chain, values or a list of states.

        >>> import fpsusy as fp
        >>> print(round(fp.Diffusion(fp.box([-8], [8]), ["-x"], tol=1e-6).steady().mean("x^2"), 6))
        1.0
        """
        return self.answer.read(mean_goal(self.arguments.scalar(f)))[0].item()

    def _names(self) -> tuple[str, ...]:
        ops = self.solution.operators
        if not ops.conserves:
            return ("mass",)
        return ("is_equilibrium", "entropy_production") if ops.has_affinity else ("is_equilibrium",)


class _Fluxes(Mapping[str, float]):
    """Each is checked only when it is read."""

    def __init__(self, result: Steady) -> None:
        self._answer = result.answer
        self._names = result.solution.operators.boundary_names

    def __getitem__(self, name: str) -> float:
        if name not in self._names:
            raise KeyError(name)
        return float(self._answer.read(flux_goal(name))[0])

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))


class Modes(Estimated[modes.ModesSolution], tag="modes"):
    """The slowest modes, the steady state first: p_t = Σ exp(-E_n t) r_n <l_n, p_0>.

    Each list has one field for each energy; a mode with a real energy is real. With losses there
    is no zero energy, and the first mode is the quasi-stationary state.
    """

    PUBLIC = "checks currents energies error_estimate gradients left right save"
    SHOWN = ("energies",)

    @property
    def energies(self) -> Array:
        """The complex decay rates E_n, by rising real part; E_0 = 0 unless there are losses."""
        self.answer.note_bounds(modes.ENERGIES, leading_zeros=self.solution.first)
        return self.solution.energies

    @cached
    def right(self) -> LazyList[Field]:
        """The densities r_n, with H r_n = E_n r_n and ∫ |r_n|² / p* = 1; r_0 = p*."""
        return self.fields("right", len(self.solution.energies))

    @cached
    def left(self) -> LazyList[Field]:
        """The observables l_n, with H† l_n = conj(E_n) l_n and <l_n, r_m> = δ_nm; l_0 = 1."""
        return self.fields("left", len(self.solution.energies))

    @cached
    def currents(self) -> LazyList[Field]:
        """j_n = J r_n, the modes of the partner; j_0 = j*."""
        return self.fields("currents", len(self.solution.energies))

    @cached
    def gradients(self) -> LazyList[Field]:
        """i_n = I l_n / conj(E_n), with <i_n, j_m> = δ_nm. i_0 = (J⁺)† 1 needs a steady current."""
        return self.fields("gradients", len(self.solution.energies))


class Singular(Estimated[singular.SingularSolution], tag="singular"):
    """The smallest singular values of A = I or J: A scalars[n] = values[n] vectors[n]."""

    PUBLIC = "checks error_estimate save scalars values vectors which"
    SHOWN = ("values",)

    @property
    def which(self) -> str:
        """The operator, "I" or "J"."""
        return self.solution.which

    @property
    def values(self) -> Array:
        """The singular values, rising."""
        self.answer.note_bounds(singular.VALUES)
        return self.solution.values

    @cached
    def scalars(self) -> LazyList[Field]:
        """Orthonormal scalar fields, one for each value."""
        return self.fields("scalars", len(self.solution.values))

    @cached
    def vectors(self) -> LazyList[Field]:
        """Orthonormal vector fields, but for the zero field that belongs to a zero value."""
        return self.fields("vectors", len(self.solution.values))
