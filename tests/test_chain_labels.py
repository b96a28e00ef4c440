"""What carries labels is matched by them; and chains and their results are values."""

import copy
import multiprocessing
import operator
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from problems import random_chain

import fpsusy as fp

RING = np.roll(np.diag([1, 2, 4, 8.0]), 1, axis=1)  # a → b → c → d → a
STEADY = np.array([8, 4, 2, 1]) / 15


def twins():
    """One chain, with its states in two orders."""
    edges = "abcdbcdaac", "bcdaabcdca", np.arange(1.0, 11)
    return (fp.JumpProcess.from_edges(*edges, labels=order) for order in ("abcd", "cadb"))


def test_fields_of_another_chain_are_matched_by_label():
    one, two = twins()
    p = one.steady().density
    assert (p - two.steady().density).norm() < 1e-15
    assert two.evolve(p, [0]).mean("a") == pytest.approx([p["a"]])
    assert two.steady().mean(p) == pytest.approx(p.norm() ** 2)
    assert (p * {"b": 2}).values == pytest.approx([0, 2 * p["b"], 0, 0])
    with pytest.raises(fp.InputError, match="state 0"):
        p + fp.JumpProcess(RING, convention="rows").steady().density
    with pytest.raises(fp.InputError, match="3 states"):
        one.evolve(fp.ring([1], [0]).steady().density, [1])


@pytest.mark.parametrize(
    "make",
    [
        lambda chain: chain.steady().current,
        lambda chain: chain.diffusion,
        lambda chain: abs(chain.vector_potential),
        lambda chain: 2 * chain.diffusion * chain.vector_potential,
        lambda chain: chain.vector_potential**2 + 1,
        lambda chain: chain.vector_potential + {("c", "a"): 1},
    ],
)
def test_fields_on_links_change_sign_with_the_link_only_if_they_are_vectors(make):
    one, two = twins()
    assert (make(one) - make(two)).norm() < 1e-14
    assert make(one)["c", "a"] == pytest.approx(make(two)["c", "a"])


def test_a_weight_is_a_field_of_another_chain_or_a_mapping_from_pairs():
    one, two = twins()
    assert two.current_statistics(one.vector_potential).mean == pytest.approx(
        one.steady().entropy_production / 2
    )
    p = one.steady().density
    assert two.current_statistics({("a", "c"): 1}).mean == pytest.approx(9 * p["a"] - 10 * p["c"])
    with pytest.raises(fp.InputError, match="two values"):
        two.current_statistics({("a", "c"): 1, ("c", "a"): 1})


def test_a_float_is_a_state():
    chain = fp.JumpProcess(RING, convention="rows", labels=np.arange(4) * 0.1)
    steady = chain.steady()
    assert steady.mean(0.3) == steady.density[0.3] == pytest.approx(STEADY[3])
    assert steady.mean(0) == steady.mean(np.float32(0)) == pytest.approx(STEADY[0])
    assert steady.mean([0.1, 0.2]) == pytest.approx(STEADY[1:3].sum())
    assert chain.evolve(0.1, [0]).mean(0.1) == [1]
    with pytest.raises(fp.InputError, match="unknown state 0.15"):
        chain.evolve(0.15, [0])
    numbered = fp.JumpProcess(RING, convention="rows")
    assert numbered.evolve(2.0, [0]).mean(2) == [1]
    assert numbered.steady().mean(2.0) == pytest.approx(2)


def test_pandas_objects_are_matched_by_label():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(RING, list("abcd"), list("abcd"))
    for given in (table[list("dacb")], table.stack(), table.reset_index(drop=True)):
        p = fp.JumpProcess(given, convention="rows", labels="dcba").steady().density
        assert [p[label] for label in "abcd"] == pytest.approx(STEADY)
    chain = fp.JumpProcess(table, convention="rows")
    series = pandas.Series([3.0, 1], ["d", "b"])
    assert chain.evolve(series, [0]).densities[0].values == pytest.approx([0, 0.25, 0, 0.75])
    assert (series * chain.steady().density).values == pytest.approx(STEADY * [0, 1, 0, 3])
    assert chain.passage(series > 2).mean_time["b"] == pytest.approx(0.75)
    edges = pandas.DataFrame({"from": list("abcd"), "to": list("bcda"), "rate": [1, 2, 4, 8]})
    listed = fp.JumpProcess.from_edges(edges["from"], edges["to"], edges["rate"][::-1])
    assert listed.steady().density.values == pytest.approx(STEADY)
    with pytest.raises(fp.InputError, match="from_edges"):
        fp.JumpProcess(edges)
    with pytest.raises(fp.InputError, match="unknown state 0"):
        chain.steady().mean(pandas.Series([1.0, 2, 3, 4]))


def test_a_networkx_graph_is_a_chain():
    networkx = pytest.importorskip("networkx")
    directed = networkx.from_numpy_array(RING, create_using=networkx.MultiDiGraph)
    assert fp.JumpProcess(directed).steady().density.values == pytest.approx(STEADY)
    grid = fp.JumpProcess(networkx.grid_2d_graph(2, 3))
    assert grid.modes(2).energies[1] == pytest.approx(1)
    assert grid.steady().density[1, 2] == pytest.approx(1 / 6)
    directed.add_edge(0, 2, length=3)
    with pytest.raises(fp.InputError, match="from 0 to 2 has no attribute 'weight'"):
        fp.JumpProcess(directed)


@pytest.mark.parametrize("pair", [("Open", "open "), ("state 1", "state_1"), (0.3, 0.1 + 0.2)])
def test_labels_that_are_nearly_the_same_warn(pair):
    with pytest.warns(fp.AccuracyWarning, match="two states"):
        fp.JumpProcess.from_edges(pair, pair[::-1], [1, 2])


