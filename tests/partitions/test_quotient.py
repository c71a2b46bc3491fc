import json

import networkx as nx
import numpy as np
import pytest
from reference import GRAPH_CLASSES, blocks, dense_laplacian, random_graph
from scipy import sparse
from scipy.linalg import expm

import nx_eep


def test_figure_one():
    G = nx_eep.teng_li_graph()
    quotient = nx_eep.quotient_laplacian(G, "block", strict=True)
    assert isinstance(quotient, sparse.csr_array)
    assert quotient.toarray().tolist() == [[3, -3, 0], [-2, 4, -2], [0, -1, 1]]
    H = nx_eep.indicator_matrix(G, "block").toarray()
    assert np.allclose(expm(-0.3 * dense_laplacian(G)) @ H, H @ expm(-0.3 * quotient.toarray()))


def test_a_loop_cancels():
    G = nx.Graph([(0, 1), (1, 1)])
    assert nx_eep.quotient_laplacian(G, [{0}, {1}]).toarray().tolist() == [[1, -1], [-1, 1]]


@pytest.mark.parametrize("kind", GRAPH_CLASSES)
@pytest.mark.parametrize("weights", [[1, 3], [0.1, -2.0]])
def test_any_partition_gets_its_mean_counts(kind, weights):
    G = random_graph(kind, 10, 40, weights, np.random.default_rng(0))
    partition = {v: v % 3 for v in G}
    H = np.eye(3)[list(partition.values())]
    expected = np.linalg.pinv(H) @ dense_laplacian(G) @ H
    assert np.allclose(nx_eep.quotient_laplacian(G, partition).toarray(), expected)
    Q = nx_eep.quotient_graph(G, partition)
    assert np.allclose(dense_laplacian(Q), expected)
    assert Q.graph == {"is_eep": False} | ({"direction": "out"} if G.is_directed() else {})
    for function in nx_eep.quotient_graph, nx_eep.quotient_laplacian:
        with pytest.raises(nx.NetworkXError, match="not an external equitable partition: node"):
            function(G, partition, strict=True)


def test_multigraph_has_one_arc_per_neighbour():
    Q = nx_eep.quotient_graph(nx_eep.teng_li_graph(), "block", multigraph=True)
    assert [Q.number_of_edges(*arc) for arc in [(0, 1), (1, 0), (1, 2), (2, 1)]] == [3, 2, 2, 1]
    with pytest.raises(nx.NetworkXError, match="multigraph=False"):
        nx_eep.quotient_graph(nx.path_graph(3), [{0}, {1, 2}], multigraph=True)


def test_indicator_matrices_round_trip():
    G = nx_eep.teng_li_graph()
    normalized = nx_eep.indicator_matrix(G, "block", normalized=True)
    assert np.allclose((normalized.T @ normalized).toarray(), np.eye(3))
    for H in normalized, normalized.toarray():
        assert nx_eep.partition_from_indicator(H, G) == blocks(G)


@pytest.mark.parametrize("row", [[0, 0], [1, 1], [np.nan, 0]])
def test_a_faulty_indicator_row_is_named(row):
    with pytest.raises(nx.NetworkXError, match="node 'b'"):
        nx_eep.partition_from_indicator([[1, 0], row], "ab")


def _through_json(G, path):
    path.write_text(json.dumps(nx.node_link_data(G, edges="edges")))
    return nx.node_link_graph(json.loads(path.read_text()), edges="edges")


def _through(write, read):
    return lambda G, path: (write(G, path), read(path))[1]


@pytest.mark.parametrize(
    "round_trip",
    [
        _through(nx.write_graphml, nx.read_graphml),
        _through(nx.write_gexf, nx.read_gexf),
        _through(nx.write_gml, nx.read_gml),
        _through_json,
    ],
    ids=["graphml", "gexf", "gml", "json"],
)
def test_results_survive_every_file_format(round_trip, tmp_path):
    G = nx_eep.hierarchical_eep_graph(np.int64(48), [2, 2], [1, 2], internal_degree=9, seed=0)
    signals = nx_eep.low_pass_signals(G, 300, noise=0.01, seed=0)
    nx.set_node_attributes(G, nx_eep.blind_eep_extraction(signals, 4, seed=0), "eep")
    graphs = [
        G,
        nx_eep.quotient_graph(G, "block"),
        nx_eep.quotient_graph(G, "block", multigraph=True),
        nx_eep.quotient_graph(G, dict(zip(G, np.arange(48) % 5, strict=True))),
        nx_eep.estimate_quotient_graph(signals, blocks(G)),
        nx_eep.estimate_quotient_graph(signals, blocks(G), noise=0.9),
    ]

    def arcs(graph):
        return sorted(
            (str(u), str(v), str(float(w))) for u, v, w in graph.edges(data="weight", default=1)
        )

    for graph in graphs:
        back = nx.relabel_nodes(round_trip(graph, tmp_path / "file"), int)
        assert arcs(back) == arcs(graph)
        assert all(data.items() <= back.nodes[v].items() for v, data in graph.nodes(data=True))
