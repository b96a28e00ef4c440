"""The data in the figures."""

from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from PIL import Image
from problems import TRAP, random_chain
from scipy.stats import chi2
from test_output import as_field

import fpsusy as fp
from fpsusy.fem.field import MeshField


@pytest.fixture(scope="module")
def trap():
    return fp.Diffusion(fp.ball(size=0.5), TRAP, order=4)


def painted(ax):
    """The coordinates and values of the pixels in the domain, and their colour scale."""
    image = ax.images[-1]
    values = np.ma.filled(image.get_array(), np.nan)
    left, right, bottom, top = image.get_extent()
    rows, columns = np.nonzero(np.isfinite(values))
    x = left + (columns + 0.5) * (right - left) / values.shape[1]
    y = bottom + (rows + 0.5) * (top - bottom) / values.shape[0]
    return x, y, values[rows, columns], image.norm


def lines(ax):
    return [np.vstack(c.get_segments()) for c in ax.collections if isinstance(c, LineCollection)]


def test_a_slice_has_the_density_the_true_outline_and_circles_for_streamlines(trap):
    settings = dict(matplotlib.rcParams)
    ax = Figure().add_subplot()
    assert fp.plot.steady(trap.steady(), plane="z = 0.6", ax=ax) is ax.figure
    x, y, values, _ = painted(ax)
    assert np.ptp(np.log(values) + 2 * (x**2 + y**2)) < 0.01
    assert len(values) / ax.images[0].get_array().size == pytest.approx(np.pi / 4, abs=2e-3)
    rim, streams = lines(ax)
    assert np.hypot(*rim.T) == pytest.approx(0.8, abs=2e-4)
    radii = np.hypot(*streams.T).reshape(-1, 2)  # of the ends of each step
    assert np.abs(np.diff(radii))[radii[:, 0] > 0.2].max() < 2e-3
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("$x$", "$y$", 1)
    assert dict(matplotlib.rcParams) == settings


def test_the_default_slice_shows_the_current_and_a_zero_current_is_zero():
    mesh = fp.box([-1] * 3, [1] * 3, cells=3)
    ax = fp.plot.steady(fp.Diffusion(mesh, [0, "-z", "y"], order=3)).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$y$", "$z$")
    ax = fp.plot.steady(fp.Diffusion(mesh, ["-x", "z", "y"], order=3)).axes[0]
    assert len(lines(ax)) == 1 and "= 0" in ax.get_title("right")


def test_a_hole_stays_empty():
    process = fp.Diffusion(fp.torus(2, 0.5), ["-y", "x", 0], order=2)
    ax = fp.plot.steady(process).axes[0]
    radii = np.hypot(*lines(ax)[0].T)
    assert [radii.min(), radii.max()] == pytest.approx([1.5, 2.5], abs=1e-3)
    pixel = 5 / len(ax.images[0].get_array())
    assert np.abs(np.hypot(*painted(ax)[:2]) - 2).max() < 0.5 + pixel / 2
    with pytest.raises(fp.InputError, match="misses the domain"):
        fp.plot.steady(process, plane="z = 1")


def test_marginals_of_a_uniform_ball():
    x, p = (
        fp.plot.marginals(fp.Diffusion(fp.ball(size=0.5), order=2).steady(), "y")
        .axes[0]
        .lines[0]
        .get_data()
    )
    assert p == pytest.approx(0.75 * (1 - x**2), abs=3e-3)


def test_a_marginal_has_no_steps_between_curved_cells():
    steady = fp.Diffusion(fp.cylinder(2, height=1, inner=1), order=2).steady()
    assert fp.plot.marginals(steady, "z").axes[0].lines[0].get_ydata() == pytest.approx(1, abs=3e-3)


