"""Random problems whose answers are known without fpsusy.

`problem(seed)` draws the kind, the noise, the box, the start, the observable and the tolerance.
The answers come from quadrature, from the Lyapunov equation, or from a steady state that the
force was made to have.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

import fpsusy as fp

TOLERANCES = {1: (None, 1e-3, 1e-5, 1e-7, 1e-9), 2: (None, 1e-3, 1e-5, 1e-7), 3: (None, 1e-3, 1e-4)}
DEFAULT = 0.02


@dataclass(frozen=True)
class Problem:
    """`ask` gives a number, which should be `exact` to the tolerance, relative to `scale`."""

    kind: str
    tol: float | None
    ask: Callable[[], float]
    exact: complex
    scale: float

    def error(self, value):
        return abs(value - self.exact) / self.scale


def text(number):
    return f"({float(number)!r})"


def linear(row):
    return " + ".join(f"{text(a)}*{x}" for a, x in zip(row, "xyz", strict=False))


def decades(rng, lowest, highest):
    return float(np.exp(rng.uniform(np.log(lowest), np.log(highest))))


def tolerance(rng, dim):
    return TOLERANCES[dim][rng.integers(len(TOLERANCES[dim]))]


class Panels:
    """Gauss's rule on many panels, with running integrals that keep their relative accuracy."""

    def __init__(self, breaks, count=2000, points=12):
        t, weights = np.polynomial.legendre.leggauss(points)
        self.edges = np.union1d(np.linspace(min(breaks), max(breaks), count + 1), breaks)
        halves = np.diff(self.edges)[:, None] / 2
        self.x = self.edges[:-1, None] + halves * (t + 1)
        self.weights = halves * weights
        to_series = np.linalg.inv(np.polynomial.legendre.legvander(t, points - 1))
        running = np.polynomial.legendre.legint(to_series, lbnd=-1)
        self._within = np.polynomial.legendre.legval(t, running)
        self._halves = halves

    def integral(self, values):
        return float((self.weights * values).sum())

    def running(self, values):
        before = np.append(0, np.cumsum((self.weights * values).sum(axis=1))[:-1])
        return before[:, None] + self._halves * (values @ self._within)


def landscape(rng):
    """A rough well in 1D, with barriers of up to 60 kT, in any units."""
    length = decades(rng, 1e-3, 1e3)
    lower, upper = -rng.uniform(1, 3) * length, rng.uniform(1, 3) * length
    stiffness, ripple, waves, phase = rng.uniform([0.2, 0, 1, 0], [2, 1, 9, 6.28])
    D = decades(rng, 0.035, 3)
    tol = tolerance(rng, 1)
    u = f"(x/{text(length)})"
    formula = f"{text(stiffness)}*{u}^2 + {text(ripple)}*cos({text(waves)}*{u} + {text(phase)})"

    def log_density(x):
        s = x / length
        return -(stiffness * s**2 + ripple * np.cos(waves * s + phase)) / D

    slope = f"{text(ripple * waves)}*sin({text(waves)}*{u} + {text(phase)})"
    force = f"({slope} - {text(2 * stiffness)}*{u})/{text(length)}"
    given = {"potential": formula} if rng.random() < 0.5 else {"force": force}
    process = fp.Diffusion(fp.box(lower, upper), diffusion=D, tol=tol, **given)
    a, b, c = np.sort(rng.uniform(lower, upper, 3))
    rule = Panels([lower, a, b, c, upper])
    p = np.exp(log_density(rule.x))
    mass = rule.integral(p)
    x = rule.x
    choice = rng.integers(7)
    if choice == 0:
        exact = rule.integral(p * (x > a) * (x < b)) / mass
        ask = lambda: process.steady().mean(f"{text(a)} < x < {text(b)}")  # noqa: E731
        return Problem("1D probability", tol, ask, exact, exact)
    if choice == 1:
        width = decades(rng, 0.01, 1) * length
        exact = rule.integral(p * np.exp(-(((x - b) / width) ** 2))) / mass
        ask = lambda: process.steady().mean(f"exp(-((x - {text(b)})/{text(width)})^2)")  # noqa: E731
        return Problem("1D window", tol, ask, exact, exact)
    if choice == 2:
        exact = np.exp(log_density(b)) / mass
        return Problem("1D density", tol, lambda: process.steady().density(b), exact, exact)
    if choice == 3:
        exact = rule.integral(rule.running(p) / p * (x > a) * (x < c)) / D
        ask = lambda: process.passage(f"x > {text(c)}").mean_time(a)  # noqa: E731
        return Problem("1D passage time", tol, ask, exact, exact)
    if choice == 4:
        exact = rule.integral((x > a) * (x < b) / p) / rule.integral((x > a) * (x < c) / p)
        ask = lambda: process.passage(f"x > {text(c)}", f"x < {text(a)}").probability(b)  # noqa: E731
        return Problem("1D committor", tol, ask, exact, exact)
    if choice == 5:
        exact = D / mass / rule.integral((x > a) * (x < c) / p)
        ask = lambda: process.passage(f"x > {text(c)}", f"x < {text(a)}").reactive_rate  # noqa: E731
        return Problem("1D reactive rate", tol, ask, exact, exact)
    return washboard(rng, D, tol)


