"""Slow, plain implementations of the definitions, and data that tests share."""

import inspect
from collections import Counter
from functools import cache

import networkx as nx
import numpy as np

import nx_eep
from nx_eep._inputs.signals import read_signals
from nx_eep._runner import Runner
from nx_eep.blind.inquiry import Inquiry
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.recording import record_table

GRAPH_CLASSES = [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]


def neighbour_counts(G, partition):
    counts = {node: Counter() for node in G}
    for u, v, weight in G.edges(data="weight", default=1):
        counts[u][partition[v]] += weight
        if not G.is_directed() and u != v:
            counts[v][partition[u]] += weight
    return counts


def signatures(G, partition, external=True):
    return {
        node: (
            partition[node],
            frozenset(
                (k, c) for k, c in row.items() if c and not (external and k == partition[node])
            ),
        )
        for node, row in neighbour_counts(G, partition).items()
    }


def is_stable(G, partition, external=True):
    return len(set(signatures(G, partition, external).values())) == len(set(partition.values()))


def refine(G, partition, external=True):
    while not is_stable(G, partition, external):
        partition = numbered(signatures(G, partition, external))
    return numbered(partition)


def numbered(partition):
    numbers = {}
    return {node: numbers.setdefault(label, len(numbers)) for node, label in partition.items()}


def all_partitions(nodes):
    labellings = [[]]
    for _ in nodes:
        labellings = [[*row, k] for row in labellings for k in range(max(row, default=-1) + 2)]
    return [dict(zip(nodes, row, strict=True)) for row in labellings]


def random_graph(kind, n, edges, weights, rng):
    """With loops, and with parallel edges where the class allows them."""
    G = nx.empty_graph(n, kind)
    for u, v in rng.integers(n, size=(edges, 2)).tolist():
        G.add_edge(u, v, weight=weights[rng.integers(len(weights))])
    return G


def dense_laplacian(G):
    A = nx.to_numpy_array(G)
    np.fill_diagonal(A, 0)
    return np.diag(A.sum(axis=1)) - A


def block_model(sizes, chances, seed=0):
    """A stochastic block model that stays the same from one version of NetworkX to the next."""
    labels = np.repeat(np.arange(len(sizes)), sizes)
    draws = np.random.default_rng(seed).random((len(labels), len(labels)))
    G = nx.empty_graph(len(labels))
    G.add_edges_from(np.argwhere(np.triu(draws < np.array(chances)[labels][:, labels], 1)).tolist())
    nx.set_node_attributes(G, dict(enumerate(labels.tolist())), "block")
    return G


def blocks(G):
    return nx.get_node_attributes(G, "block")


def as_table(signals):
    return np.column_stack(list(signals.values()))


@cache
def clear_case():
    """A graph of three classes of 20, and a read-only table of 120 rows that shows them."""
    G = nx_eep.planted_eep_graph([20] * 3, 1, internal_degree=12, seed=0)
    table = as_table(nx_eep.low_pass_signals(G, 120, noise=0.01, seed=0))
    table.flags.writeable = False
    return nx.freeze(G), table


def class_table(n, m, r, noise=0.5, seed=0):
    """Each node is its class's signal plus white noise: quick to make at any size."""
    rng = np.random.default_rng(seed)
    labels = np.arange(n) % r
    table = rng.standard_normal((m, r))[:, labels] + noise * rng.standard_normal((m, n))
    return np.ascontiguousarray(table), dict(enumerate(labels.tolist()))


def with_gaps(table, share, seed=0):
    return np.where(np.random.default_rng(seed).random(table.shape) < share, np.nan, table)


def quasi_stable_colouring(adjacency, tolerance, cut=np.mean):
    """Kayali and Suciu's splitting, plainly: the widest spread, one class at a time."""
    n = adjacency.shape[0]
    labels, counts, spreads = np.zeros(n, int), np.zeros((n, n), "f4"), np.zeros((n, n), "f4")
    counts[:, 0], changed, r = adjacency.sum(axis=1), [0], 1
    while True:
        order = np.argsort(labels, kind="stable")
        starts = np.searchsorted(labels[order], np.arange(r))
        for k in changed:
            column = counts[order, k]
            spreads[:r, k] = np.maximum.reduceat(column, starts) - np.minimum.reduceat(
                column, starts
            )
            spreads[k, :r] = np.ptp(counts[labels == k, :r], axis=0)
        i, j = divmod(spreads[:r, :r].argmax(), r)
        if spreads[i, j] <= tolerance:
            return labels
        labels[(labels == i) & (counts[:, j] > cut(counts[labels == i, j]))] = r
        counts[:, r] = adjacency @ (labels == r)
        counts[:, i] -= counts[:, r]
        changed, r = [i, r], r + 1


def recording_of(table, dynamics=False):
    """What the models start from, without preprocessing."""
    return record_table(read_signals(table), True, None, Runner(), dynamics)


def inquiry_of(table, count=None, dynamics=False, entropy=0):
    return Inquiry(recording_of(table, dynamics), count, "auto", entropy)


def ask(model, table, count=None, dynamics=False):
    """The claim of one model."""
    return inquiry_of(table, count, dynamics).ask(model)


def covariance_of(table):
    """The covariance of a table about zero, as the models take it."""
    m, n = table.shape
    return Covariance.of(table / np.sqrt(m) if m < n else table.T @ table / m, m)


def plain_signature(name):
    if name == "EEPWarning":
        return f"{name}({nx_eep.EEPWarning.__base__.__name__})"
    item = nx_eep
    for part in name.split("."):
        item = getattr(item, part)
    signature = inspect.signature(item)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return name + str(inspect.Signature(parameters))
