"""Transverse blocks, against published sizes, the definition, and the algebra's commutant."""

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import block_diag, null_space
from simulated import pecora_graph

import nx_eep
from nx_eep.synchrony import blocks as module


def sizes_of(blocks):
    return sorted(len(block.classes) for block in blocks)


def full_basis(G, blocks):
    rows = {node: i for i, node in enumerate(G)}
    parts = [np.zeros((len(G), len(block.classes))) for block in blocks]
    for part, block in zip(parts, blocks, strict=True):
        part[[rows[node] for node in block.nodes]] = block.basis
    return np.hstack(parts)


def can_be_split(matrices, classes):
    """By Schur's lemma, only if a symmetric matrix beside the identity commutes with them all."""
    d = len(classes)
    eye = np.eye(d)
    every = [*matrices, *(m.T for m in matrices), np.diag(np.array(classes, dtype=float))]
    conditions = [np.kron(m, eye) - np.kron(eye, m.T) for m in every]
    transposing = np.eye(d * d).reshape(d, d, -1).transpose(1, 0, 2).reshape(d * d, -1)
    stacked = np.vstack([*conditions, np.eye(d * d) - transposing])
    return np.count_nonzero(np.linalg.svd(stacked, compute_uv=False) < 1e-8) > 1


def check(G, partition, blocks, matrices):
    T = full_basis(G, blocks)
    labels = np.array([partition[node] for node in G])
    classes = np.concatenate([block.classes for block in blocks])
    assert np.allclose(T.T @ T, np.eye(len(G) - len(set(labels))))
    assert np.allclose(T.sum(axis=0), 0)
    assert not T[labels[:, None] != classes].any()
    own = [b.matrix if isinstance(b.matrix, dict) else {None: b.matrix} for b in blocks]
    for kind, matrix in matrices.items():
        assert np.allclose(T.T @ matrix @ T, block_diag(*(each[kind] for each in own)))
    for block, each in zip(blocks, own, strict=True):
        assert not can_be_split(list(each.values()), block.classes)


