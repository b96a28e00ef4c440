"""An epidemic in populations of 300 and 1,000, or of the sizes that are given.

Infection is at 0.5 S I / N and recovery at 0.25 I, with 1% infected at first, up to t = 40. There
are N²/2 states, and the rates grow with N, so the work grows as N³: 37 times, at most.
"""

import sys

import numpy as np
from harness import apart, table, timed

import fpsusy as fp

TIMES = np.linspace(0, 40, 9)


def epidemic(population):
    """The chain whose states are the pairs (S, I)."""
    S, rest = np.triu_indices(population + 1)
    states = np.column_stack([S, rest - S])
    ill = states[states[:, 1] > 0]
    mixed = ill[ill[:, 0] > 0]
    return fp.JumpProcess.from_edges(
        np.vstack([mixed, ill]),
        np.vstack([mixed + [-1, 1], ill + [0, -1]]),
        np.append(0.5 * mixed.prod(axis=1) / population, 0.25 * ill[:, 1]),
    )


def means(evolution):
    """Of S and of I, at each time."""
    return [evolution.mean(lambda state, n=n: state[n]) for n in (0, 1)]


def measure(population):
    means(epidemic(10).evolve((9, 1), TIMES))  # imports are not timed
    infected = max(population // 100, 1)
    building, chain = timed(lambda: epidemic(population))
    evolving, evolution = timed(lambda: chain.evolve((population - infected, infected), TIMES))
    reading, (susceptible, _) = timed(lambda: means(evolution))
    return {
        "states": len(chain.labels),
        "seconds": [building, evolving, reading, building + evolving + reading],
        "spared": susceptible[-1] / population,
    }


if __name__ == "__main__":
    populations = [int(word) for word in sys.argv[1:]] or [300, 1000]
    runs = [apart("epidemic.measure", population) for population in populations]
    rows = [
        [population, f"{run['states']:,}", *run["seconds"], run["GB"], run["spared"]]
        for population, run in zip(populations, runs, strict=True)
    ]
    ratios = np.divide(runs[-1]["seconds"], runs[0]["seconds"])
    header = [
        "N",
        "states",
        "build, s",
        "evolve, s",
        "means, s",
        "all, s",
        "GB",
        "S / N at the end",
    ]
    table(header, [*rows, ["ratio", "", *ratios, "", ""]])
