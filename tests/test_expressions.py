import numpy as np
import pytest

import fpsusy as fp
from fpsusy.expressions.expression import Expression, resolve_parameters

FUNCTIONS = {"sin": np.sin, "np.cos": np.cos, "Tanh": np.tanh, "arctan": np.arctan}
OPERATORS = {" + ": np.add, "−": np.subtract, "*": np.multiply}


def random_expression(rng, depth):
    """Its text, and the same as a function that is built without any parser."""
    if not depth:
        leaves = [
            ("x", lambda x, y: x),
            ("Y", lambda x, y: y),
            ("lambda", lambda x, y: 0.7),
            ("pi", lambda x, y: np.pi),
        ]
        return leaves[rng.integers(4)]
    (a, f), (b, g) = (random_expression(rng, rng.integers(depth)) for _ in range(2))
    name, sign = rng.choice(list(FUNCTIONS)), rng.choice(list(OPERATORS))
    return [
        (f"{name}({a})", lambda x, y: FUNCTIONS[name](f(x, y))),
        (f"({a}){sign}({b})", lambda x, y: OPERATORS[sign](f(x, y), g(x, y))),
        (f"-({a})^3/2", lambda x, y: -(f(x, y) ** 3) / 2),
        (f"({a})/ln(2 + ({b})**2)", lambda x, y: f(x, y) / np.log(2 + g(x, y) ** 2)),
    ][rng.integers(4)]


@pytest.mark.parametrize("seed", range(60))
def test_values_and_gradients_of_random_expressions(seed):
    rng = np.random.default_rng(seed)
    (text, function), (x, y) = random_expression(rng, 5), rng.uniform(-1, 1, (2, 9))
    expression = Expression(text, "xy", {"lambda": 0.7})
    assert expression(x, y) == pytest.approx(function(x, y), rel=1e-9)
    slope = np.imag(function(x + 1e-30j, y)) / 1e-30
    assert expression.gradient(x, y)[0] + 0 * x == pytest.approx(slope + 0 * x, rel=1e-8)


def test_random_text_is_a_number_or_a_clear_error():
    rng, outcomes = np.random.default_rng(0), set()
    pieces = [*"x1.e()[]+-*/^,<'_: ", "sin", "if", "lambda", "9**9", "\0", "%"]
    for _ in range(3000):
        try:
            outcomes.add(
                np.isrealobj(
                    Expression("".join(rng.choice(pieces, rng.integers(7))), "x")(np.ones(2))
                )
            )
        except fp.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "__import__"),
        ("x.real", "x.real.* not arithmetic"),
        ("[x][0]", "not arithmetic"),
        ("2 x", r"2\*x"),
        ("omga*x", "nearest is 'omega'"),
        ("E*x", "unknown name 'E'"),
        ("9**9**9", "too large"),
        ("(" * 200 + "x" + ")" * 200, "nested too deeply"),
        ("x+" * 20_000 + "x", "too long"),
    ],
    ids=lambda text: text[:12],
)
def test_what_is_not_arithmetic_is_refused(text, message):
    with pytest.raises(fp.InputError, match=message):
        Expression(text, "x", {"omega": 1})


def test_parameters_may_use_each_other():
    assert resolve_parameters({"E": "2*kT", "kT": "0.5"}) == {"E": 1, "kT": 0.5}
    with pytest.raises(fp.InputError, match="circle"):
        resolve_parameters({"a": "b", "b": "a"})
