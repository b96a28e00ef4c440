"""Systems that change in time, against dense solutions and closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from matrices import Axis, galerkin
from scipy import linalg, sparse
from scipy.integrate import solve_ivp

from fpsusy.errors import InputError
from fpsusy.linalg.plan import Plan
from fpsusy.linalg.time.periodic import periodic_state
from fpsusy.linalg.time.radau import Stepper, rule
from fpsusy.linalg.time.shooting import Pieces
from fpsusy.linalg.time.steps import evolve, evolve_backward
from fpsusy.linalg.time.system import Frames, System
from fpsusy.linalg.time.waves import Waves

AXIS = Axis(6, 10, 6)
TRAP, MASS = galerkin([AXIS], [{(1,): -1}], [0.5])
PUSH = galerkin([AXIS], [{(0,): 1}], [0])[0]
POSITION = AXIS.value.T @ (AXIS.weights * AXIS.points)
START = linalg.solve(MASS.toarray(), AXIS.value.T @ (AXIS.weights * np.exp(-2 * AXIS.points**2)))
START /= (MASS @ START).sum()
OPENING = sparse.csr_array([[1.0, 0], [-1, 0]])


def with_one(drive):
    return lambda t: np.column_stack([np.ones_like(t), drive(t)])


def shaken(drive, slowness=1, **options):
    terms = [TRAP / slowness, PUSH / slowness]
    return System(MASS, terms, with_one(drive), conserving=True, **options)


def chain(size, seed):
    rates = np.random.default_rng(seed).random((size, size)) ** 4
    return sparse.csr_array(np.diag(rates.sum(axis=0)) - rates)


def identity(size):
    return sparse.csr_array(sparse.identity(size))


def exponential(K, time, M=MASS):
    return linalg.expm(-time * linalg.solve(M.toarray(), K.toarray()))


@pytest.mark.parametrize("stages", [2, 3, 4])
def test_a_step_has_twice_its_stages_less_one_as_its_order(stages):
    system = System(identity(1), [identity(1)], lambda t: 1 + np.sin(3 * t))

    def error(count):
        state = np.ones(1)
        for start, end in pairwise(np.linspace(0, 1, count + 1)):
            frames = Frames(system, rule(stages).times(start, end))
            state = Stepper(system).step(frames, end - start, np.tile(state, (stages + 1, 1)), 0)[
                -1
            ]
        return abs(state[0] - np.exp(-1 - (1 - np.cos(3)) / 3))

    assert np.log2(error(6) / error(12)) == pytest.approx(2 * stages - 1, abs=0.3)


@pytest.mark.parametrize(("size", "tolerance"), [(5, 1e-3), (5, 1e-9), (80, 1e-6)])
def test_an_open_system_agrees_with_a_dense_solution_within_its_bound(size, tolerance):
    def matrix(t):
        return first + np.sin(t**2) ** 2 * second

    def source(t):
        return np.cos(t + np.arange(size)) ** 2 / size

    first = chain(size, 0) + identity(size) / 2
    second = chain(size, 1)
    times = np.array([3, 0, 0.01, 1.234])
    start = np.eye(size)[0]
    found = evolve(System(identity(size), matrix, source=source), start, times, tolerance)
    exact = solve_ivp(
        lambda t, p: source(t) - first @ p - np.sin(t**2) ** 2 * (second @ p),
        (0, 3),
        start,
        "DOP853",
        dense_output=True,
        rtol=1e-13,
        atol=1e-15,
    ).sol(times)
    errors = np.abs(found.rows - exact.T).sum(axis=1) / exact.sum(axis=0)
    assert errors.max() <= found.error <= tolerance
    assert (errors <= np.abs(found.rows - found.rough).sum(axis=1) + 1e-12).all()


@pytest.mark.parametrize("iterative", [False, True])
def test_a_shaken_trap_conserves_probability_whatever_times_are_asked_for(iterative):
    system = shaken(np.cos, plan=Plan(iterative))
    times = np.linspace(0, 8, 1001)
    found = evolve(system, START, times, 1e-7)
    exact = (np.cos(times) + np.sin(times) - np.exp(-times)) / 2
    assert found.rows @ POSITION == pytest.approx(exact, abs=1e-7)
    assert found.rows @ system.masses == pytest.approx(1, abs=1e-14)
    few = evolve(system, START, times[[100, -1]], 1e-7)
    assert few.rows == pytest.approx(found.rows[[100, -1]], abs=1e-14)


def test_rates_twelve_decades_apart_take_few_steps():
    fast = sparse.csr_array(1e12 * np.array([[1.0, -1, 0], [-1, 1, 0], [0, 0, 0]]))
    slow = sparse.csr_array([[0.0, 0, 0], [0, 1, 0], [0, -1, 0]])
    system = System(identity(3), [fast, slow], with_one(lambda t: 1 + np.sin(t)), conserving=True)
    found = evolve(system, np.eye(3)[0], np.array([3.0]), 1e-6)
    assert 1 - found.rows[0, 2] == pytest.approx(np.exp(-(4 - np.cos(3)) / 2), abs=1e-6)
    assert found.steps < 100


@pytest.mark.parametrize(
    ("width", "shape", "end"),
    [(3e-3, "square", 8), (3e-3, "square", 2000), (3e-4, "bell", 8), (1e-8, "declared", 8)],
)
def test_a_short_pulse_is_not_stepped_over(width, shape, end):
    def pulse(t):
        if shape == "bell":
            return np.exp(-np.pi * ((t - 7.3) / width) ** 2) / width
        return (np.abs(t - 7.3) < width / 2) / width

    breaks = [7.3] if shape == "declared" else []
    system = System(identity(2), [OPENING], pulse, breaks=breaks)
    found = evolve(system, np.eye(2)[0], np.array([end]), 1e-8)
    assert found.rows[0, 0] == pytest.approx(np.exp(-1), rel=1e-7 + 1e-11 / width)
    assert found.steps < 100


def test_a_jump_in_a_function_is_found_and_the_backward_run_is_its_transpose():
    system = System(MASS, lambda t: TRAP + PUSH if t < 0.7 else TRAP - PUSH, conserving=True)
    expected = exponential(TRAP - PUSH, 1.3) @ exponential(TRAP + PUSH, 0.7) @ START
    forward = evolve(system, START, np.array([2.0]), 1e-7)
    assert system.norm(forward.rows - expected) <= forward.error <= 1e-7
    final = linalg.solve(MASS.toarray(), POSITION)
    backward = evolve_backward(system, final, 2.0, np.zeros(1), 1e-7)
    assert backward.rows[0] @ (MASS @ START) == pytest.approx(POSITION @ expected, abs=1e-8)


def test_a_coefficient_that_is_not_finite_is_refused_with_its_time():
    system = System(identity(2), [OPENING], lambda t: np.where(t < 1, 1, np.nan))
    with pytest.raises(InputError, match="t = 1"):
        evolve(system, np.eye(2)[0], np.array([2.0]), 1e-6)


@pytest.mark.parametrize("frequency", [1e-4, 1, 1e6])
def test_the_periodic_trap_lags_as_a_filter_from_slow_driving_to_fast(frequency):
    period = 2 * np.pi / frequency
    found = periodic_state(shaken(lambda t: np.cos(frequency * t)), period, 1e-8)
    times = period * np.array([0, 0.1, 0.77, 3.4])
    exact = (np.exp(1j * frequency * times) / (1 + 1j * frequency)).real
    assert isinstance(found.state, Waves) and found.error <= 1e-8
    assert found.state.at(times) @ POSITION == pytest.approx(exact, abs=1e-8)
    nodes, weights = found.state.quadrature()
    squares = weights @ (found.state.at(nodes) @ POSITION) ** 2
    assert squares == pytest.approx(0.5 / (1 + frequency**2), rel=1e-6)


@pytest.mark.parametrize("slowness", [1e-2, 1, 1e6])
def test_a_square_wave_gives_the_fixed_point_of_the_dense_map(slowness):
    system = shaken(lambda t: np.where(t % 2 < 0.7, 1, -0.5), slowness)
    found = periodic_state(system, 2.0, 1e-6)
    first = exponential(TRAP + PUSH, 0.7 / slowness)
    gap = exponential(TRAP - PUSH / 2, 1.3 / slowness) @ first - np.eye(system.size)
    start = linalg.solve(gap + np.outer(START, system.masses) / slowness, START / slowness)
    assert isinstance(found.state, Pieces)
    error = system.norm(found.state.at(np.array([0, 0.7])) - [start, first @ start])
    assert error <= found.error + 1e-9 and found.error <= 1e-6
    nodes, weights = found.state.quadrature()
    assert weights @ found.state.at(nodes) @ POSITION == pytest.approx(0.025, abs=1e-6)


@pytest.mark.parametrize("breaks", [[], [1.0]])
def test_an_open_periodic_system_agrees_with_a_late_evolution(breaks):
    terms = [chain(60, 0) + 3 * identity(60), chain(60, 1)]
    source = np.random.default_rng(2).random((2, 60))
    factors = with_one(lambda t: np.exp(2 * np.sin(np.pi * t)))
    system = System(identity(60), terms, factors, source, breaks)
    times = np.array([10, 10.6, 11.9])
    late = evolve(system, np.zeros(60), times, 1e-8).rows
    assert periodic_state(system, 2.0, 1e-8).state.at(times) == pytest.approx(late, rel=1e-7)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
def test_both_periodic_methods_agree_on_the_shares_of_two_deep_wells(tolerance):
    axis = Axis(2, 24, 6)
    wells, mass = galerkin([axis], [{(1,): 1, (3,): -1}], [0.02])
    terms = [wells, galerkin([axis], [{(0,): 1}], [0])[0]]
    factors = with_one(lambda t: 0.02 + 0.2 * np.sin(t))
    right = axis.value.T @ (axis.weights * (axis.points > 0))
    shares = []
    for breaks in ([], [1.0]):
        system = System(mass, terms, factors, breaks=breaks, conserving=True)
        found = periodic_state(system, 2 * np.pi, tolerance)
        shares.append(found.state.at(np.zeros(1))[0] @ right)
    assert shares[0] == pytest.approx(shares[1], abs=tolerance / 30)
