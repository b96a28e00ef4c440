"""Coefficients in time: their parts, their breaks, and short pulses."""

import math

import numpy as np
import pytest
from numpy import pi
from test_expressions import random_expression

import fpsusy as fp
from fpsusy.expressions.expression import Expression
from fpsusy.expressions.intervals import Interval, enclose
from fpsusy.expressions.operations import FUNCTIONS
from fpsusy.expressions.separate import TimeFactor, separate
from fpsusy.functions.grid import Grid
from fpsusy.model.model import Model

LINE = fp.box(0, 1, cells=8)
SQUARE = fp.box([0, 0], [1, 1], cells=2)
POINTS = np.random.default_rng(0).uniform(0, 1, (9, 2))


def test_bounds_hold_every_value():
    rng = np.random.default_rng(0)
    texts = [random_expression(rng, 4)[0] for _ in range(30)]
    texts += ["x^-3", "x^-2", "x^2.5", "x/y", "x*x", "x > y or not x < 0", "x and y > 0"]
    for name, operation in FUNCTIONS.items():
        texts.append(f"{name}({', '.join(['2*x', 'y', '-x'][: len(operation.partials)])})")
    lows = rng.uniform(-2, 2, (2, 200))
    highs = lows + rng.exponential(0.5, lows.shape)
    x, y = lows[:, None] + rng.random((2, 50, 200)) * (highs - lows)[:, None]
    for text in texts:
        program = Expression(text, "xy", {"lambda": 0.7}).program
        low, high = enclose(program, list(map(Interval, lows, highs)))[program.result]
        values = program(x, y)
        assert not np.any((values < low - 1e-9) | (values > high + 1e-9)), text


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("cos(2*t) - x - 3*cos(2*t)*x/2", 2),
        ("-(x - sin(t))^2/(1 + t^2)", 3),
        ("sin(2*pi*(x - 3*t)) - cos(t/2 + x^2)", 4),
        ("exp(-x^2 - (t - 3)^2)*sqrt(t*x)", 1),
        ("where(t > 1, x*sqrt(t - 1), -x^2)", 2),
        ("where(x < 0.5, t, 1 - x)", 2),
        ("where(0.2 < x < 0.5 and not t > 2, 1 - (x - 1), x/(2/x))", 2),
        ("2/(t*x) - -t*(-2)^2", 2),
        ("exp(-(x - t)^2)", None),
        ("x > t", None),
    ],
)
def test_an_expression_is_the_sum_of_its_parts(text, count):
    whole = Expression(text, "xt")
    parts = separate(whole)
    assert (parts and len(parts)) == count
    x, t = np.random.default_rng(0).uniform(0, [[1], [3]], (2, 40))
    if parts:
        terms = [TimeFactor(f, {})(t) * Expression(g, "x")(x) for f, g in parts.items()]
        assert sum(terms) == pytest.approx(whole(x, t), rel=1e-12, abs=1e-14)


@pytest.mark.parametrize("convention", ["ito", "stratonovich"])
@pytest.mark.parametrize(
    "spread",
    [
        {"diffusion": ["2 + x*cos(t)", "1 + y^2"]},
        {"diffusion": [["(2 + y)*exp(t)", "x*exp(t)"], ["x*exp(t)", "2*exp(t)"]]},
        {"noise": [["1 + x*cos(t)", "y*t", 0], ["x*y", 1, "sin(t)*y"]]},
        {"noise": "1 + x"},
    ],
)
def test_a_model_is_the_sum_of_its_parts(spread, convention):
    walls = {"xmin": {"density": "y*t"}, "xmax": {"reactivity": "1 + t", "influx": 2}}
    model = Model(
        SQUARE, ["cos(t) - x", lambda x, y: x * y], potential="(x - k*t)^2", convention=convention,
        parameters={"k": 2}, walls=walls, sink="x*sin(t)", source="y", **spread,
    )  # fmt: skip

    def numbers(one):
        walls = [
            getattr(w, key)
            for w in one.walls.values()
            for key in ("density", "reactivity", "influx")
        ]
        scalars = [f(POINTS) if f else np.zeros(9) for f in (one.sink, one.source, *walls)]
        return np.concatenate([one.force(POINTS), one.diffusion_at(POINTS), scalars], axis=None)

    parts = model.separated()
    assert not any(part.depends_on_time for _, part in parts)
    for t in (0.3, 2.0):
        total = sum(f(np.array([t]))[0] * numbers(part) for f, part in parts)
        assert total == pytest.approx(numbers(model.at_time(t)), rel=1e-11, abs=1e-13)


def test_what_does_not_separate():
    assert Model(LINE, lambda x, t: x * t).separated() is None
    tensor = [["2 + y*t", "x"], ["x", 2]]  # its root is not linear in it
    assert Model(SQUARE, None, tensor, None, "stratonovich").separated() is None


@pytest.mark.parametrize(
    ("force", "breaks"),
    [
        ("x*sign(sin(pi*t))", np.arange(1, 10)),
        ("(3 < t < 3 + 1e-8) + max(t, 7) + (x > t/10)", [3, 3 + 1e-8, 7]),
        ("abs(x*cos(t))", [pi / 2, 3 * pi / 2, 5 * pi / 2]),
        ("(t - 3)^2 < 1e-12", [3 - 1e-6, 3 + 1e-6]),
        ("sin(t)", []),
        (lambda x, t: x * np.where((t > 3) & (t < 3.001), 5, np.sin(t)), [3, 3.001]),
        (lambda x, t: x if t % 4 < 2.5 else math.cos(t), [2.5, 4, 6.5, 8]),
    ],
)
def test_breaks(force, breaks):
    model = Model(LINE, force)
    assert model.time_breaks(0, 10) == pytest.approx(breaks, abs=1e-12)
    assert np.isin(model.time_breaks(0, 10), model.time_knots(0, 10)).all()


TIMES = np.linspace(0, 10, 201)


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("exp(-((t - 3)/0.001)^2)", 1e-3 * pi**0.5),
        ("exp(-x^2 - ((t - 3.3)/1e-7)^2)", 1e-7 * pi**0.5),
        ("1/cosh((t - 3)/1e-5)^2", 2e-5),
        ("1/(1 + ((t - 7.1)*1e6)^2)^2", 1e-6 * pi / 2),
        ("tanh((t - 2)*1e5) - tanh((t - 2.001)*1e5)", 2e-3),
        ("sin(t)^20000", 3 * pi * (math.comb(20000, 10000) / 2**20000)),
        ("table(t)", 0.05),
        (lambda t: np.exp(-(((t - 3) / 0.001) ** 2)), 1e-3 * pi**0.5),
    ],
)
def test_a_fixed_rule_between_the_knots_sees_a_short_pulse(pulse, area):
    model = Model(LINE, pulse, parameters={"table": Grid(TIMES, np.arange(201) == 77)})
    edges = np.concatenate([[0], model.time_knots(0, 10), [10]])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    times = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    values = [[model.drift.at_time(t)(np.zeros((1, 1)))[0, 0] for t in row] for row in times]
    assert np.diff(edges) @ values @ weights / 2 == pytest.approx(area, rel=1e-2)
    assert len(edges) < 200


def test_a_pulse_that_does_not_repeat_is_not_periodic():
    Model(LINE, "x*sign(sin(t)) + exp(-1e4*sin(t/2)^2)", period=6.28319)
    for force in ("cos(t) + exp(-((t - 9)/0.001)^2)", "cos(t) + (t > 100)"):
        with pytest.raises(fp.InputError, match="does not have the period"):
            Model(LINE, force, period=2 * pi)
