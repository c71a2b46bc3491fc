import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.text import Text
from reference import blocks

import nx_eep


def ring_of_classes(r):
    ring = np.roll(np.eye(r, dtype=int), 1, axis=1)
    return nx_eep.planted_eep_graph([6] * r, ring | ring.T, seed=0)


@pytest.mark.parametrize("r", [1, 2, 3, 30])
def test_a_class_has_one_colour_of_its_own_in_both_pictures(r):
    G = ring_of_classes(r)
    graph = nx_eep.draw_partition(G, "block")
    quotient = nx_eep.draw_quotient(nx_eep.quotient_graph(G, "block"))
    assert graph.figure is not quotient.figure
    colours = quotient.collections[0].get_facecolors()
    assert len(np.unique(colours, axis=0)) == r
    assert np.array_equal(graph.collections[0].get_facecolors(), colours[list(blocks(G).values())])


@pytest.mark.parametrize("r", [2, 3, 30])
def test_layout_groups_each_class(r):
    G = ring_of_classes(r)
    points = np.array(list(nx_eep.partition_layout(G, "block").values()))
    centres = points.reshape(r, 6, 2).mean(axis=1)
    nearest = np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1)
    assert nearest.tolist() == list(blocks(G).values())


@pytest.mark.parametrize("multigraph", [False, True])
def test_quotient_shows_sizes_and_weights_apart(multigraph):
    ax = nx_eep.draw_quotient(
        nx_eep.quotient_graph(nx_eep.teng_li_graph(), "block", multigraph=multigraph)
    )
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == [
        "class 2\nn=6",
        "class 1\n{3, 4, 5}",
        "class 0\n{1, 2}",
        "3",
        "2",
        "2",
        "1",
    ]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    discs = ax.collections[0]
    centres = ax.transData.transform(discs.get_offsets())
    radii = np.sqrt(discs.get_sizes()) / 2 * ax.figure.dpi / 72
    for arrow in ax.patches:
        outline = ax.transData.transform(arrow.get_path().vertices[:-1])
        assert (np.linalg.norm(outline[:, None] - centres, axis=2) > 0.97 * radii).all()


def test_unresolved_arcs_are_dashed_question_marks():
    Q = nx.DiGraph([(0, 1, {"weight": 2}), (1, 0, {"weight": np.nan, "resolved": False})])
    ax = nx_eep.draw_quotient(Q)
    assert [text.get_text() for text in ax.texts[2:]] == ["2", "?"]
    assert [arrow.get_linestyle() for arrow in ax.patches] == ["-", "--"]


def test_with_no_resolved_arc_correlations_are_shown_as_such():
    G = nx_eep.teng_li_graph()
    signals = nx_eep.low_pass_signals(G, 200, noise=0.1, seed=0)
    ax = nx_eep.draw_quotient(nx_eep.estimate_quotient_graph(signals, blocks(G)))
    cells = nx_eep.partition_cells(blocks(G))
    expected = np.corrcoef([np.mean([signals[v] for v in cell], axis=0) for cell in cells])
    *numbers, note = (text.get_text() for text in ax.texts[3:])
    assert numbers == [f"r={value:.2f}" for value in expected[np.triu_indices(3, 1)]]
    assert "not counts" in note


def test_a_crowded_quotient_gives_weights_in_a_legend():
    Q = nx.complete_graph(13, nx.DiGraph)
    nx.set_edge_attributes(Q, 2, "weight")
    assert [text.get_text() for text in nx_eep.draw_quotient(Q).get_legend().get_texts()] == ["2"]


def crowded_quotient():
    Q, rng = nx.complete_graph(10, nx.DiGraph), np.random.default_rng(0)
    nx.set_edge_attributes(Q, dict(zip(Q.edges, rng.uniform(0, 1, 90), strict=True)), "weight")
    Q.edges[0, 1]["weight"] = 500
    Q.edges[1, 0].update(weight=np.nan, resolved=False)
    return Q


def test_a_large_quotient_shows_its_strong_arcs_and_says_what_it_left_out():
    Q = crowded_quotient()
    weights = np.nan_to_num(nx.to_numpy_array(Q))
    least = min(np.sort(weights, axis=None)[-20], weights.max(axis=1).min())
    ax = nx_eep.draw_quotient(Q)
    assert len(ax.patches) == np.sum(weights >= least) < 45
    note = ax.texts[-1].get_text()
    assert note.startswith(f"not shown: {89 - len(ax.patches)} weaker arcs (up to ")
    assert note.endswith("and 1 unresolved")
    assert len(nx_eep.draw_quotient(Q, all_arcs=True).patches) == 90