def washboard(rng, D, tol):
    """Stratonovich's formula for the velocity in a tilted cosine."""
    tilt = decades(rng, 0.02, 3)
    process = fp.Diffusion(
        fp.box(0, 2 * np.pi, periodic=True), f"{text(tilt)} - sin(x)", D, tol=tol
    )
    rule = Panels([0, 2 * np.pi], 200)
    z = 2 * np.sin(rule.x / 2) / D
    resistance = rule.integral(special.i0e(z) * np.exp(z - tilt * rule.x / D))
    exact = D * -np.expm1(-2 * np.pi * tilt / D) / resistance
    return Problem("1D velocity", tol, lambda: process.current_statistics([1]).mean, exact, exact)


def linear_drift(rng, dim):
    """dX = -A X dt + sqrt(2 D) dW, in a box whose walls are too far to matter."""
    turn = rng.normal(size=(dim, dim))
    axes = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    A = axes * rng.uniform(0.5, 2, dim) @ axes.T + rng.uniform(0, 0.7) * (turn - turn.T)
    D = decades(rng, 1e-4, 1e2) * rng.uniform(0.3, 1, dim)
    C = linalg.solve_continuous_lyapunov(A, 2 * np.diag(D))
    spread = np.sqrt(C.diagonal())
    choice = rng.integers(6 if dim < 3 else 4)
    start = spread * rng.uniform(-1, 1, dim) * (decades(rng, 0.5, 6) if choice == 4 else 0)
    reach = 9.5 * spread + 1.5 * np.abs(start / spread).max() * spread
    box = fp.box(-reach * decades(rng, 1, 4), reach * decades(rng, 1, 4))
    tol = tolerance(rng, dim)
    process = fp.Diffusion(box, [linear(-row) for row in A], list(D), tol=tol)
    name = f"{dim}D linear"
    if choice == 0:
        exact = np.linalg.eigvals(A).real.min()
        scale = np.abs(np.linalg.eigvals(A)).max()
        return Problem(f"{name} rate", tol, lambda: process.modes(2).energies[1].real, exact, scale)
    if choice == 1:
        velocity = np.diag(D) @ np.linalg.inv(C) - A
        exact = np.trace(velocity.T @ np.diag(1 / D) @ velocity @ C)
        ask = lambda: process.steady().entropy_production  # noqa: E731
        return Problem(f"{name} entropy", tol if exact > 1e-12 else None, ask, exact, exact + 1e-12)
    direction = rng.normal(size=dim) / spread
    deviation = np.sqrt(direction @ C @ direction)
    if choice == 2:
        height = rng.uniform(-1, 4)
        exact = special.ndtr(-height)
        ask = lambda: process.steady().mean(f"{linear(direction)} > {text(height * deviation)}")  # noqa: E731
        return Problem(f"{name} tail", tol, ask, exact, exact)
    if choice == 3:
        point = np.linalg.cholesky(C) @ rng.uniform(-2, 2, dim)
        exact = np.exp(-point @ np.linalg.solve(C, point) / 2) / np.sqrt(
            np.linalg.det(2 * np.pi * C)
        )
        return Problem(
            f"{name} density", tol, lambda: process.steady().density([point])[0], exact, exact
        )
    time = decades(rng, 0.2, 3)
    flow = linalg.expm(-A * time)
    wave = direction / deviation * rng.uniform(0.3, 1.5)
    if choice == 4:
        variance = wave @ (C - flow @ C @ flow.T) @ wave
        exact = 1 + np.cos(wave @ flow @ start) * np.exp(-variance / 2)
        ask = lambda: process.evolve(start, [time]).mean(f"1 + cos({linear(wave)})")[0]  # noqa: E731
        return Problem(f"{name} evolution", tol, ask, exact, exact)
    exact = np.exp(-wave @ C @ wave) * (np.cosh(wave @ flow @ C @ wave) - 1)
    largest = np.exp(-wave @ C @ wave) * (np.cosh(wave @ C @ wave) - 1)
    f = f"cos({linear(wave)})"
    ask = lambda: process.correlation(f, f, [0, time])  # noqa: E731
    return Problem(f"{name} correlation", tol, lambda: ask()[1], exact, max(exact, 1e-3 * largest))