def test_a_periodic_side_is_not_drawn_as_a_wall():
    strip = fp.box([0, 0], [2, 1], cells=3, periodic=["x"])
    (rim,) = lines(fp.plot.steady(fp.Diffusion(strip, order=2)).axes[0])
    assert np.abs(rim[:, 1] - 0.5) == pytest.approx(0.5)


def test_snapshots_of_a_period_are_evenly_spaced_and_on_one_scale():
    shaken = fp.Diffusion(fp.box(0, 1, cells=2), ["sin(2*pi*t/8)"], period=8, order=3)
    axes = fp.plot.snapshots(shaken.periodic_state(times=np.arange(16) / 2)).axes
    assert [ax.get_title("right") for ax in axes] == [f"$t$ = {t}" for t in range(8)]
    assert len({ax.get_ylim() for ax in axes}) == 1


def test_the_streamlines_of_a_cutaway_circle_the_axis(trap):
    figure = fp.plot.cutaway(trap.steady())
    segments = np.array(figure.axes[0].collections[-2]._segments3d)
    assert len(segments) > 500 and np.abs(np.diff(segments[..., 2])).max() < 1e-3


def test_the_spectrum_and_the_gallery_of_modes(trap):
    modes = trap.modes(4)
    assert (
        np.asarray(fp.plot.spectrum(modes).axes[0].collections[0].get_offsets()) @ [1, 1j]
        == modes.energies
    ).all()
    turning, still = (
        int(modes.energies.imag.argmax()),
        int(np.abs(modes.energies.imag[1:]).argmin()) + 1,
    )
    axes = fp.plot.modes(modes, [turning, still]).axes
    x, y, phase, _ = painted(axes[3])
    assert abs(np.nanmean(np.exp(1j * (phase - np.arctan2(y, x))))) > 0.99
    *_, values, norm = painted(axes[6])
    assert norm.vmin == -norm.vmax and values.min() < 0 < values.max()


def test_potentials_and_the_parts_of_a_split(trap):
    A, B, V = map(painted, fp.plot.potentials(trap).axes)
    assert A[2] == pytest.approx(2.5 * np.hypot(*A[:2]), abs=2.5 / 256)  # one step of the colours
    assert B[2] == pytest.approx(3, abs=0.03)
    assert V[2] == pytest.approx(6.25 * (V[0] ** 2 + V[1] ** 2) - 6, abs=12 / 256)
    parts = list(map(painted, fp.plot.helmholtz(trap.helmholtz(trap.vector_potential)).axes))
    assert len({norm.vmax for *_, norm in parts}) == 1
    assert [values.max() for _, _, values, _ in parts] == pytest.approx([2.5, 2, 1.5, 0], abs=0.03)


