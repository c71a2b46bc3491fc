import networkx as nx
import numpy as np
import pytest
from reference import GRAPH_CLASSES, blocks, random_graph

import nx_eep
from nx_eep import approximate_external_equitable_partition as approximate
from nx_eep._inputs.graphs import read_graph
from nx_eep._search.dispersion import DispersionEnergy

PLANTED = {
    "sparse": ([105] * 3, 1, 6),
    "tripartite": ([105] * 3, 20, 1),
    "core": ([42, 336], [[0, 16], [2, 0]], [20, 3]),
    "inside the bulk": ([40] * 3, 3, 6),
}


@pytest.mark.parametrize("kind", GRAPH_CLASSES)
def test_every_move_is_scored_as_eep_error_would(kind):
    G = random_graph(kind, 12, 50, [1, 2.0, -0.5], np.random.default_rng(0))
    labels = np.arange(12) % 4
    state = DispersionEnergy(read_graph(G, "weight").adjacency, 4)(labels)
    for node, target in np.ndindex(12, 4):
        error = nx_eep.eep_error(G, dict(enumerate(labels)) | {node: target})
        assert state.energy + state.changes[node, target] == pytest.approx(error**2)


@pytest.mark.parametrize("name", PLANTED)
def test_finds_a_planted_eep_and_survives_rewiring(name):
    sizes, external, internal = PLANTED[name]
    G = nx_eep.planted_eep_graph(sizes, external, internal_degree=internal, seed=1)
    assert approximate(G, len(sizes), seed=0) == blocks(G)
    rng, edges = np.random.default_rng(0), list(G.edges)
    for index in rng.choice(len(edges), len(edges) // 50, replace=False):
        G.remove_edge(*edges[index])
        G.add_edge(*rng.choice(len(G), 2, replace=False).tolist())
    assert nx_eep.matched_accuracy(blocks(G), approximate(G, len(sizes), seed=0)) >= 0.98


@pytest.mark.parametrize("G", [nx.karate_club_graph(), nx.les_miserables_graph()])
def test_beats_louvain_without_collapsing(G):
    communities = nx.community.louvain_communities(G, seed=0)
    found = approximate(G, len(communities), seed=0)
    assert nx_eep.eep_error(G, found) < nx_eep.eep_error(G, communities)
    assert np.bincount(list(found.values())).min() >= len(G) / len(communities) / 3


def test_min_size_is_kept_even_against_an_exact_eep():
    G = nx.star_graph(11)
    assert sorted(map(len, nx_eep.partition_cells(approximate(G, 2, min_size=6, seed=0)))) == [6, 6]


def test_stray_nodes_do_not_become_classes_but_a_hub_does():
    G = nx.gnp_random_graph(60, 0.2, seed=0)
    G.add_nodes_from(["isolated", "alone"])
    assert min(map(len, nx_eep.partition_cells(approximate(G, 3, seed=0)))) >= 7
    assert approximate(nx.star_graph(30), 2, seed=0) == {v: min(v, 1) for v in range(31)}


@pytest.mark.parametrize("seed", [0, 6])
def test_finds_a_chain_of_classes_whose_eigenvalues_lie_all_over_the_spectrum(seed):
    chain = np.eye(5, k=1, dtype=int) + np.eye(5, k=-1, dtype=int)
    G = nx_eep.planted_eep_graph([12] * 5, chain, internal_degree=[6, 1, 6, 1, 2], seed=seed)
    assert nx_eep.is_external_equitable_partition(G, approximate(G, 5, seed=0))
