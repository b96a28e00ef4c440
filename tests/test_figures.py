"""The data in the figures."""

import matplotlib
import numpy as np
import pytest
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from PIL import Image
from problems import TRAP, random_chain

import fpsusy as fp


@pytest.fixture(scope="module")
def trap():
    return fp.Diffusion(fp.ball(size=0.5), TRAP, order=4)


def painted(ax):
    (mesh,) = (c for c in ax.collections if isinstance(c, TriMesh))
    return mesh._triangulation.x, mesh._triangulation.y, np.asarray(mesh.get_array()), mesh.norm


def lines(ax):
    return [np.vstack(c.get_segments()) for c in ax.collections if isinstance(c, LineCollection)]


def test_a_slice_has_the_density_the_true_outline_and_circles_for_streamlines(trap):
    settings = dict(matplotlib.rcParams)
    ax = Figure().add_subplot()
    assert fp.plot.steady(trap.steady(), plane="z = 0.6", ax=ax) is ax.figure
    x, y, values, _ = painted(ax)
    assert np.ptp(np.log(values) + 2 * (x**2 + y**2)) < 0.01
    rim, streams = lines(ax)
    assert np.hypot(*rim.T) == pytest.approx(0.8, abs=2e-4)
    steps = np.diff(streams, axis=0)
    near = (np.hypot(*steps.T) < 0.05) & (np.hypot(*streams[1:].T) > 0.2)
    assert np.abs(np.diff(np.hypot(*streams.T))[near]).max() < 2e-3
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
    x, y, *_ = painted(fp.plot.steady(process).axes[0])
    assert [np.hypot(x, y).min(), np.hypot(x, y).max()] == pytest.approx([1.5, 2.5], abs=1e-3)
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
    assert A[2] == pytest.approx(2.5 * np.hypot(*A[:2]), abs=5e-3) and B[2] == pytest.approx(
        3, abs=0.03
    )
    assert V[2] == pytest.approx(6.25 * (V[0] ** 2 + V[1] ** 2) - 6, abs=0.03)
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