def transverse(rng):
    """A tilted double well, with a force at right angles that leaves p* = exp(-U/D)."""
    barrier = decades(rng, 1, 40)
    tilt, width, swirl = rng.uniform([-0.05, 1, 0], [0.05, 4, 1.5])
    tol = tolerance(rng, 2)
    # The walls are 40 kT up, so that the current which would cross them does not count.
    extent = np.array(
        [np.sqrt(1 + np.sqrt(40 / barrier + 0.2)), np.sqrt((40 / barrier + 0.2) / width)]
    )
    ux = f"(4*x*(x^2 - 1) + {text(tilt)})"
    uy = f"({text(2 * width)}*y)"
    force = [f"-{ux} - {text(swirl)}*{uy}", f"-{uy} + {text(swirl)}*{ux}"]
    box = fp.box(-extent * rng.uniform(1, 1.3), extent * rng.uniform(1, 1.3))
    process = fp.Diffusion(box, force, 1 / barrier, tol=tol)
    cut = rng.uniform(-1.1, 1.1)
    rule = Panels([-extent[0], cut, extent[0]], 400)

    def along_x(x):
        return np.exp(-barrier * ((x**2 - 1) ** 2 + tilt * x))

    p = along_x(rule.x) / rule.integral(along_x(rule.x))
    choice = rng.integers(3)
    if choice == 0:
        exact = rule.integral(p * (rule.x > cut))
        ask = lambda: process.steady().mean(f"x > {text(cut)}")  # noqa: E731
        return Problem("transverse probability", tol, ask, exact, exact)
    if choice == 1:
        slopes = rule.integral(p * (4 * rule.x * (rule.x**2 - 1) + tilt) ** 2)
        exact = swirl**2 * (barrier * slopes + 2 * width)
        ask = lambda: process.steady().entropy_production  # noqa: E731
        return Problem("transverse entropy", tol, ask, exact, exact)
    y = rng.uniform(-2, 2) / np.sqrt(2 * barrier * width)
    across = np.exp(-barrier * width * y**2) * np.sqrt(barrier * width / np.pi)
    exact = along_x(cut) / rule.integral(along_x(rule.x)) * across
    return Problem(
        "transverse density", tol, lambda: process.steady().density([cut, y]), exact, exact
    )


def problem(seed):
    rng = np.random.default_rng(seed)
    draw = rng.random()
    if draw < 0.5:
        return landscape(rng)
    if draw < 0.85:
        return linear_drift(rng, 1 if draw < 0.6 else 2 if draw < 0.8 else 3)
    return transverse(rng)
