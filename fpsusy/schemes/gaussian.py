"""The steady state of a linear trap whose walls are far: a Gaussian, which needs no fit."""

import numpy as np
from scipy import linalg

from ..linalg.arrays import Array
from ..model.model import Model

LINEAR = 1e-9  # of the force. Any φ is valid, so a force that is only sampled as linear is no risk
FAR = 8.0  # the least depth of the walls; a current that runs into nearer ones bends ln p*


def gaussian_log_density(model: Model, points: Array) -> Array | None:
    """ln p* at these points, up to a constant. None unless the model is such a trap."""
    mesh = model.mesh
    if not model.is_uniform or mesh.periodic or model.has_jumps:
        return None
    middle = mesh.vertex_bounds.mean(axis=0)
    widths = np.ptp(mesh.vertex_bounds, axis=0)
    x = model.probes(100)
    force = model.force(x)
    powers = np.column_stack([(x - middle) / widths, np.ones(len(x))])
    terms = np.linalg.lstsq(powers, force, rcond=None)[0]
    if (np.abs(powers @ terms - force) > LINEAR * np.abs(force).max(axis=0)).any():
        return None
    stiffness = -terms[:-1].T / widths
    rates = np.linalg.eigvals(stiffness).real
    if rates.min() <= LINEAR * np.abs(stiffness).max():
        return None
    centre = middle + np.linalg.solve(stiffness, terms[-1])
    covariance = linalg.solve_continuous_lyapunov(stiffness, 2 * model.diffusion(x[:1])[0])

    def log_density(places: Array) -> Array:
        return -((places - centre) * np.linalg.solve(covariance, (places - centre).T).T).sum(1) / 2

    to_sides = (np.array([[-1], [1]]) * (mesh.vertex_bounds - centre)).clip(0)
    depths = to_sides**2 / (2 * covariance.diagonal())
    on_walls = mesh.points[np.unique(mesh.topology.facets[mesh.topology.walls])]
    if depths.min() < FAR or -log_density(on_walls).max() < FAR:
        return None
    return log_density(points)