def test_time_in_one_dimension(tmp_path):
    evolution = fp.Diffusion(fp.box(0, np.pi)).evolve(
        "1 + cos(x)", times := np.array([1, 0.2, 0.5])
    )
    t, mean = fp.plot.relaxation(evolution, "cos(x)").axes[0].lines[0].get_data()
    assert mean == pytest.approx(np.exp(-t) / 2) and (t == np.sort(times)).all()
    x, p = fp.plot.snapshots(evolution).axes[2].lines[0].get_data()
    assert np.pi * p == pytest.approx(1 + np.cos(x) / np.e)
    fp.plot.animation(evolution, tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 3


def test_a_network_has_an_arrow_along_each_current():
    chain = random_chain(0, 5)
    ax, current = fp.plot.network(chain).axes[0], chain.steady().current.values
    places = np.asarray(ax.collections[1].get_offsets())
    arrows = [patch._posA_posB for patch in ax.patches if isinstance(patch, FancyArrowPatch)]
    drawn = {
        tuple(int(np.abs(places - end).sum(axis=1).argmin()) for end in arrow) for arrow in arrows
    }
    assert drawn == {
        tuple(link[:: int(np.sign(j))])
        for link, j in zip(chain.links.tolist(), current, strict=True)
    }
    assert len(fp.plot.cycles(chain).axes) == len(chain.cycles())


def test_a_large_chain_is_reduced_and_a_jump_model_is_drawn_in_space():
    lattice = fp.Diffusion(fp.box([-3, -3], [3, 3]), ["-x - y", "x - y"]).lattice(30)
    sites = fp.plot.steady(lattice).axes[0].collections[0]
    gaussian = np.exp(-(np.asarray(sites.get_offsets()) ** 2).sum(axis=1) / 2) / (2 * np.pi)
    assert np.asarray(sites.get_array()) == pytest.approx(gaussian, abs=3e-3)
    ax = fp.plot.network(fp.JumpProcess(lattice.rates, convention="rows")).axes[0]
    assert len(ax.collections[1].get_offsets()) == 32 and "32 of 900" in ax.texts[-1].get_text()


@pytest.fixture(scope="module")
def needle():
    """A Gaussian of width 0.05 about (1, -2), in cells that are fifty times as wide."""
    mesh = fp.box([-5, -5], [5, 5], cells=4)
    density = as_field(mesh, lambda x: needle_density(x[..., 0], x[..., 1]))

    def no_current(cells, xi):
        return 0 * mesh.geometry.position(cells, xi)

    return SimpleNamespace(density=density, current=MeshField(density.rule, no_current, True))


def needle_density(x, y):
    return np.exp(-200 * ((x - 1) ** 2 + (y + 2) ** 2))


def test_a_narrow_peak_is_framed_and_resolved(needle):
    ax = fp.plot.steady(needle).axes[0]
    assert ax.get_xlim() == pytest.approx((0.84, 1.16), abs=0.02)
    assert ax.get_ylim() == pytest.approx((-2.16, -1.84), abs=0.02)
    x, y, values, _ = painted(ax)
    assert np.abs(values - needle_density(x, y)).max() < 0.01
    assert fp.plot.steady(needle, limits="domain").axes[0].get_xlim() == (-5, 5)


def test_a_logarithmic_scale_is_true_in_the_tails(needle):
    x, y, values, norm = painted(fp.plot.steady(needle, log=True, vmin=1e-9).axes[0])
    seen = values > norm.vmin
    assert np.ptp(x[seen]) == pytest.approx(2 * np.sqrt(np.log(1e9) / 200), rel=0.02)
    assert np.abs(np.log(values / needle_density(x, y))[seen]).max() < 0.25


def test_the_authors_options(needle):
    options = {"cmap": "magma", "vmin": 0.1, "vmax": 2, "label": r"$\rho_0$"}
    ax = fp.plot.field(needle.density, limits=[(0.5, 1), (-2.5, -1.5)], **options).axes[0]
    image = ax.images[0]
    assert (image.get_cmap().name, image.get_clim()) == ("magma", (0.1, 2))
    assert (ax.get_xlim(), ax.get_ylim()) == ((0.5, 1), (-2.5, -1.5))
    assert ax.child_axes[0].get_ylabel() == r"$\rho_0$"
    fp.plot.field(needle.density, label="$x_{$").canvas.draw()  # no formula, so it stays text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cmap": "virdis"}, "nearest is 'viridis'"),
        ({"vmin": 2, "vmax": 1}, "below vmax"),
        ({"vmin": 0, "log": True}, "positive"),
        ({"limits": (0, 1)}, "each of 2 axes"),
        ({"limits": [(6, 7), (0, 1)]}, "miss the domain"),
        ({"ax": "left"}, "matplotlib axes"),
    ],
)
def test_a_bad_option_is_named(needle, options, message):
    with pytest.raises(fp.InputError, match=message):
        fp.plot.steady(needle, **options)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_colour_bar_stays_out_of_the_next_panel(needle, layout):
    figure = Figure((7, 3), layout=layout)
    FigureCanvasAgg(figure)
    left, right = figure.subplots(1, 2)
    fp.plot.steady(needle, ax=left)
    right.set_ylabel("y")
    figure.canvas.draw()
    assert left.get_tightbbox().x1 <= right.get_tightbbox().x0


