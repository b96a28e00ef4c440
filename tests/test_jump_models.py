"""Jump models with steep links, full tensors, seams, regions and losses."""

import numpy as np
import pytest
from problems import carved, rate
from scipy.optimize import brentq
from scipy.special import gamma, j0, j1, jn_zeros

import fpsusy as fp
from fpsusy.model.model import Model
from fpsusy.schemes.galerkin import galerkin_matrices
from fpsusy.schemes.limit import lattice, to_jump
from fpsusy.schemes.limit.selling import selling

BOTH = pytest.mark.parametrize("kind", ["lattice", "to_jump"])


def jump_model(kind, lower, upper, cells, periodic=(), **physics):
    model = Model(fp.box(lower, upper, cells=cells, periodic=periodic), **physics)
    return lattice(model, cells) if kind == "lattice" else to_jump(model, model.mesh)


def slowest(chain):
    return chain.modes(2).energies[1].real


def loss_rate(chain):
    return chain.passage("outside").decay_rate


def with_regions(box, **options):
    left = box.geometry.vertices().mean(axis=1)[:, 0] < 0.5
    regions = {"left": np.flatnonzero(left), "right": np.flatnonzero(~left)}
    return fp.Mesh(box.points, box.cells, box.boundaries, regions=regions, **options)


@BOTH
@pytest.mark.parametrize(
    "physics", [{"potential": "x^4"}, {"force": "-4*x^3"}, {"force": "-4*x^3 - (x/7)^121"}]
)
def test_steep_links_leave_the_wells_alone(kind, physics):
    chain = jump_model(kind, -16, 16, 200, **physics)
    steady = chain.steady()
    assert steady.is_equilibrium
    assert steady.mean(chain.positions[:, 0] ** 2) == pytest.approx(gamma(0.75) / gamma(0.25), 1e-9)
    assert slowest(chain) == pytest.approx(slowest(jump_model(kind, -4, 4, 50, **physics)), 1e-8)


