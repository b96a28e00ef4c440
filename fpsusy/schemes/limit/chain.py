"""What both jump models share: which models they take, their losses, and the chain itself."""

import numpy as np

from ...errors import InputError, show_point
from ...functions.function import Function
from ...jump.process import JumpProcess
from ...linalg.arrays import Array
from ...model.model import Model

OUTSIDE = "outside"  # the label of the state that collects what is lost
SAME = 1e-9  # relative: entries of D that differ by less are equal


def require_a_chain(model: Model, name: str) -> None:
    """Refuse a model that is the limit of no finite chain with constant rates."""
    if model.depends_on_time:
        raise InputError(
            f"{name} makes constant rates, but the coefficients depend on the time t; "
            "make t a parameter under another name to freeze them"
        )
    if model.mesh.unbounded.any():
        raise InputError(f"{name} has finitely many sites, so it needs a box with finite sides")
    if not model.has_affinity:
        raise InputError(
            f"{name} has rates in exp(±A), but the diffusion is singular, so A = D⁻¹F/2 does not "
            "exist; solve the diffusion itself, or add a little noise in every direction"
        )
    if model.has_supply:
        raise InputError(
            f"{name} moves probability between states, so it cannot hold a source, an influx or "
            "a wall at a density that is not zero; solve the diffusion itself"
        )
    for wall in model.singular_walls:
        if wall in model.walls:
            raise InputError(
                f"{name} cannot lose probability through {wall!r}, where A = D⁻¹F/2 is infinite; "
                "solve the diffusion itself"
            )


def is_diagonal(D: Array) -> bool:
    """Whether all the tensors (..., d, d) are, each on its own scale."""
    roots = np.sqrt(np.einsum("...ii->...i", D))
    allowed = SAME * roots[..., :, None] * roots[..., None, :]
    return bool((np.abs(D * (1 - np.eye(D.shape[-1]))) <= allowed).all())


def loss_rates(function: Function, x: Array) -> Array:
    """A sink or a reactivity at points (..., d)."""
    values = function(x)
    if (values < 0).any():
        raise InputError(
            f"{function.name} is negative at {show_point(x[values < 0][0])}, and a chain has no "
            "negative rates; solve the diffusion itself"
        )
    return values


def chain(
    sites: Array, rates: tuple[Array, Array], losses: Array | None, positions: Array, volumes: Array
) -> JumpProcess:
    """The chain with these `rates` along and against each of the links `sites`, (m, 2).

    If there are `losses`, (N,), they lead to one more state, number N, which is never left. It
    is nowhere, and its volume is infinite, so that it has no density.
    """
    size = len(volumes)
    sources = sites.T.ravel()
    targets = sites.T[::-1].ravel()
    values = np.concatenate(rates)
    labels: range | list[int | str] = range(size)
    if losses is not None:
        kept = sources < size
        sources = np.append(sources[kept], np.arange(size))
        targets = np.append(targets[kept], np.full(size, size))
        values = np.append(values[kept], losses)
        labels = [*range(size), OUTSIDE]
        positions = np.vstack([positions, np.full(positions.shape[1], np.nan)])
        volumes = np.append(volumes, np.inf)
    edges = (sources, targets, values)
    return JumpProcess.from_numbered(edges, labels, positions=positions, volumes=volumes)
