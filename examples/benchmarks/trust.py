"""A thousand random problems with exact answers: is any wrong in silence, or above its bound?

    python trust.py [FIRST LAST]

It prints the counts and each problem that is not right, and draws trust.png.
"""

import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from random_problems import DEFAULT, problem

import fpsusy as fp

REFERENCE_ERROR = 1e-12  # of the exact answers


class Outcome(NamedTuple):
    seed: int
    kind: str
    tol: float
    verdict: str
    error: float
    bound: float
    seconds: float


def run(seed):
    given = problem(seed)
    tol = given.tol or DEFAULT
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fp.AccuracyWarning)
        try:
            value, bound = fp.with_bound(given.ask)
        except fp.SolverError:
            return Outcome(seed, given.kind, tol, "refused", np.nan, np.nan, 0.0)
    error = given.error(value)
    if error > bound + REFERENCE_ERROR:
        verdict = "above its bound"
    elif any(w.category is fp.AccuracyWarning for w in caught):
        verdict = "warned"
    else:
        verdict = "right" if error <= tol else "wrong in silence"
    return Outcome(seed, given.kind, tol, verdict, error, bound, time.process_time() - start)


def draw(outcomes, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5, 4.6), layout="constrained")
    ax = figure.subplots()
    for family, marker in (("1D", "."), ("2D", "s"), ("3D", "^"), ("transverse", "x")):
        own = [o for o in outcomes if o.kind.startswith(family)]
        errors = np.maximum([o.error for o in own], 1e-16)
        ax.loglog(errors, [o.bound for o in own], marker, markersize=3, label=family)
    ax.loglog([1e-16, 1], [1e-16, 1], color="0.4", linewidth=0.8)
    ax.set(xlabel="true relative error", ylabel="stated bound", xlim=(5e-17, 1), ylim=(1e-13, 1))
    ax.legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:3])) if sys.argv[1:] else range(1000)
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(run, seeds))
    for outcome in outcomes:
        if outcome.verdict != "right":
            print(outcome)
    print(dict(Counter(outcome.verdict for outcome in outcomes)))
    print("seconds: median, 95%, most:", np.quantile([o.seconds for o in outcomes], [0.5, 0.95, 1]))
    draw(outcomes, "trust.png")