@BOTH
def test_a_steep_wall_in_two_dimensions_leaves_no_circulation(kind):
    chain = jump_model(kind, [-8, -8], [8, 8], 40, potential="x^2/2 + y^2/2 + ((x + y)/9)^60")
    assert chain.steady().is_equilibrium
    assert chain.steady().mean(chain.positions[:, 0] ** 2) == pytest.approx(1, 1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_sellings_weights_are_not_negative_and_add_up_to_the_tensor(dim):
    roots = np.random.default_rng(0).standard_normal((500, dim, dim))
    D = roots @ roots.swapaxes(1, 2) + 1e-3 * np.eye(dim)
    weights, vectors = selling(D)
    assert weights.min() >= 0
    assert np.abs(np.einsum("nm,nmi,nmj->nij", weights, vectors, vectors) - D).max() < 1e-10


@pytest.mark.parametrize(
    ("kind", "D"),
    [
        ("lattice", [[1, 1.3], [1.3, 2]]),
        ("to_jump", [[1, 0.4], [0.4, 2]]),
        ("lattice", [[1, 0.6, -0.5], [0.6, 1, 0.1], [-0.5, 0.1, 1.2]]),
    ],
)
def test_a_full_tensor_on_a_torus_has_plane_waves(kind, D):
    dim = len(D)
    cells = np.array([12, 24])
    force = np.array([1, -0.5, 0.3][:dim])
    k = np.array([1, -1, 1][:dim])
    errors = []
    for n in cells:
        chain = jump_model(
            kind, [0] * dim, [2 * np.pi] * dim, n, "xyz"[:dim], force=force / 10, diffusion=D
        )
        wave = np.exp(1j * chain.positions @ k)
        energy = (wave.conj() * (chain.operators.H @ wave)).mean()
        errors.append(abs(energy - k @ D @ k - 1j * k @ force / 10))
    assert rate(errors, 1 / cells) > (1.8 if kind == "lattice" else 0.9)
    assert errors[1] < 0.1


def test_a_lattice_follows_a_tensor_that_turns():
    D = [["1 + x", "0.9*(x - y)"], ["0.9*(x - y)", "2 - y"]]
    model = Model(fp.box([0, 0], [1, 1], cells=3), ["y", "-x"], D)
    scheme = galerkin_matrices(model, model.mesh, 6)
    energies = np.linalg.eigvals(np.linalg.solve(scheme.mass.toarray(), scheme.H.toarray()))
    cells = np.array([24, 48])
    errors = [abs(slowest(lattice(model, n)) / np.sort(energies.real)[1] - 1) for n in cells]
    assert rate(errors, 1 / cells) > 0.9
    assert errors[1] < 0.02


def test_a_tensor_is_not_judged_by_probes():
    layer = "where(751/1500 < y < 752/1500, 0.5, 0)"
    model = Model(fp.box([0, 0], [1, 1], cells=[1, 1500]), diffusion=[[1, layer], [layer, 1]])
    with pytest.raises(fp.InputError, match="wrong process"):
        to_jump(model, model.mesh)
    thin = Model(fp.box([0, 0], [0.002, 1]), diffusion=[[1, layer], [layer, 1]])
    chain = lattice(thin, [3, 1500])
    assert np.diff(chain.positions[chain.links], axis=1).all(axis=2).sum() == 4  # the diagonals


@BOTH
def test_a_ratchet_is_read_only_within_its_period(kind):
    def energy(potential):
        return slowest(jump_model(kind, 0, 1, 40, "x", potential=potential, force=1))

    teeth = "9*x*(1 - x)*(1 - 2*x)"
    repeated = teeth.replace("x", "where(x > 1, x - 1, x)")
    assert energy(teeth) == pytest.approx(energy(repeated), 1e-9)


@BOTH
def test_a_carved_periodic_channel(kind):
    box = fp.box([0, 0], [1, 1], cells=32)
    strip = carved(box, lambda x, y, *_: y < 0.25)
    model = Model(fp.Mesh(strip.points, strip.cells, periodic="x"), [2, 0])
    chain = lattice(model, [32, 8]) if kind == "lattice" else to_jump(model, model.mesh)
    energy = chain.modes(3).energies[1]
    assert [energy.real, abs(energy.imag)] == pytest.approx([4 * np.pi**2, 4 * np.pi], 1e-2)


def test_a_lattice_does_not_jump_a_narrow_slit():
    box = fp.box([0, 0], [1, 1], cells=[100, 4])
    mesh = carved(box, lambda x, y, *_: (abs(x - 0.515) > 0.005) | (y > 0.75))
    chain = lattice(Model(mesh), 8)
    a, b = chain.positions[chain.links.T]
    assert (a[(a[:, 0] < 0.5) & (b[:, 0] > 0.5), 1] > 0.75).all()


@BOTH
def test_regions_conduct_in_series_and_side_by_side(kind):
    mesh = with_regions(fp.box([0, 0], [1, 1], cells=8))
    model = Model(mesh, diffusion={"left": 1, "right": 9})
    chain = lattice(model, 8) if kind == "lattice" else to_jump(model, mesh)
    x, y = chain.positions.T
    flows = chain.volumes * (chain.rates @ y - chain.rates.sum(axis=1) * y)
    assert flows[y == y.min()].sum() == pytest.approx(5)
    resistance = np.minimum(x, 0.5 + (x - 0.5) / 9)
    inner = (x > x.min()) & (x < x.max())
    assert np.abs(chain.operators.H.T @ resistance)[inner].max() < 1e-5


def test_a_lattice_has_the_jump_of_a_density():
    mesh = with_regions(fp.box(0, 1, cells=4))
    chain = lattice(Model(mesh, potential={"left": 0, "right": 2}), 10)
    assert chain.steady().mean(1.0 * (chain.positions[:, 0] < 0.5)) == pytest.approx(
        1 / (1 + np.exp(-2))
    )
    ring = with_regions(fp.box(0, 1, cells=4), periodic="x")
    chain = lattice(Model(ring, 3, potential={"left": 0, "right": 2}), 10)
    assert abs(chain.cycles().circulations[0]) == pytest.approx(1.5)


@BOTH
@pytest.mark.parametrize("dim", [1, 2])
def test_losses_converge_at_second_order(kind, dim):
    # p = exp(x/2) sin(k x), with j = 3 p at x = 1.
    k = brentq(lambda k: k / np.tan(k) + 2.5, 1.6, 3.1)
    walls = {"xmin": "absorbing", "xmax": {"reactivity": 3}}
    cells = np.array([10, 20])
    chains = [
        jump_model(kind, [0] * dim, [1] * dim, n, force=[1, 0][:dim], walls=walls, sink=0.5)
        for n in cells
    ]
    errors = [abs(slowest(chain) / (k**2 + 0.75) - 1) for chain in chains]
    assert rate(errors, 1 / cells) == pytest.approx(2, abs=0.2)
    assert errors[1] < 3e-3
    assert loss_rate(chains[0]) == pytest.approx(slowest(chains[0]))
    assert chains[0].labels[-1] == "outside"
    assert np.isnan(chains[0].positions[-1]).all()


@BOTH
@pytest.mark.parametrize("wall", ["absorbing", {"reactivity": 2}])
def test_a_round_wall_loses_through_its_true_area(kind, wall):
    k = jn_zeros(0, 1)[0]
    if wall != "absorbing":
        k = brentq(lambda k: k * j1(k) - 2 * j0(k), 0, k)
    model = Model(fp.disc(size=0.3 if kind == "lattice" else 0.06), walls={"wall": wall})
    chain = lattice(model, 56) if kind == "lattice" else to_jump(model, model.mesh)
    assert loss_rate(chain) == pytest.approx(k**2, 1e-2)


@BOTH
@pytest.mark.parametrize(
    ("upper", "physics", "reason"),
    [
        (1, {"force": ["sin(t)", 0]}, "depend on the time"),
        (np.inf, {"force": ["-x", "-y"]}, "finite sides"),
        (1, {"diffusion": [1, 0]}, "singular"),
        (1, {"source": 1, "sink": 1}, "source"),
        (1, {"walls": {"xmin": {"density": 1}}}, "source"),
        (1, {"sink": "x - 0.5"}, "negative"),
    ],
)
def test_what_no_chain_can_hold_is_refused(kind, upper, physics, reason):
    with pytest.raises(fp.InputError, match=reason):
        jump_model(kind, [0, 0], [upper, upper], 4, **physics)


def test_noise_that_vanishes_at_a_wall_needs_the_lattice():
    physics = {"force": "2*(1 - x)", "diffusion": "x", "convention": "ito"}
    assert slowest(jump_model("lattice", 0, 12, 600, **physics)) == pytest.approx(2, 1e-2)
    with pytest.raises(fp.InputError, match="use lattice"):
        jump_model("to_jump", 0, 12, 50, **physics)
