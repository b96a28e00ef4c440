"""The model alone: conventions, walls, singular noise, and that it is a value."""

import copy
import pickle

import numpy as np
import pytest
from numpy import inf, pi

import fpsusy as fp
from fpsusy.functions.grid import Grid
from fpsusy.model.model import Model
from fpsusy.values import archive

SQUARE = fp.box([1, 1], [2, 2], cells=3)
LINE = fp.box(0, 1, cells=8)
POINTS = np.random.default_rng(0).uniform(1, 2, (7, 2))
X, Y = POINTS.T


def columns(*entries):
    return np.stack(np.broadcast_arrays(*entries), axis=-1)


def test_the_drifts_of_a_full_tensor():
    """D is the square of σ = [[2 + x, y], [y, 3 + x y]]."""
    mixed = "y*(5 + x + x*y)"
    tensor = [["(2+x)^2 + y^2", mixed], [mixed, "y^2 + (3+x*y)^2"]]
    div_D = columns(2 * (2 + X) + 5 + X + 2 * X * Y, Y * (1 + Y) + 2 * Y + 2 * X * (3 + X * Y))
    sigma_div_sigma = columns(2 * (2 + X) + Y * X, 2 * Y + (3 + X * Y) * X)  # div σ = (2, x)
    for convention, drift in [("fick", 0), ("ito", div_D), ("stratonovich", sigma_div_sigma)]:
        model = Model(SQUARE, ["y", 1], tensor, None, convention)
        assert model.force(POINTS) == pytest.approx(columns(Y, 1) - drift, rel=1e-12)


@pytest.mark.parametrize(
    "sigma", [[["x*y", "y", 1], ["x^2", 0, "y"]], lambda x, y: [[x * y, y, 1], [x**2, 0, y]]]
)
def test_the_drifts_of_a_noise_with_three_sources(sigma):
    mixed = (X**3 * Y + Y) / 2
    D = columns(columns((X**2 * Y**2 + Y**2 + 1) / 2, mixed), columns(mixed, (X**4 + Y**2) / 2))
    div_D = columns(X * Y**2 + (X**3 + 1) / 2, 3 * X**2 * Y / 2 + Y)
    to_ito = columns(X * Y**2 + X**3, 2 * X**2 * Y + Y) / 2  # σ_jk ∂_j σ_ik / 2
    for convention, force in [
        (None, -div_D),
        ("Stratonovich", to_ito - div_D),
        ("fick", 0 * div_D),
    ]:
        model = Model(SQUARE, convention=convention, noise=sigma)
        assert model.diffusion(POINTS) == pytest.approx(D, rel=1e-12)
        assert model.force(POINTS) == pytest.approx(force, rel=1e-9)


@pytest.mark.parametrize("convention", ["ito", "stratonovich"])
@pytest.mark.parametrize(
    ("sigma", "D"), [("x*y", "(x*y)^2/2"), (["y*x", "y"], ["(x*y)^2/2", "y^2/2"])]
)
def test_a_scalar_or_diagonal_noise_is_its_diffusion(sigma, D, convention):
    one = Model(SQUARE, None, None, None, convention, noise=sigma)
    other = Model(SQUARE, None, D, None, convention)
    assert one.force(POINTS) == pytest.approx(other.force(POINTS), rel=1e-12)