def test_the_rows_of_integer_arrays_are_labels():
    sources = np.array([[1, -5], [0, 7], [0, 2]])
    chain = fp.JumpProcess.from_edges(sources, np.roll(sources, 1, axis=0), [1, 1, 2])
    assert chain.labels == [(0, 2), (0, 7), (1, -5)]
    assert chain.steady().mean((0, 2)) == pytest.approx(0.2)


def test_rates_are_expressions_in_parameters_and_the_time():
    parameters = {"k": 2, "back": "k^2"}
    gate = fp.JumpProcess.from_edges("ab", "ba", ["k", "back"], parameters=parameters)
    parameters["k"] = 100
    assert gate.with_parameters(k=3).steady().mean("a") == pytest.approx(3 / 4)
    assert gate.steady().mean("a") == pytest.approx(2 / 3)
    driven = fp.JumpProcess.from_edges("a", "b", ["k*t"], parameters={"k": 1})
    assert driven.with_parameters(k=4).evolve("a", [1]).mean("a") == pytest.approx([np.exp(-2)])
    with pytest.raises(fp.InputError, match="unknown parameter 'K'"):
        gate.with_parameters(K=1)
    with pytest.raises(fp.InputError, match="from a to b is -1"):
        gate.with_parameters(k=-1)
    with pytest.raises(fp.InputError, match="from b to a.*unknown name"):
        fp.JumpProcess.from_edges("ab", "ba", [1, "q"])
    with pytest.raises(fp.InputError, match="no rate holds t"):
        fp.JumpProcess.from_edges("ab", "ba", [1, 2], period=1)


def readings(chain):
    """Each kind of result, with a way to read numbers from it."""
    first, second, third = chain.labels[:3]
    j = chain.steady().current
    return [
        (chain.steady(), lambda found: found.mean([second])),
        (chain.modes(3), lambda found: found.left[1].values),
        (chain.svd("J", 2), lambda found: found.vectors[1].values),
        (chain.helmholtz(j), lambda found: found.solenoidal.curl()),
        (chain.split_current(j), lambda found: found.density.values),
        (chain.evolve([first], [1]), lambda found: found.currents[0][second, first]),
        (chain.evolve_current(j, [1]), lambda found: found.currents[0].values),
        (chain.passage([first], [third]), lambda found: [found.decay_rate, found.reactive_rate]),
        (chain.current_statistics(j), lambda found: found.scgf(1)),
        (chain.cycles(), lambda found: [*found.currents, found.paths[0].index(first)]),
        (chain.cycles([chain.labels]), lambda found: found.currents),
    ]


@pytest.mark.parametrize(
    "labels",
    [
        np.array(list("abcd")),
        [np.int16(7), 2.5, "x", (np.int64(1), ("y", np.float32(0.1)))],
        np.linspace(0, 1, 4, dtype=np.float32),
        None,
    ],
)
def test_results_are_saved_pickled_and_copied(labels, tmp_path):
    chain = fp.JumpProcess(RING + 0.5 * RING.T, convention="rows", labels=labels)
    for result, read in readings(chain):
        expected = read(result)
        result.save(tmp_path / "result")
        pickled = pickle.loads(pickle.dumps(result))
        for other in (fp.load(tmp_path / "result"), pickled, copy.deepcopy(result)):
            assert read(other) == pytest.approx(expected, rel=1e-12)
    assert pickle.loads(pickle.dumps(chain)).labels == chain.labels


def test_nothing_given_or_handed_out_changes_a_later_answer():
    sources = np.arange(4)
    rates = np.array([1, 2, 4, 8.0])
    target = sources == 3
    labels = [0, 1, 2, 3]
    chain = fp.JumpProcess.from_edges(
        sources, (sources + 1) % 4, rates, labels=labels, parameters={"unused": 1}
    )
    passage = chain.passage(target)
    cycles = chain.cycles()
    matrices = chain.rates, chain.operators.H, chain.operators.J, cycles.matrix
    for array in (sources, rates, target, *(matrix.data for matrix in matrices)):
        array[:] = 0
    labels.reverse()
    chain.labels.reverse()
    for array in (chain.links, chain.scalar_potential.values, cycles.currents, cycles.circulations):
        with pytest.raises(ValueError, match="read-only"):
            array[:] = 0
    for same in (chain, chain.with_parameters(unused=2)):
        assert same.steady().density.values == pytest.approx(STEADY)
    assert passage.survival(2, [1]) == pytest.approx([np.exp(-4)])
    assert cycles.matrix @ cycles.currents == pytest.approx(chain.steady().current.values)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("kind", ["threads", "fork", "spawn"])
def test_chains_work_in_threads_and_workers(kind):
    if kind == "threads":
        pool = ThreadPoolExecutor(4)
    elif kind in multiprocessing.get_all_start_methods():
        pool = ProcessPoolExecutor(1, multiprocessing.get_context(kind))
    else:
        pytest.skip(f"there is no {kind} here")
    chain = random_chain(0, 40)
    chain.modes(2)
    with pool:
        found = list(pool.map(chain.passage, range(6)))
        cycles = pool.submit(operator.methodcaller("cycles"), chain).result()
    fresh = random_chain(0, 40)
    expected = [fresh.passage(state).decay_rate for state in range(6)]
    assert [passage.decay_rate for passage in found] == pytest.approx(expected, rel=1e-12)
    assert cycles.currents == pytest.approx(fresh.cycles().currents)