def test_one_heavy_arc_does_not_flatten_the_other_widths():
    widths = [
        p.get_linewidth() for p in nx_eep.draw_quotient(crowded_quotient(), all_arcs=True).patches
    ]
    assert np.quantile(widths, 0.75) > 1.5 * np.quantile(widths, 0.25)
    assert np.argmax(widths) == 0


def test_each_node_may_have_its_own_shape():
    Q = nx_eep.quotient_graph(nx_eep.teng_li_graph(), "block")
    discs = nx_eep.draw_quotient(Q, node_shape=["s", "^", "s"]).collections[0]
    assert [len(path.vertices) for path in discs.get_paths()] == [5, 4, 5]
    assert len(np.unique(discs.get_facecolors(), axis=0)) == 3


def test_labels_stay_plain_text():
    names = ["$\\oops$", "_hidden", "Ωμέγα \\n"]
    G, partition = nx.path_graph(names), {name: name for name in names}
    drawn = [
        (nx_eep.draw_partition(G, partition), 2),
        (nx_eep.draw_quotient(nx_eep.quotient_graph(G, partition)), 1),
        (nx_eep.draw_signal(G, [1, 2, 3]), 1),
    ]
    for ax, times in drawn:
        ax.figure.canvas.draw()
        for name in names:
            texts = [text for text in ax.findobj(Text) if text.get_text().startswith(name)]
            assert len(texts) == times
            assert not any(text.get_parse_math() for text in texts)


def test_signals_as_colours_and_as_bars():
    G, values = nx.path_graph(4), {0: -1, 1: 2, 2: None, 3: 2}
    colours = nx_eep.draw_signal(G, values, cmap="viridis", vmin=-1).collections[0].get_facecolors()
    assert np.allclose(colours[[0, 1]], plt.get_cmap("viridis")([0.0, 1.0]))
    assert np.allclose(colours[2, :3], 0.75)
    bars = nx_eep.draw_signal(G, values, kind="bars").collections[-1]
    assert isinstance(bars, LineCollection)
    heights = np.array([top[1] - foot[1] for foot, top in bars.get_segments()])
    assert np.allclose(heights / heights[1], [-0.5, 1, 1])
    with pytest.raises(ValueError, match="pick an observation"):
        nx_eep.draw_signal(G, nx_eep.low_pass_signals(G, 5))


@pytest.mark.parametrize(
    "draw",
    [
        lambda G, **o: nx_eep.draw_partition(G, [{0}, {1}], **o),
        lambda G, **o: nx_eep.draw_signal(G, [0, 1], **o),
        nx_eep.draw_quotient,
    ],
)
def test_axes_positions_and_keywords_are_passed_on(draw):
    ax = plt.subplots(1, 2)[1][0]
    assert draw(nx.DiGraph([(0, 1)]), pos={0: (0, 5), 1: (1, 7)}, ax=ax, node_size=77) is ax
    assert ax.collections[0].get_offsets().tolist() == [[0, 5], [1, 7]]
    assert ax.collections[0].get_sizes().tolist() == [77]