def test_a_model_of_data_is_saved_and_pickled(tmp_path):
    x = np.linspace(1, 2, 7)
    parameters = {"k": 2, "h": "k/4", "U": Grid([x, x], np.outer(x, x))}
    walls = {"xmin": "absorbing", "XMAX": {"reactivity": "h", "influx": "1 + cos(t)"}}
    model = Model(
        SQUARE, ["-k*x", "sin(t)"], "h", "U", None, parameters, walls=walls, period="2*pi"
    )
    archive.write(tmp_path / "model", model)
    for twin in (archive.read(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert twin.is_data and twin.fingerprint() == model.fingerprint()
        other = twin.with_parameters({"k": 8}).at_time(pi / 2).on(SQUARE.refined())
        assert other.force(POINTS) == pytest.approx(columns(-8 * X - Y, 1 - X))
        assert other.walls["xmax"].reactivity(POINTS) == pytest.approx(2)
        assert other.fingerprint() != model.fingerprint()
    with pytest.raises(fp.InputError, match="unknown parameter 'kk'"):
        model.with_parameters({"kk": 1})


def test_later_changes_of_the_input_do_not_reach_a_model():
    force = ["x", np.array(2.0)]
    parameters = {"k": 1}
    model = Model(SQUARE, force, "k", parameters=parameters)
    force[1][...] = 5
    force[0] = "y"
    parameters["k"] = 3
    for twin in (copy.deepcopy(model), model.on(SQUARE.refined())):
        assert twin.affinity(POINTS) == pytest.approx(columns(X, 2))


def test_a_change_in_a_python_function_is_noticed():
    stiffness = [1.0]
    model = Model(LINE, lambda x: -stiffness[0] * x)
    assert not model.is_data and model.is_unchanged()
    stiffness[0] += 1e-9
    assert not model.is_unchanged()
    stiffness.clear()
    assert not model.is_unchanged()


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({"walls": {"xmin": "reflecting", "xmax": {"reactivity": 0}}, "sink": 0}, (0, 0, 0)),
        ({"walls": {"xmin": "absorbing"}}, (1, 0, 1)),
        ({"walls": {"xmin": {"density": 2}}}, (1, 1, 1)),
        ({"walls": {"xmin": {"influx": 2}}}, (1, 1, 0)),
        ({"sink": "-x"}, (1, 0, 1)),
        ({"source": 1}, (1, 1, 0)),
    ],
)
def test_losses_and_supplies(options, flags):
    model = Model(LINE, "x", **options)
    assert (model.is_open, model.has_supply, model.has_loss) == flags
    assert model.is_equilibrium


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"walls": {"xmx": "absorbing"}}, "nearest is 'xmax'"),
        ({"walls": {"xmax": "sticky"}}, "sticky"),
        ({"walls": {"xmax": {"reactivty": 1}}}, "nearest is 'reactivity'"),
        ({"walls": {"xmax": {"reactivity": "0.5 - x"}}}, r"negative, but at \(1\)"),
        ({"walls": {"xmax": {"density": 1, "influx": 1}}}, "two conditions"),
        ({"walls": {"xmax": "absorbing", "XMAX": {"influx": 1}}}, "two conditions"),
        ({"diffusion": 1, "noise": 1}, "not both"),
        ({"diffusion": 0}, "positive"),
        ({"diffusion": "x - 0.01"}, r"positive, but at \("),
        ({"force": "1/(x - 0.5)"}, r"not finite at \(0.5\)"),
        ({"potential": "x > 0.3"}, "jumps near"),
        ({"force": "cos(t)", "period": 6}, "period 6"),
        ({"force": "T*x"}, "unknown name 'T'"),
        ({"source": 1}, "no loss"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(fp.InputError, match=message):
        Model(LINE, **options).require_loss()


@pytest.mark.parametrize(
    "tensor", [[[1, 2], [2, 1]], [[0, 1], [1, 1]], [[0, 0], [0, -1]], [[1e-8, 1e-3], [1e-3, 1]]]
)
def test_an_indefinite_tensor_is_refused(tensor):
    with pytest.raises(fp.InputError, match="positive definite"):
        Model(SQUARE, None, tensor)


@pytest.mark.parametrize(
    ("mesh", "options"),
    [
        (SQUARE, {"diffusion": [0, 1]}),
        (SQUARE, {"noise": [["x"], ["y"]]}),
        (SQUARE, {"diffusion": ["(x - y - 0.123)^2", 1]}),
        (LINE, {"noise": "x - 0.321"}),
        (LINE, {"diffusion": "x*(1-x)*abs(x - 0.77)"}),
    ],
)
def test_a_singular_diffusion_has_no_vector_potential(mesh, options):
    model = Model(mesh, **options)
    assert not (model.has_affinity or model.is_equilibrium or model.is_curl_free)
    with pytest.raises(fp.InputError, match="does not exist"):
        model.affinity(model.probes(3))


UNIT = fp.box([0, 0], [1, 1], cells=3)


@pytest.mark.parametrize(
    ("mesh", "options", "walls", "is_equilibrium"),
    [
        (LINE, {"force": "2 - x", "diffusion": "x", "convention": "ito"}, {"xmin"}, True),
        (LINE, {"diffusion": "sin(pi*x)"}, {"xmin", "xmax"}, True),
        (LINE, {"noise": "sqrt(x*(1-x))"}, {"xmin", "xmax"}, True),
        (LINE, {"force": "2/x"}, {"xmin"}, True),
        (LINE, {"potential": lambda x: -2 * np.log(1 - x)}, {"xmax"}, True),
        (LINE, {"force": "x*(1-x)", "diffusion": "1e-4 + x^8"}, set(), True),
        (fp.box(0, inf), {"noise": "x/2", "convention": "stratonovich"}, {"xmin"}, True),
        (UNIT, {"force": ["1-x", "2-y"], "diffusion": ["x", "y"]}, {"xmin", "ymin"}, True),
        (UNIT, {"force": ["1-x*y", "2-y"], "diffusion": ["x", "y"]}, {"xmin", "ymin"}, False),
        (UNIT, {"force": ["y", 1], "diffusion": ["y", 1]}, set(), True),
        (UNIT, {"force": ["2/x + y", "x"]}, {"xmin"}, True),
        (fp.ball(), {"diffusion": "1 - x^2 - y^2 - z^2", "convention": "ito"}, {"wall"}, True),
    ],
)
def test_singular_walls(mesh, options, walls, is_equilibrium):
    model = Model(mesh, **options)
    model.require_well_posed()
    assert model.has_affinity and set(model.singular_walls) == walls
    assert model.is_equilibrium == is_equilibrium


def test_a_drift_into_a_wall_without_noise_is_refused():
    def inertial(mesh, **options):
        Model(mesh, ["y", "-sin(x) - y"], [0, 1], **options).require_well_posed()

    strip = fp.box([-1, -inf], [1, inf])
    inertial(fp.box([-inf, -3], [inf, 3]))
    inertial(fp.box([0, -3], [2 * pi, 3], periodic="x"))
    inertial(strip, walls={"xmin": "absorbing", "xmax": "absorbing"})
    Model(strip, ["-x", "-y"], [0, 1]).require_well_posed()
    with pytest.raises(fp.InputError, match="drift runs into the wall 'xmin'"):
        inertial(strip, walls={"xmax": "absorbing"})


def test_isotropy_is_read_from_how_the_tensor_is_written():
    layer = "where(1.5 < y < 1.50001, 0.1, 1)"
    for tensor in ([2, 2], [layer, layer], [[layer, 0], [0, layer]], [["k", 0], [0, 2]]):
        assert Model(SQUARE, None, tensor, parameters={"k": 2}).is_isotropic
    for tensor in ([1, 2], [1, layer], lambda y: [1, np.where(abs(y - 1.5) < 1e-6, 0.1, 1)]):
        assert not Model(SQUARE, None, tensor).is_isotropic


def test_a_drive_has_values_only_at_a_time():
    model = Model(LINE, "cos(t) - x", "2 + sin(t)", period=6.28319)
    assert model.depends_on_time and not model.is_equilibrium and model.has_affinity
    with pytest.raises(fp.InputError, match="time"):
        model.force(np.array([[0.5]]))
    now = model.at_time(pi / 2)
    assert now.is_uniform and now.is_equilibrium and not now.depends_on_time
    assert now.affinity(np.array([[0.6]])) == pytest.approx(-0.2)
    assert not Model(LINE, "t - x", parameters={"t": 2}).depends_on_time
