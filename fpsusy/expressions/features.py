"""Where an expression jumps, has a kink, or changes within a short distance."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array
from .intervals import Interval, enclose
from .operations import COMPARISONS, JUMPS, KINKS, PRODUCT_POWERS
from .program import Program, Step

# A box resolves a step if its argument ranges over so little that no pulse fits between samples.
WIDEST = 8.0  # for exp and tanh: a box beside the top of a Gaussian is then four deviations long
WIDEST_ANGLE = 3.0  # under half a wave
WIDEST_RATIO = 8.0  # for a divisor
TABLE_NODES = 4.0  # across a box: a spline has no feature narrower than a few nodes
SATURATED = 40.0  # beyond this argument exp(-a) and 1 - tanh(a) are lost in round-off
BEAM = 32  # boxes that are followed for each step; a surface would fill any number
BESIDE_POLE = 8.0  # its own widths: a box that is nearer to a pole is small because of it
MOST_BOXES = 512  # for all the steps together


def levels(program: Program) -> list[Program]:
    """For each comparison, sign, abs, min and max, a function that is zero where it switches."""
    program = program.part(program.result)  # a copy, to which steps are added
    is_flat: list[bool] = []  # piecewise constant: it switches only where its own operands do
    found = []
    for step in list(program.steps):
        deciding = step.operands[1:] if step.name == "where" else step.operands
        has_flat_operands = step.name != "variable" and all(is_flat[i] for i in deciding)
        is_flat.append(has_flat_operands or step.name in (*JUMPS, "and", "or", "not"))
        if step.name in (*JUMPS, *KINKS) and not has_flat_operands:
            found += _switches(program, step)
    return [program.part(place) for place in dict.fromkeys(found)]


def _switches(program: Program, step: Step) -> list[int]:
    if len(step.operands) == 1:
        return list(step.operands)
    for this, other in (step.operands, step.operands[::-1]):
        # |u| < c has the two faces u = ±c, and a thin layer is found only as those.
        is_bound = not program.uses[other] and program.steps[other].number > 0
        if program.steps[this].name == "abs" and is_bound:
            return [program.apply(sign, *program.steps[this].operands, other) for sign in "+-"]
    return [program.apply("-", *step.operands)]


class Feature(NamedTuple):
    """This says, for each box, whether one step is unresolved there, and how near its core is."""

    is_unresolved: Array
    distance: Array


def features(program: Program, variables: list[Interval], switches: bool) -> list[Feature]:
    """One for each step that can be narrow. With `switches`, jumps and kinks count too."""
    bounds = enclose(program, variables)
    shape = np.broadcast_shapes(*(np.shape(variable.low) for variable in variables))
    found = []
    with np.errstate(all="ignore"):
        for step in program.steps:
            if step.operands and (switches or step.name not in (*JUMPS, *KINKS)):
                feature = _feature(step, [bounds[i] for i in step.operands])
                if feature is not None:
                    found.append(Feature(*(np.broadcast_to(part, shape) for part in feature)))
    return found


def _feature(step: Step, arguments: list[Interval]) -> Feature | None:
    name = step.name
    a = arguments[0]
    b = arguments[-1]
    width = np.asarray(a.high - a.low)
    least = np.asarray(a.moduli.low)
    if step.table is not None:
        spans = [(x.high - x.low) / h for x, h in zip(arguments, step.table.spacings, strict=True)]
        return Feature(np.max(np.broadcast_arrays(*spans), axis=0) > TABLE_NODES, np.zeros(()))
    if name in ("exp", "tanh", "erf", "cosh", "sinh"):
        return Feature((width > WIDEST) & (least < SATURATED), least)
    if name in ("atan", "asinh"):
        return Feature(width > WIDEST * np.maximum(least, 1), least)
    if name in ("sin", "cos", "tan"):
        return Feature(width > WIDEST_ANGLE, np.zeros(()))
    if name == "/" and np.ndim(b.low):
        return _divisor(b)
    if name == "pow":
        return _power(a, b)
    if name in (*JUMPS, *KINKS):
        level = a
        if name in (*COMPARISONS, "min", "max"):
            level = Interval(a.low - b.high, a.high - b.low)
        return Feature(level.has_zero & (level.low < level.high), np.zeros(()))
    return None


def _divisor(divisor: Interval) -> Feature:
    least, most = map(np.asarray, divisor.moduli)
    # A divisor such as cosh(a) grows for ever, long after the quotient has ceased to matter.
    return Feature((most > WIDEST_RATIO * least) & (np.log(least) < SATURATED), least)


def _power(base: Interval, exponent: Interval) -> Feature | None:
    if np.ndim(exponent.low) == 0:
        if exponent.low < 0:
            return _divisor(base)
        if exponent.low <= PRODUCT_POWERS[-1]:
            return None
    logs = np.broadcast_arrays(*(n * np.log(end) for n in exponent for end in base.moduli))
    return _feature(Step("exp"), [Interval(np.fmin.reduce(logs), np.fmax.reduce(logs))])


def narrow_boxes(
    program: Program, box: Array, t: float, depth: int, switches: bool = True
) -> Iterator[Array]:
    """Boxes, (n, 2, d), that sit on the narrow features inside `box`, (2, d), and resolve them.

    A box is halved along every axis until it resolves each step, or has been halved `depth` times.
    """
    dim = box.shape[1]
    corners = np.array(list(product((0, 1), repeat=dim)))
    lows = box[:1]
    size = box[1] - box[0]
    for halvings in range(depth + 1):
        variables = [Interval(x, x + width) for x, width in zip(lows.T, size, strict=True)]
        found = features(program, [*variables, Interval(t, t)], switches)
        counts = np.sum([feature.is_unresolved for feature in found], axis=0, dtype=int)
        if halvings:
            done = lows if halvings == depth else lows[counts == 0]
            yield np.stack([done, done + size], axis=1)
        if not counts.any():
            return
        size = size / 2
        lows = (lows[_followed(found, counts), None] + corners * size).reshape(-1, dim)


def smooth_spots(program: Program, box: Array, t: float, depth: int) -> Array:
    """The `narrow_boxes` of features that have a width, and so not those round a pole."""
    by_size = [np.empty((0, *box.shape)), *narrow_boxes(program, box, t, depth, switches=False)]
    if len(by_size) <= depth:
        return np.concatenate(by_size)
    poles = by_size.pop().mean(axis=1)
    boxes = np.concatenate(by_size)
    gaps = np.abs(boxes.mean(axis=1)[:, None] - poles)
    return boxes[(gaps > BESIDE_POLE * np.diff(boxes, axis=1)).any(axis=2).all(axis=1)]


def _followed(found: list[Feature], counts: Array) -> Array:
    """For each step the boxes in which most features meet, and then those nearest to its core."""
    active = [feature for feature in found if feature.is_unresolved.any()]
    beam = int(np.clip(MOST_BOXES // len(active), 2, BEAM))
    ties = np.random.default_rng(0).random(len(counts))
    chosen = []
    for is_unresolved, distance in active:
        order = np.lexsort((ties, distance, -counts))
        chosen.append(order[is_unresolved[order]][:beam])
    return np.unique(np.concatenate(chosen))
