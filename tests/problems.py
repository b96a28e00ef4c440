"""Problems with known answers, and small helpers that several tests share."""

from pathlib import Path

import meshio
import numpy as np
from scipy.optimize import linear_sum_assignment

import fpsusy as fp

ROOT = Path(__file__).parent.parent
TRAP = ["-4*x - 3*y", "-4*y + 3*x", "-4*z"]
# In the unit ball: a Kummer function of the radius, plus i m omega.
TRAP_ENERGIES = np.append(
    6.187283022122 + 3j * np.arange(-1, 2), 14.49350502611 + 3j * np.arange(-2, 3)
)
STIRRED = ["-x - 2*y", "-y + 2*x", "-z + 0.5*x"]
KRAMERS_RATE = 7.27721139945e-08  # of 20 (x^2 - 1)^2, by inverse iteration with quadrature


def spectral_error(found, exact):
    """The largest relative error of the leading non-zero energies, matched one to one."""
    exact = np.asarray(exact, complex)
    errors = np.abs(found[1 : len(exact) + 1, None] / exact - 1)
    assert len(errors) == len(exact)
    return errors[linear_sum_assignment(errors)].max()


def rate(errors, widths):
    return np.polyfit(np.log(widths), np.log(errors), 1)[0]


def random_chain(seed, size=7, decades=1.0, two_way=True):
    """A ring with random chords."""
    rng = np.random.default_rng(seed)
    joined = (rng.random((size, size)) < 0.25) | np.roll(np.eye(size, dtype=bool), 1, axis=1)
    joined = (joined | joined.T if two_way else joined) & ~np.eye(size, dtype=bool)
    return fp.JumpProcess(joined * 10 ** rng.uniform(-decades, 0, joined.shape), convention="rows")


def generator(chain):
    """H as a dense matrix, from the rates alone."""
    rates = chain.rates.toarray()
    return np.diag(rates.sum(axis=1)) - rates.T


def carved(mesh, keep):
    """The cells of a mesh whose centres pass a test."""
    cells = mesh.cells[keep(*mesh.points[mesh.cells].mean(axis=1).T)]
    kind = ("line", "triangle", "tetra")[mesh.dim - 1]
    return fp.Mesh.from_meshio(meshio.Mesh(mesh.points, [(kind, cells)]))


def shaken(mesh, amount, seed=0):
    """An unstructured mesh of the same domain: the inner vertices move at random."""
    points, topology = mesh.points.copy(), mesh.topology
    inner = np.setdiff1d(np.arange(len(points)), topology.facets[topology.walls])
    points[inner] += np.random.default_rng(seed).uniform(-amount, amount, points[inner].shape)
    return fp.Mesh(points, mesh.cells, mesh.boundaries)


def l_shape(cells):
    return carved(fp.box([-1, -1], [1, 1], cells=cells), lambda x, y: (x < 0) | (y < 0))