def lifted(seed, directed):
    """A random covering of a small graph, with copies that fold it: it has many symmetries."""
    rng = np.random.default_rng(seed)
    copies = int(rng.integers(2, 7))
    G = nx.empty_graph(4 * copies, nx.MultiDiGraph if directed else nx.MultiGraph)
    for _ in range(rng.integers(2, 7)):
        a, b = rng.integers(4, size=2)
        shift = np.roll(range(copies), rng.integers(copies))
        images = shift if seed % 2 else rng.permutation(copies)
        data = {"weight": int(rng.integers(1, 4)), "kind": "xy"[rng.integers(2)]}
        if a != b or seed % 2:
            ends = zip(a * copies + np.arange(copies), b * copies + images, strict=True)
            G.add_edges_from([(int(u), int(v)) for u, v in ends], **data)
    return G, {node: node // copies for node in G}


@pytest.mark.parametrize(
    ("G", "sizes"),
    [
        (pecora_graph(), [1, 1, 1, 1, 2]),
        (nx.grid_2d_graph(6, 6), [3, 3, 6, 9, 9]),
        (nx.balanced_tree(3, 3), [1] * 18 + [2] * 6 + [3] * 2),
        (nx.petersen_graph(), [1] * 9),
        (nx.cycle_graph(5, nx.DiGraph), [2, 2]),
    ],
)
@pytest.mark.parametrize("coupling", ["laplacian", "adjacency"])
def test_the_published_sizes(G, sizes, coupling):
    partition = nx_eep.coarsest_equitable_partition(G)
    blocks = nx_eep.transverse_blocks(G, partition, coupling=coupling)
    matrix = nx.laplacian_matrix(G) if coupling == "laplacian" else nx.adjacency_matrix(G)
    assert sizes_of(blocks) == sizes
    check(G, partition, blocks, {None: matrix.toarray()})


def test_pecoras_two_intertwined_clusters():
    G = pecora_graph()
    blocks = nx_eep.transverse_blocks(G, nx_eep.coarsest_equitable_partition(G))
    assert [sorted(b.nodes) for b in blocks if len(b.classes) == 2] == [[1, 5, 8, 10]]


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("directed", [False, True])
def test_blocks_are_exact_and_finest_with_weights_types_and_loops(seed, directed):
    G, partition = lifted(seed, directed)
    adjacency = nx.to_numpy_array(G)
    check(
        G,
        partition,
        nx_eep.transverse_blocks(G, partition, coupling="adjacency"),
        {None: adjacency},
    )
    laplacians = {}
    for kind in {kind for *_, kind in G.edges(data="kind")}:
        layer = nx.create_empty_copy(G)
        layer.add_edges_from(edge for edge in G.edges(data=True) if edge[2]["kind"] == kind)
        laplacians[kind] = nx.laplacian_matrix(layer).toarray()
    check(G, partition, nx_eep.transverse_blocks(G, partition, edge_type="kind"), laplacians)


def test_an_eep_that_is_not_equitable_serves_only_the_laplacian():
    G = nx_eep.teng_li_graph()
    partition = nx.get_node_attributes(G, "block")
    blocks = nx_eep.transverse_blocks(G, "block")
    check(G, partition, blocks, {None: nx.laplacian_matrix(G).toarray()})
    values = np.concatenate([np.linalg.eigvalsh(block.matrix) for block in blocks])
    assert np.sort(values) == pytest.approx(nx_eep.transverse_eigenvalues(G, "block"))
    with pytest.raises(nx.NetworkXError, match="not an equitable partition"):
        nx_eep.transverse_blocks(G, "block", coupling="adjacency")
    with pytest.raises(nx.NetworkXError, match="not an external equitable partition"):
        nx_eep.transverse_blocks(G, partition | {11: 0})


def test_in_edges_are_those_of_the_reversed_graph():
    G = nx.balanced_tree(2, 3, nx.DiGraph)
    depth = nx.shortest_path_length(G, 0)
    blocks = nx_eep.transverse_blocks(G, depth, direction="in")
    check(G, depth, blocks, {None: nx.laplacian_matrix(G.reverse()).toarray()})


def test_a_slight_difference_in_weights_ties_two_classes():
    G = nx.complete_bipartite_graph(2, 2)
    halves = [{0, 1}, {2, 3}]
    nx.set_edge_attributes(G, 0.1, "weight")
    assert sizes_of(nx_eep.transverse_blocks(G, halves)) == [1, 1]
    G[0][2]["weight"] = G[1][3]["weight"] = 0.1001
    assert sizes_of(nx_eep.transverse_blocks(G, halves)) == [2]


def test_the_result_repeats_and_names_the_users_nodes_and_classes():
    G = nx.relabel_nodes(nx.balanced_tree(3, 2), str)
    partition = {v: f"depth {d}" for v, d in nx.shortest_path_length(G, "0").items()}
    first, second = (nx_eep.transverse_blocks(G, partition) for _ in range(2))
    assert np.array_equal(full_basis(G, first), full_basis(G, second))
    assert first[0].classes == ["depth 1", "depth 2"]
    assert nx_eep.transverse_blocks(G, {v: v for v in G}) == []


def test_many_twins_need_nothing_square_and_a_large_block_is_refused(monkeypatch):
    monkeypatch.setattr(module, "_LARGEST_BLOCK", 50)
    blocks = nx_eep.transverse_blocks(nx.star_graph(5000), {v: min(v, 1) for v in range(5001)})
    assert len(blocks) == 4999
    assert sum(block.basis.size for block in blocks) < 15 * 5000
    G = nx.path_graph(120)
    with pytest.raises(nx.NetworkXError, match="a block of size 60"):
        nx_eep.transverse_blocks(G, nx_eep.coarsest_equitable_partition(G))


def test_a_long_chain_is_one_block_and_its_copies_are_told_apart():
    G = nx.Graph([(("hub", 0), (arm, 1)) for arm in range(4)])
    G.add_edges_from(((arm, k), (arm, k + 1)) for arm in range(4) for k in range(1, 80))
    partition = {node: node[1] for node in G}
    blocks = nx_eep.transverse_blocks(G, partition)
    T = full_basis(G, blocks)
    assert sizes_of(blocks) == [80] * 3
    assert np.allclose(T.T @ nx.laplacian_matrix(G) @ T, block_diag(*(b.matrix for b in blocks)))
    assert null_space(T).size == 0


@pytest.mark.parametrize("heavy", [10, 1e5, 1e8])
def test_heavy_edges_in_one_class_do_not_change_which_are_tied(heavy):
    G = nx.cycle_graph(8)
    G.add_edges_from([(0, 4), (2, 6)], weight=heavy)
    blocks = nx_eep.transverse_blocks(G, {v: v % 2 for v in G})
    assert sorted(block.classes for block in blocks) == [[0], [0, 1], [0, 1], [1]]