def test_several_panels_go_into_the_authors_axes(trap):
    figure = Figure()
    axes = figure.subplots(2, 3)
    assert fp.plot.potentials(trap, axes=axes[1]) is figure
    assert [len(ax.images) for ax in axes.flat] == [0, 0, 0, 1, 1, 1]
    with pytest.raises(fp.InputError, match="needs 3 matplotlib axes"):
        fp.plot.potentials(trap, axes=axes[0, :2])


def test_a_potential_that_does_not_exist_is_left_out():
    one_way = fp.JumpProcess.from_edges("abc", "bca", [1, 2, 4])
    (ax,) = fp.plot.potentials(one_way).axes
    assert ax.child_axes[0].get_ylabel() == "$V$"


def test_a_compact_density_gets_its_isosurface_and_its_marginal():
    mesh = fp.box([-9] * 3, [9] * 3, cells=3)
    steady = fp.Diffusion(mesh, potential="(x^2 + y^2 + z^2)/2", order=3).steady()
    ax = fp.plot.cutaway(steady).axes[0]
    radius = np.sqrt(chi2.ppf(0.95, 3))
    assert np.abs([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()]) == pytest.approx(radius, rel=0.03)
    x, p = fp.plot.marginals(steady, "x").axes[0].lines[0].get_data()
    assert p / p.max() == pytest.approx(np.exp(-(x**2) / 2), abs=0.01)


@pytest.mark.parametrize(
    ("times", "scale"),
    [
        (np.linspace(0.01, 10, 1000), "linear"),
        (np.logspace(-5, 5, 11), "log"),
        (np.append(0, np.logspace(-5, 5, 11)), "symlog"),
    ],
)
def test_decades_of_time_get_a_logarithmic_axis(times, scale):
    for draw in (fp.plot.survival, fp.plot.arrivals, fp.plot.correlation):
        ax = draw(times, np.exp(-times)).axes[0]
        low, high = ax.get_xlim()
        assert ax.get_xscale() == scale and low <= times.min() and high >= times.max()


def test_a_long_name_leaves_the_plot_its_size():
    figure = fp.plot.relaxation(random_chain(0).evolve(0, [1, 2]), {"a long name " * 40: 1})
    figure.canvas.draw()
    ax = figure.axes[0]
    assert ax.get_legend().get_window_extent().width < ax.bbox.width > figure.bbox.width / 2


def test_a_sweep_leaves_out_and_marks_its_failures():
    ax = fp.plot.sweep({"$a$": [3, 1, 2]}, {"rate": [9, 1, 7]}, [False, False, True]).axes[0]
    curve, crosses = ax.lines
    np.testing.assert_array_equal(curve.get_data(), [[1, 2, 3], [1, np.nan, 9]])
    assert list(crosses.get_xdata()) == [2] and ax.get_xlabel() == r"\$a\$"
    a, b = np.meshgrid([1, 2, 3], [1e-3, 1e-1, 10], indexing="ij")
    for parameters in ({"a": a, "b": b}, {"a": a[:, 0], "b": b[0]}):
        ax = fp.plot.sweep(parameters, {"sum": a + b}).axes[0]
        assert np.array_equal(ax.collections[0].get_array().reshape(3, 3), (a + b).T)
        assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")


@pytest.mark.parametrize("dim", [1, 2])
def test_the_outside_of_an_open_jump_model_is_not_drawn(dim):
    model = fp.Diffusion(fp.box([0] * dim, [1] * dim), sink=1).lattice(5)
    ax = fp.plot.field(model.evolve(0, [0.1]).densities[0]).axes[0]
    drawn = ax.lines[0].get_xdata() if dim == 1 else ax.collections[0].get_offsets()
    assert len(drawn) == 5**dim and np.isfinite(drawn).all()