STAR = nx.DiGraph([(0, 1), (1, 0), (0, 2), (2, 2)])
DRAWINGS = {
    "partition": lambda **o: nx_eep.draw_partition(STAR, {0: 0, 1: 1, 2: 2}, **o),
    "colours": lambda **o: nx_eep.draw_signal(STAR, STAR.degree, **o),
    "bars": lambda **o: nx_eep.draw_signal(STAR, [1, -2, 3], kind="bars", **o),
    "quotient": lambda **o: nx_eep.draw_quotient(STAR, **o),
}
KEYWORDS = [
    {"nodelist": [1, 0], "node_size": [90, 400], "node_shape": "s", "alpha": 0.5},
    {"nodelist": [], "edgelist": []},
    {"nodelist": [2], "edgelist": [(0, 1)], "label": "some"},
    {"node_color": [1, 2, 3], "cmap": "plasma", "vmin": 0, "vmax": 4, "linewidths": [1, 2, 3]},
    {
        "edge_color": [1, 2, 3, 4],
        "edge_cmap": plt.get_cmap("gray"),
        "edge_vmin": 0,
        "width": [1, 2, 3, 4],
    },
    {"arrows": False, "style": ":", "edge_color": "red", "hide_ticks": False},
    {
        "arrows": None,
        "arrowstyle": "->",
        "arrowsize": [9, 8, 7, 6],
        "connectionstyle": "arc3,rad=0.4",
    },
    {"with_labels": False, "node_color": "red", "edgecolors": None},
    {
        "labels": {1: "only this one"},
        "font_color": "green",
        "font_weight": "bold",
        "font_family": "serif",
    },
    {
        "with_labels": True,
        "font_size": dict.fromkeys(STAR, 14),
        "font_color": dict.fromkeys(STAR, "blue"),
    },
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", DRAWINGS)
def test_every_keyword_of_draw_networkx_takes_its_values(name, subtests):
    for keywords in KEYWORDS:
        with subtests.test(str(list(keywords))):
            ax = DRAWINGS[name](**keywords)
            ax.figure.canvas.draw()
            discs = [c for c in ax.collections if isinstance(c, PathCollection)]
            assert sum(len(c.get_offsets()) for c in discs) == len(keywords.get("nodelist", STAR))
            plt.close()


@pytest.mark.parametrize("name", DRAWINGS)
def test_nodelist_keeps_each_nodes_colour(name):
    whole, part = (DRAWINGS[name](**o).collections[0] for o in ({}, {"nodelist": [2, 0]}))
    assert np.allclose(part.get_facecolors(), whole.get_facecolors()[[2, 0]])


NAMES = ["Information Technology", "Consumer Discretionary", "Telecommunications", "Health Care"]
CROWDED = {
    "long class names": lambda: nx_eep.draw_quotient(nx.complete_graph(NAMES, nx.DiGraph)),
    "named nodes": lambda: nx_eep.draw_signal(G := nx.florentine_families_graph(), G.degree),
    "two classes": lambda: nx_eep.draw_partition(
        nx.complete_bipartite_graph(NAMES, ["Ada", "Emmy Noether"]), "bipartite"
    ),
    "networkx's quotient": lambda: nx_eep.draw_quotient(
        nx.quotient_graph(nx.path_graph(9), [{0, 1}, {2, 3, 4, 5}, {6, 7, 8}])
    ),
}


@pytest.mark.parametrize("name", CROWDED)
def test_texts_stay_apart_and_inside_the_figure(name):
    ax = CROWDED[name]()
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(ax.figure.bbox.count_contains(box.corners()) == 4 for box in boxes)
    assert not any("frozenset" in text.get_text() for text in ax.texts)


def test_isolated_nodes_leave_the_rest_its_room():
    G = nx.disjoint_union(nx.karate_club_graph(), nx.empty_graph(3))
    points = nx_eep.draw_signal(G, G.degree).collections[0].get_offsets()
    assert np.ptp(points[:34], axis=0).max() > 0.6 * np.ptp(points, axis=0).max()


def test_a_loop_shows_on_a_flat_drawing():
    ax = nx_eep.draw_partition(nx.Graph([(0, 1), (0, 0)]), {0: 0, 1: 1})
    ax.figure.canvas.draw()
    assert min(ax.patches[0].get_window_extent().size) > 10


@pytest.mark.parametrize("name", ["bars", "quotient"])
def test_lines_show_on_a_dark_style(name):
    with plt.style.context("dark_background"):
        ax = DRAWINGS[name]()
    assert min(min(arrow.get_edgecolor()[:3]) for arrow in ax.patches) > 0.5


def test_classes_of_one_node_share_a_neutral_colour_in_the_graph_and_its_quotient():
    G = nx.lollipop_graph(4, 3)
    classes = nx_eep.coarsest_equitable_partition(G)
    ax = nx_eep.draw_partition(G, classes)
    colours = ax.collections[0].get_facecolors()[:, :3]
    assert np.ptp(colours[3:]) == 0 < np.ptp(colours[0])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["class 0", "alone"]
    discs = nx_eep.draw_quotient(nx_eep.quotient_graph(G, classes)).collections[0]
    assert np.array_equal(discs.get_facecolors()[:, :3], colours[2:])
