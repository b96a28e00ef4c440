"""Processes and results are values: they can be stored, copied and shared."""

import copy
import io
import json
import multiprocessing
import pickle
import sys
import zipfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import fpsusy as fp

SAMPLES = Path(__file__).parent / "samples"
POINT = [0.4, -0.3]


def gyrator(**accuracy):
    mesh = fp.box([-7, -7], [7, 7])
    return fp.Diffusion(mesh, ["-k*x - 2*y", "-k*y + 2*x"], parameters={"k": 1}, **accuracy)


def stored(result, folder):
    result.save(folder / "result.fpsusy")
    return fp.load(folder / "result.fpsusy")


COPIES = {
    "pickle": lambda value, _: pickle.loads(pickle.dumps(value)),
    "deepcopy": lambda value, _: copy.deepcopy(value),
    "save": stored,
}
# Each question, and a few numbers of its result.
QUESTIONS = {
    "steady": (
        lambda p: p.steady(),
        lambda r: [r.mean("x^2"), r.entropy_production, r.density(POINT), *r.current(POINT)],
    ),
    "modes": (lambda p: p.modes(3), lambda r: [*r.energies, r.right[1](POINT), r.left[1](POINT)]),
    "svd": (lambda p: p.svd("J", 2), lambda r: [*r.values, *r.vectors[1](POINT)]),
    "helmholtz": (
        lambda p: p.helmholtz(["y", "x*y"]),
        lambda r: [r.curl.norm(), *r.gradient(POINT)],
    ),
    "split": (lambda p: p.split_current(["y", 1]), lambda r: [r.physical.norm()]),
    "evolve": (
        lambda p: p.evolve("2 + x", [0.1, 1]),
        lambda r: [*r.mean("x"), r.checks["mass_error"]],
    ),
    "partner": (lambda p: p.evolve_current(["y", 0], [0.1]), lambda r: r.currents[0](POINT)),
    "passage": (
        lambda p: p.passage("x > 0.8", "xmin"),
        lambda r: [r.probability(POINT), r.decay_rate, *r.survival(POINT, [0.3]), r.error_estimate],
    ),
    "statistics": (
        lambda p: p.current_statistics(["-y", "x"]),
        lambda r: [r.variance, r.scgf(0.1)],
    ),
}


@pytest.mark.parametrize("accuracy", [{}, {"order": 1}, {"order": 3}], ids=str)
@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.filterwarnings("ignore::fpsusy.AccuracyWarning")  # order 1 is poor, in each copy alike
def test_a_copy_of_a_result_gives_the_same_numbers(question, accuracy, tmp_path):
    ask, read = QUESTIONS[question]
    result = ask(fp.Diffusion(fp.box([-1, -1], [1, 1], cells=4), ["-x - y", "x"], **accuracy))
    numbers = read(result)
    for make in COPIES.values():
        assert read(make(result, tmp_path)) == pytest.approx(numbers, rel=1e-9, abs=1e-13)


def test_a_field_pickles_with_its_arithmetic_and_its_check():
    steady = gyrator(tol=1e-6).steady()
    velocity = pickle.loads(pickle.dumps((2 * steady.current / steady.density).real))
    assert velocity([1, 0.5]) == pytest.approx([-2, 4], rel=1e-6)


def test_a_loaded_result_solves_again_if_its_process_was_data(tmp_path):
    process = fp.Diffusion(fp.box(0, 1), 200, tol=1e-6)
    survival = stored(process.passage("xmax"), tmp_path).survival([0.2], [0.004])
    assert survival == pytest.approx(0.47776749752221, rel=1e-6)  # the inverse Gaussian law


def test_a_result_outlives_its_functions_and_warns_only_if_it_needs_them(tmp_path):
    process = fp.Diffusion(fp.box([-2, -2], [2, 2]), lambda x, y: (-x - y, x - y**3), tol=1e-9)
    rough = fp.Diffusion(process.mesh, lambda x, y: (-x - y, x - y**3), tol=1e-3).steady()
    loaded = stored(rough, tmp_path)
    assert loaded.mean("x^2") == pytest.approx(rough.mean("x^2"), rel=1e-12)
    with pytest.warns(fp.AccuracyWarning, match="cannot be solved again"):
        loaded.current.div().grad()([1.9, 1.9])
    with pytest.raises((pickle.PicklingError, AttributeError)):
        pickle.dumps(process)


def test_a_result_does_not_follow_a_loop_variable_but_its_process_does():
    stiffness = [1]
    process = fp.Diffusion(fp.box(-7, 7), lambda x: -stiffness[0] * x, tol=1e-6)
    first = process.steady()
    stiffness[0] = 4
    assert first.density(1.5) == pytest.approx(np.exp(-1.125) / np.sqrt(2 * np.pi), rel=1e-6)
    assert first.current(1.5) == 0
    assert process.steady().mean("x^2") == pytest.approx(1 / 4, rel=1e-6)


def test_an_answer_does_not_depend_on_earlier_questions():
    fresh, used = gyrator(tol=1e-4), gyrator(tol=1e-4)
    used.modes(6)
    used.steady().density([3, 3])
    used.evolve([1, 0], [0.5])
    for ask, read in (QUESTIONS["steady"], QUESTIONS["modes"]):
        assert read(ask(used)) == pytest.approx(read(ask(fresh)), rel=1e-12)
    assert (used.order, used.unknowns) == (fresh.order, fresh.unknowns)


