"""Streamlines of a current in 3D."""

import numpy as np

from ..fem.field import MeshField
from ..linalg.arrays import Array

COUNT = 16  # of lines: enough to show a flow, and few enough to see through
STEPS = 22  # each way from a seed
STEP = 0.11  # of the current's rms distance from its centre, so a line goes most of the way round


def traced(current: MeshField, seeds: Array, chances: Array) -> tuple[Array, Array]:
    """Lines through some of the `seeds`, drawn by their `chances`: (lines, points, 3) in the sense
    of the current, and its length there. A line that leaves the domain stops.
    """
    mesh = current.mesh
    shares = chances / chances.sum()
    x = seeds[np.random.default_rng(0).choice(len(seeds), COUNT, p=shares)]
    step = STEP * np.sqrt(shares @ ((seeds - shares @ seeds) ** 2).sum(axis=1))

    def heading(points: Array) -> tuple[Array, Array]:
        cells, xi = mesh.search(points)
        inside = cells >= 0
        j = np.zeros(points.shape)
        j[inside] = current.at(cells[inside], xi[inside])
        speeds = np.linalg.norm(j, axis=1)
        return j / np.where(speeds > 0, speeds, 1)[:, None], speeds

    # Forwards and backwards at once, by Adams and Bashforth: a search of the mesh is the cost.
    steps = step * np.repeat([1, -1], COUNT)[:, None]
    path = [np.vstack([x, x])]
    now, speeds = heading(path[0])
    before = heading(path[0] - steps * now)[0]
    sizes = [speeds]
    for _ in range(STEPS):
        move = np.where(speeds[:, None] > 0, 1.5 * now - 0.5 * before, 0)
        path.append(path[-1] + steps * move)
        before = now
        now, speeds = heading(path[-1])
        sizes.append(speeds)
    return _joined(np.array(path)), _joined(np.array(sizes))


def _joined(halves: Array) -> Array:
    return np.concatenate([halves[:0:-1, COUNT:], halves[:, :COUNT]]).swapaxes(0, 1)
