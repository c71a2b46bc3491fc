"""Properties that hold whatever the graph or table."""

import pickle
import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import GRAPH_CLASSES, class_table, with_gaps

import nx_eep


@st.composite
def partitioned_graphs(draw):
    n = draw(st.integers(1, 7))
    node = st.integers(0, n - 1)
    G = nx.empty_graph(n, draw(st.sampled_from(GRAPH_CLASSES)))
    G.add_weighted_edges_from(draw(st.lists(st.tuples(node, node, st.integers(1, 3)), max_size=14)))
    return G, {v: draw(st.integers(0, 2)) for v in G}, draw(st.permutations(range(n)))


def summary(G, partition, name=lambda node: node):
    def cells(found):
        return frozenset(frozenset(map(name, cell)) for cell in nx_eep.partition_cells(found))

    return (
        nx_eep.is_external_equitable_partition(G, partition),
        nx_eep.is_equitable_partition(G, partition),
        pytest.approx(nx_eep.eep_error(G, partition)),
        {name(violation.node) for violation in nx_eep.eep_violations(G, partition)},
        cells(nx_eep.coarsest_equitable_partition(G)),
        cells(nx_eep.coarsest_external_equitable_partition(G, partition)),
        set(map(cells, nx_eep.all_external_equitable_partitions(G, num_classes=min(2, len(G))))),
    )


@given(partitioned_graphs(), st.sampled_from([1, 7, 2**70, 0.1, 1e-12, 1e160, 1e-160]))
def test_names_order_and_scale_of_a_graph_change_nothing(case, scale):
    G, partition, order = case
    other = type(G)()
    other.add_nodes_from(map(str, order))
    other.add_weighted_edges_from((str(u), str(v), w * scale) for u, v, w in G.edges(data="weight"))
    renamed = {str(node): label for node, label in partition.items()}
    before = pickle.dumps((dict(G.nodes), list(G.edges(data=True)), partition))
    expected, found = summary(G, partition), summary(other, renamed, int)
    assert (*found[:2], found[2].expected, *found[3:]) == expected
    assert np.allclose(
        nx_eep.quotient_laplacian(other, renamed).toarray() / float(scale),
        nx_eep.quotient_laplacian(G, partition).toarray(),
    )
    assert pickle.dumps((dict(G.nodes), list(G.edges(data=True)), partition)) == before


@given(
    st.permutations(range(30)),
    st.sampled_from([1e-160, 0.3, 1e160]),
    st.sampled_from([0, 0.1]),
    st.sampled_from(["auto", "kmeans", "ep4orth", "psnmf"]),
)
def test_names_order_and_scale_of_clear_signals_change_nothing(order, scale, gaps, method):
    table, truth = class_table(30, 80, 3)
    table = with_gaps(table, gaps)[:, order] * scale
    before = table.copy()
    found = nx_eep.blind_eep_extraction(table, 3, method=method, nodelist=order, seed=0)
    assert nx_eep.matched_accuracy(truth, found) == 1
    assert list(dict.fromkeys(found.values())) == [0, 1, 2]
    assert np.array_equal(table, before, equal_nan=True)


def seeded_results(make_seed):
    G = nx_eep.planted_eep_graph([8, 8], 1, internal_degree=5, seed=make_seed())
    signals = nx_eep.low_pass_signals(G, 20, noise=0.1, seed=make_seed())
    return (
        list(G.edges),
        signals[0].tolist(),
        nx_eep.BlindEEP(2, random_state=make_seed()).fit(signals).confidence_,
        nx_eep.eep_goodness_of_fit(signals, [range(8), range(8, 16)], seed=make_seed()),
        nx_eep.approximate_external_equitable_partition(G, 2, seed=make_seed()),
    )


@pytest.mark.filterwarnings("ignore:the signals show no class structure")
@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize(
    ("kind", "number"),
    [(int, 0), (np.int64, 2**32 - 1), (np.random.RandomState, 0), (np.random.default_rng, 0)],
)
def test_seeds_repeat_and_leave_the_global_state_alone(number, kind):
    def global_state():
        return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002

    before = global_state()
    assert seeded_results(lambda: kind(number)) == seeded_results(lambda: kind(number))
    assert global_state() == before
