"""A surface typed as an equation, and the condition that keeps a part of it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from .condition import Condition
from .expression import Expression, Parameters

TRIAL_POINTS = 50  # enough to show that a function is a condition


def level_of(equation: str, dim: int, parameters: Parameters) -> Callable[[Array], Array]:
    """The left side less the right, as a function of points (..., d)."""
    sides = re.split("==?", equation)
    if len(sides) != 2 or set(equation) & set("<>"):
        raise InputError(f'a surface is one equation, such as "z = 0", not {equation!r}')
    difference = Expression(f"({sides[0]}) - ({sides[1]})", "xyz"[:dim], parameters)
    return lambda points: difference(*np.moveaxis(points, -1, 0)) + np.zeros(points.shape[:-1])


@dataclass
class _Where:
    call: Callable[..., Array]
    name: str = "where"
    shape: tuple[int, ...] = ()


def region_of(where: object, points: Array, parameters: Parameters) -> Condition:
    """From an expression or a function of the coordinates; `points` are some in the domain."""
    if isinstance(where, str):
        where = Expression(where, "xyz"[: points.shape[1]], parameters)
    if not callable(where):
        raise InputError(f'where must be a condition such as "x > 0", not {where!r}')
    return Condition(_Where(where), points[:TRIAL_POINTS])
