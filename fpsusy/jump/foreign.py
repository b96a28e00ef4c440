"""Rates in the objects of pandas and networkx, which are read without importing either."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from .labels import Label, distinct, is_pandas, labelled, plain_list
from .network import Network

if TYPE_CHECKING:
    import networkx
    import pandas

RATE_NAMES = ("rate", "weight")  # of the attribute of a graph's edges, in order of preference


class EdgeList(NamedTuple):
    sources: list[Label]
    targets: list[Label]
    rates: list[float]
    labels: Sequence[Label] | None


def edge_list(given: object) -> EdgeList | None:
    """The edges of a graph, or of a mapping or Series from pairs of states to rates; else None."""
    if hasattr(given, "is_directed") and hasattr(given, "nodes"):
        return _graph_edges(given)
    if not (isinstance(given, Mapping) or (is_pandas(given) and given.ndim == 1)):
        return None
    pairs, rates = labelled(given) or ([], [])
    ends = [pair for pair in pairs if isinstance(pair, tuple) and len(pair) == 2]
    if len(ends) < len(pairs):
        raise InputError("a mapping or a Series of rates needs pairs (from, to) as its keys")
    return EdgeList([a for a, _ in ends], [b for _, b in ends], list(rates), None)


def _graph_edges(graph: "networkx.Graph") -> EdgeList:
    """An undirected edge runs both ways. If no edge has any attribute, each rate is 1."""
    edges = list(graph.edges(data=True))
    if not graph.is_directed():
        edges += [(b, a, data) for a, b, data in edges]
    attributes = {name for *_, data in edges for name in data}
    name = next((name for name in RATE_NAMES if name in attributes), RATE_NAMES[0])
    for a, b, data in edges:
        if attributes and name not in data:
            raise InputError(
                f"the graph's edge from {a!r} to {b!r} has no attribute {name!r}, which gives the "
                f"rate; its attributes are {list(data)}"
            )
    rates = [data.get(name, 1.0) for *_, data in edges]
    return EdgeList([e[0] for e in edges], [e[1] for e in edges], rates, plain_list(graph.nodes))


def frame_matrix(
    frame: "pandas.DataFrame", labels: Sequence[Label] | None
) -> tuple[Array, Sequence[Label]]:
    """The square matrix of a DataFrame with its rows and columns in one order, and their labels.

    An axis that is merely numbered from 0 takes the names of the other, or the `labels`. A state
    that one axis lacks has zeros there.
    """
    rows = distinct(frame.index)
    columns = distinct(frame.columns)
    if len(rows) == len(columns):
        for names in (rows, columns, labels or rows):
            if len(names) == len(rows):
                rows = _named(rows, names)
                columns = _named(columns, names)
    if labels is None:
        labels = columns if len(columns) > len(rows) else rows
    states = Network(labels, np.empty((0, 2), int))
    strangers = [label for label in (*rows, *columns) if label not in states]
    if strangers:
        raise InputError(
            f"the DataFrame's rows and columns must name the same states, but {strangers[0]!r} is "
            "not among them; for a list of edges, pass its three columns to from_edges"
        )
    values = frame.to_numpy()
    matrix = np.zeros((len(labels), len(labels)), values.dtype)
    matrix[np.ix_(states.numbers(rows), states.numbers(columns))] = values
    return matrix, labels


def _named(axis: Sequence[Label], names: Sequence[Label]) -> Sequence[Label]:
    numbers = range(len(axis))
    is_numbered = list(axis) == list(numbers)
    are_numbers = set(map(str, names)) == set(map(str, numbers))
    return names if is_numbered and not are_numbers else axis


def aligned(*columns: Any) -> list[Any]:
    """The columns of an edge list, with each Series as an array in the order of the first."""
    series = [column for column in columns if is_pandas(column)]
    if not series:
        return list(columns)
    index = series[0].index
    for column in series:
        is_shuffled = (
            index.is_unique and len(column) == len(index) and index.isin(column.index).all()
        )
        if not (column.index.equals(index) or is_shuffled):
            raise InputError(
                "sources, targets and rates are Series with different indexes; to match them by "
                "position, pass the .to_numpy() of each"
            )

    def in_order(column: "pandas.Series") -> Array:
        return (column if column.index.equals(index) else column.loc[index]).to_numpy()

    return [in_order(column) if is_pandas(column) else column for column in columns]
