"""Every identity of the theory holds to round-off, on chains and on meshes alike."""

import numpy as np
import pytest
from problems import STIRRED, TRAP, random_chain

import fpsusy as fp

TENSOR = [["1 + x^2/4", 0.2], [0.2, "0.7 + y/5"]]
SQUARE = {"mesh": fp.box([-1, -1], [1, 1], cells=4), "force": ["-x - 2*y", "-y + x^2"]}
PROCESSES = {
    "chain": lambda: random_chain(1),
    "one-way chain": lambda: random_chain(2, two_way=False),
    "sparse chain": lambda: fp.Diffusion(**SQUARE).lattice(47),
    "whitney": lambda: fp.Diffusion(fp.box([-1] * 3, [1] * 3, cells=3), STIRRED, order=1),
    "whitney tensor": lambda: fp.Diffusion(**SQUARE, diffusion=TENSOR, order=1),
    "gauged tensor": lambda: fp.Diffusion(**SQUARE, diffusion=TENSOR, convention="ito", order=3),
    "curved": lambda: fp.Diffusion(fp.ball(size=0.5), TRAP, order=2),
    "periodic": lambda: fp.Diffusion(fp.box(0, 2 * np.pi, cells=9, periodic="x"), "1 + sin(x)"),
}


@pytest.fixture(scope="module", params=PROCESSES)
def process(request):
    return PROCESSES[request.param]()


def any_vector(process):
    if isinstance(process, fp.JumpProcess):
        return np.random.default_rng(0).standard_normal(len(process.links))
    return ["0.5 + sin(3*x)", "x*y + 1", "z - y^2"][: process.mesh.dim]


def small(error, scale=1.0):
    return np.abs(error).max() <= 2e-8 * np.abs(scale).max()


def overlaps(left, right):
    return np.array([[a.inner(b) for b in right] for a in left])


def test_H_is_the_product_of_its_factors_and_conserves_probability(process):
    ops = process.operators
    p = np.random.default_rng(0).random(ops.H.shape[0])
    assert small(ops.H @ p - ops.I.T @ (ops.W @ (ops.J @ p)), 1e-4 * ops.H @ p)
    assert small(ops.J.tocsr() @ p - ops.J @ p, 1e-4 * (ops.J @ p))
    assert small((ops.H @ p).sum(), 1e-4 * ops.H @ p)


def test_the_steady_current_has_no_divergence(process):
    steady, ops = process.steady(), process.operators
    flows = ops.W @ steady.current.values.ravel()
    assert not steady.is_equilibrium and steady.entropy_production > 0
    assert small(ops.I.T @ flows, 1e-2 * flows)
    assert steady.mean(1.0) == pytest.approx(1, abs=1e-13)


def test_modes_and_their_partners_are_biorthonormal(process):
    modes = process.modes(4)
    identity = np.eye(len(modes.energies))
    assert small(overlaps(modes.left, modes.right) - identity)
    assert small(overlaps(modes.gradients, modes.currents) - identity)


def test_modes_solve_their_equations(process):
    modes, ops = process.modes(4), process.operators
    for n, energy in list(enumerate(modes.energies))[1:]:
        r, l = modes.right[n].values, modes.left[n].values
        j, i = modes.currents[n].values.ravel(), modes.gradients[n].values.ravel()
        assert small(ops.H @ r - energy * (ops.mass @ r), energy * (ops.mass @ r))
        assert small(ops.H.T @ l - np.conj(energy) * (ops.mass.T @ l), energy * (ops.mass.T @ l))
        assert small(ops.partner @ j - energy * j, 10 * energy * j)
        assert small(ops.J.T @ (ops.W @ i) - ops.mass.T @ l, ops.mass.T @ l)


@pytest.mark.parametrize("which", "IJ")
def test_singular_vectors_are_orthonormal(process, which):
    svd = process.svd(which, 4)
    assert (svd.values[0] == 0) == (which == "I") and (np.diff(svd.values) >= 0).all()
    assert small(overlaps(svd.scalars, svd.scalars) - np.eye(4))
    assert small(overlaps(svd.vectors, svd.vectors) - np.diag(svd.values > 0))
    image = getattr(process.operators, which) @ svd.scalars[2].values
    assert small(image - svd.values[2] * svd.vectors[2].values.ravel(), image)


def test_both_splits_are_orthogonal(process):
    ops, v = process.operators, any_vector(process)
    by_I, by_J = process.helmholtz(v), process.split_current(v)
    flows = ops.W @ (by_I.gradient + by_I.solenoidal).values.ravel()
    assert small(ops.I.T @ (ops.W @ by_I.solenoidal.values.ravel()), ops.I.T @ flows)
    assert small(ops.J.T @ (ops.W @ by_J.unphysical.values.ravel()), ops.J.T @ flows)
    assert small(ops.I @ by_I.potential.values - by_I.gradient.values.ravel())
    assert small(by_I.potential.inner(1.0), by_I.potential.norm())


def test_the_pseudo_inverse_of_J_gives_the_density_back(process):
    modes = process.modes(3)
    for n in range(3):
        back = process.split_current(modes.currents[n]).density
        assert (back - modes.right[n]).norm() < 1e-8 * modes.right[n].norm()


def test_both_projectors_fix_physical_currents(process):
    for oblique in (False, True):
        once = process.project_current(any_vector(process), oblique=oblique)
        for again in (False, True):
            assert (process.project_current(once, oblique=again) - once).norm() < 1e-8 * once.norm()


def test_a_mode_decays_as_one_exponential_under_H_and_its_partner(process):
    modes = process.modes(3)
    time = 0.7 / modes.energies[1].real
    decay = np.exp(-modes.energies[1] * time)
    later = process.evolve(modes.right[1], [time]).densities[0]
    assert (later - decay * modes.right[1]).norm() < 1e-8 * modes.right[1].norm()
    moved = process.evolve_current(modes.currents[1], [time]).currents[0]
    assert (moved - decay * modes.currents[1]).norm() < 1e-7 * modes.currents[1].norm()


def test_the_generating_function_has_the_mean_and_the_variance(process):
    statistics, step = process.current_statistics(any_vector(process)), 1e-2
    step /= np.sqrt(statistics.variance / process.modes(2).energies[1].real) + 1
    below, above = statistics.scgf([-step, step])
    assert (above + below) / step**2 == pytest.approx(statistics.variance, rel=1e-3)
    spread = 1e-3 * statistics.variance
    assert (above - below) / (2 * step) == pytest.approx(statistics.mean, abs=spread)


def test_results_are_immutable_and_print(process):
    steady, modes = process.steady(), process.modes(2)
    with pytest.raises(AttributeError):
        steady.density = None
    with pytest.raises(ValueError, match="read-only"):
        modes.energies[0] = 1
    assert "entropy_production" in repr(steady) and "energies" in repr(modes)
    assert max(value for name, value in modes.checks.items() if name != "negative_mass") < 1e-8
