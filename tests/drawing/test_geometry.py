"""What a reader needs of a picture, measured on the drawn artists."""

import io
from itertools import combinations

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from matplotlib.colors import to_hex

import nx_eep


def places(ax, nodes):
    return dict(zip(nodes, np.asarray(ax.collections[0].get_offsets()), strict=True))


def crossings(G, pos):
    def side(a, b, c):
        return np.linalg.det([pos[b] - pos[a], pos[c] - pos[a]])

    pairs = ((*one, *other) for one, other in combinations(nx.Graph(G).edges, 2))
    return sum(
        side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0
        for a, b, c, d in pairs
        if len({a, b, c, d}) == 4
    )


def exact_quotient(G, **options):
    return nx_eep.quotient_graph(G, nx_eep.coarsest_equitable_partition(G, **options))


def texts(ax):
    return [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("seed", range(6))
def test_a_random_quotient_is_tidy(seed):
    G = nx.barabasi_albert_graph(12 + 3 * seed, 1 + seed % 2, seed=seed)
    Q = exact_quotient(nx.relabel_nodes(G, "site {}".format))
    ax = nx_eep.draw_quotient(Q)
    ax.figure.canvas.draw()
    assert len(ax.patches) == Q.number_of_edges() / 2
    peer = nx.kamada_kawai_layout(nx.Graph(Q), weight=None)
    assert crossings(Q, places(ax, Q)) <= crossings(Q, peer)
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_grid_looks_like_a_grid():
    G = nx.grid_2d_graph(7, 7)
    ax = nx_eep.draw_partition(G, nx_eep.coarsest_equitable_partition(G))
    pos = places(ax, G)
    steps = np.sort(np.abs([pos[u] - pos[v] for u, v in G.edges]), axis=1)
    assert np.all(steps[:, 0] < 0.1 * steps[:, 1])


def test_a_lattice_is_not_folded():
    G = nx.hexagonal_lattice_graph(5, 6)
    assert crossings(G, places(nx_eep.draw_signal(G, G.degree), G)) == 0


def test_an_arc_bends_around_a_class_in_its_way():
    ax = nx_eep.draw_quotient(nx.DiGraph([(0, 2), (1, 0)]), pos=[(0, 0), (1, 0), (2, 0)])
    ax.figure.canvas.draw()
    start, control, stop = ax.transData.transform(ax.patches[0].get_path().vertices[:3])
    middle = (start + 2 * control + stop) / 4
    radius = np.sqrt(ax.collections[0].get_sizes().max()) / 2 * ax.figure.dpi / 72
    assert np.linalg.norm(middle - ax.transData.transform((1, 0))) > radius


def test_communities_stand_where_their_classes_do_whatever_the_run():
    G = nx.planted_partition_graph(9, 10, 0.8, 0.02, seed=0)
    Q = nx_eep.quotient_graph(G, "block")
    nodes = np.array(list(places(nx_eep.draw_partition(G, "block"), G).values()))
    classes = list(places(nx_eep.draw_quotient(Q), Q).values())
    assert np.allclose(nodes.reshape(9, 10, 2).mean(axis=1), classes)
    assert np.array_equal(nodes, list(nx_eep.partition_layout(G, "block").values()))


def test_each_count_stands_at_its_own_end():
    Q = exact_quotient(nx.balanced_tree(3, 4))
    ax = nx_eep.draw_quotient(Q, pos=[(k, 0) for k in range(5)])
    numbers = [(t.get_position()[0], t.get_text()) for t in ax.texts if t.get_text() in "13"]
    assert [text for _, text in sorted(numbers)] == ["3", "1"] * 4


def test_the_quotient_of_a_directed_graph_keeps_its_arcs_apart():
    G = nx.path_graph(12)
    assert len(nx_eep.draw_quotient(exact_quotient(G)).patches) == 5
    assert len(nx_eep.draw_quotient(exact_quotient(G.to_directed())).patches) == 10


@pytest.mark.parametrize("seed", range(3))
def test_pruning_keeps_pairs_and_ties_together(seed):
    G = nx.random_partition_graph([4, 6, 8, 12] * 3, 0.8, 0.1, seed=seed)
    Q = nx_eep.quotient_graph(G, "block")
    counts = nx.to_numpy_array(Q)
    strengths = np.maximum(counts, counts.T)
    least = np.sort(strengths, axis=None)[-len(nx_eep.draw_quotient(Q, arrows=True).patches)]
    assert len(nx_eep.draw_quotient(Q).patches) == np.sum(strengths >= least) / 2
    assert strengths[counts > 0].min() < least <= strengths.max(axis=1).min()


def test_classes_say_who_is_in_them():
    G = nx.Graph([("hub", "a"), ("hub", "b"), ("hub", "far"), *(("far", k) for k in range(9))])
    assert {"hub", "far", "class 1\n{a, b}", "class 3\nn=9"} <= set(
        texts(nx_eep.draw_quotient(exact_quotient(G)))
    )


@pytest.mark.parametrize("form", ["graphml", "gexf", "gml"])
def test_members_survive_a_file(form):
    Q = exact_quotient(nx.star_graph(["<hub> & \x01", "é", (1, 2)]))
    file = io.BytesIO()
    getattr(nx, f"write_{form}")(Q, file)
    file.seek(0)
    back = getattr(nx, f"read_{form}")(file)
    assert [names for _, names in back.nodes(data="members")] == ["<hub> & \\x01", "é, (1, 2)"]


def test_edges_show_their_weight_sign_and_doubt():
    G = nx.Graph(resolved=False)
    G.add_edge(0, 1, weight=1, probability=0.6)
    G.add_edge(1, 2, weight=3, probability=1.0, sign=-1)
    ax = nx_eep.draw_signal(G, [0, 1, 2])
    lines = ax.collections[1]
    assert lines.get_linewidths()[1] > 2 * lines.get_linewidths()[0]
    assert [dashes is None for _, dashes in lines.get_linestyles()] == [False, True]
    assert [np.ptp(colour[:3]) > 0.5 for colour in lines.get_colors()] == [False, True]
    assert "in doubt" in texts(ax)[-1]


def test_weights_that_are_no_numbers_do_not_stop_a_picture():
    G = nx.connected_caveman_graph(3, 4)
    nx.set_edge_attributes(G, "heavy", "weight")
    assert len(places(nx_eep.draw_partition(G, {v: v // 4 for v in G}), G)) == 12


def test_networkx_gets_our_colours_and_we_its_layouts():
    G = nx.karate_club_graph()
    classes = nx_eep.coarsest_equitable_partition(G, weight=None)
    discs = nx_eep.draw_partition(G, classes, pos=nx.circular_layout).collections[0]
    assert np.allclose(discs.get_offsets(), list(nx.circular_layout(G).values()))
    colours = nx_eep.partition_colors(G, classes)
    assert list(map(to_hex, discs.get_facecolors())) == [colours[v] for v in G]


@pytest.mark.parametrize("second", [(0, 0), (np.nan, 0), None])
def test_a_position_that_cannot_be_drawn_is_named(second):
    pos = {0: (0, 0), 2: (1, 1)} | ({1: second} if second else {})
    with pytest.raises(nx.NetworkXError, match=r"position.* 1\b|1 have the same position"):
        nx_eep.draw_quotient(nx_eep.quotient_graph(nx_eep.teng_li_graph(), "block"), pos=pos)


def test_a_very_long_name_leaves_the_nodes_their_room():
    G = nx.cycle_graph(["x" * 500, *"abcde"])
    ax = nx_eep.draw_signal(G, G.degree, ax=plt.subplots(layout="constrained")[1])
    ax.figure.canvas.draw()
    pixels = ax.transData.transform(ax.collections[0].get_offsets())
    assert np.ptp(pixels[:, 0]) > 0.35 * ax.figure.bbox.width