def test_other_parameters_give_another_process_and_leave_the_first():
    parameters = {"k": 1, "stiffness": "2*k"}
    process = fp.Diffusion(fp.box(-7, 7), "-stiffness*x", parameters=parameters, tol=1e-6)
    assert process.with_parameters(k=2).steady().mean("x^2") == pytest.approx(1 / 4, rel=1e-6)
    assert process.steady().mean("x^2") == pytest.approx(1 / 2, rel=1e-6)
    with pytest.raises(fp.InputError, match="nearest is 'stiffness'"):
        process.with_parameters(stifness=3)


@pytest.mark.parametrize("order", [1, 3])
def test_the_operators_are_copies(order):
    process = fp.Diffusion(fp.box([0, 0], [1, 1], cells=3), ["y", "-x"], order=order)
    before = process.modes(3).energies
    operators = process.operators
    for matrix in (
        operators.H,
        operators.mass,
        operators.W,
        operators.I.tocsr(),
        operators.J.tocsr(),
    ):
        matrix.data[:] = 0
        matrix.indices[:] = 0
    assert process.modes(3).energies == pytest.approx(before, rel=1e-12)
    with pytest.raises(ValueError, match="read-only"):
        process.steady().density.values[0] = 1
    with pytest.raises(AttributeError):
        process.steady().density = None


def slowest_rate(process, count=2):
    return process.modes(count).energies[1].real


def test_threads_share_a_process():
    process = gyrator(tol=1e-4)
    with ThreadPoolExecutor(4) as pool:
        rates = list(pool.map(slowest_rate, [process] * 4, [2, 5, 3, 2]))
    assert rates == pytest.approx([1] * 4, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_a_worker_solves_after_its_parent_has(method):
    process = gyrator(tol=1e-4)
    slowest_rate(process)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        modes = pool.submit(process.with_parameters(k=2).modes, 2).result(timeout=100)
    assert modes.energies[1].real == pytest.approx(2, rel=1e-4)


def test_the_samples_of_format_1_open_whole():
    steady = fp.load(SAMPLES / "steady-1.fpsusy")  # D = 1/2 and F = 3 on [0, 1]
    assert steady.density(0.5) == pytest.approx(6 * np.exp(3) / np.expm1(6), rel=1e-6)
    assert steady.mean("x") == pytest.approx(1 / -np.expm1(-6) - 1 / 6, rel=1e-6)
    passage = fp.load(SAMPLES / "passage-1.fpsusy")  # from a disc, at order 3
    assert passage.mean_time([0, 0]) == pytest.approx(1 / 4, rel=1e-3)
    assert passage.error_estimate < 1e-2
    modes = fp.load(SAMPLES / "modes-1.fpsusy")  # a to b at the rate 2, and back at 3
    assert modes.energies == pytest.approx([0, 5])
    assert modes.right[0]["a"] == pytest.approx(0.6)
    assert fp.plot.steady(steady).axes


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return target


def test_a_foreign_damaged_or_newer_file_is_refused(tmp_path):
    good = SAMPLES / "steady-1.fpsusy"
    bad = tmp_path / "bad.fpsusy"

    def newer(name, data):
        return json.dumps(json.loads(data) | {"format": 99}) if name.endswith("json") else data

    with pytest.raises(fp.InputError, match="format 99.*upgrade"):
        fp.load(rewritten(good, bad, newer))
    with pytest.raises(fp.InputError, match="cannot read"):
        fp.load(tmp_path / "missing")
    np.savez(tmp_path / "other.npz", x=[1])
    bad.write_text("title = 'a problem file'")
    for path in (tmp_path / "other.npz", bad):
        with pytest.raises(fp.InputError, match="not a result"):
            fp.load(path)
    data = good.read_bytes()
    last_array = data.rindex(b"\x93NUMPY") + 130
    flipped = data[:last_array] + bytes([data[last_array] ^ 1]) + data[last_array + 1 :]
    for damaged in (data[: len(data) // 2], flipped):
        bad.write_bytes(damaged)
        with pytest.raises(fp.InputError, match="damaged"):
            fp.load(bad)


def test_loading_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    stream = io.BytesIO()
    np.save(stream, np.array([Trap()]), allow_pickle=True)
    changes = (
        lambda name, data: stream.getvalue() if name.endswith("npy") else data,
        lambda name, data: data.replace(b'"tag": "mesh"', b'"tag": "antigravity.fly"'),
    )
    for change in changes:
        with pytest.raises(fp.InputError, match="damaged"):
            fp.load(rewritten(SAMPLES / "steady-1.fpsusy", tmp_path / "bad.fpsusy", change))
    assert not (tmp_path / "sprung").exists() and "antigravity" not in sys.modules


def test_a_result_shows_as_a_table_with_its_bounds():
    html = fp.Diffusion(fp.box(0, 1), tol=1e-6).modes(2)._repr_html_()
    assert "<td>energies[1]</td><td>9.8696" in html and "relative error" in html
