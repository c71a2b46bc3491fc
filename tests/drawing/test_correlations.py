import networkx as nx
import numpy as np
import pytest
from reference import class_table

import nx_eep
from nx_eep._search import budget
from nx_eep.blind.table.moments.observations import TableSource
from nx_eep.drawing import correlations


def test_it_is_the_correlation_matrix_ordered_and_framed_by_class():
    table, truth = class_table(12, 200, 3)
    names = [f"${node}$" for node in truth]
    ax = nx_eep.draw_correlations(
        table, dict(zip(names, truth.values(), strict=True)), nodelist=names
    )
    order = [names.index(text.get_text()) for text in ax.get_yticklabels()]
    assert [truth[node] for node in order] == sorted(truth.values())
    assert np.allclose(ax.images[0].get_array(), np.corrcoef(table[:, order].T))
    assert ax.images[0].colorbar is not None
    assert [frame.get_bbox().bounds for frame in ax.patches] == [
        (k - 0.5, k - 0.5, 4, 4) for k in (0, 4, 8)
    ]
    discs = nx_eep.draw_quotient(nx_eep.estimate_quotient_graph(table, truth)).collections[0]
    assert np.allclose([frame.get_edgecolor() for frame in ax.patches], discs.get_facecolors())
    ax.figure.canvas.draw()
    assert [(t.get_text(), t.get_parse_math()) for t in ax.get_yticklabels()] == [
        (names[i], False) for i in order
    ]


def test_it_shows_what_the_extraction_saw():
    table, truth = class_table(12, 1000, 3)
    errors = []
    for option in "auto", False:
        ax = nx_eep.draw_correlations(table.cumsum(axis=0), truth, preprocess=option)
        errors.append(np.abs(ax.images[0].get_array() - np.corrcoef(table[:, shown(ax)].T)).max())
    assert errors[0] < 0.03 < 0.3 < errors[1]


def shown(ax):
    return [int(text.get_text()) for text in ax.get_yticklabels()]


def test_a_gradient_inside_a_class_is_put_in_order_and_48_nodes_are_named():
    rng = np.random.default_rng(0)
    places = rng.permutation(48)
    table = rng.normal(size=(3000, 48)) @ np.linalg.cholesky(0.8 ** abs(places - places[:, None])).T
    ax = nx_eep.draw_correlations(table, dict.fromkeys(range(48), 0))
    assert set(np.diff(places[shown(ax)])) in ({1}, {-1})
    ax.figure.canvas.draw()
    tops = [text.get_window_extent().y1 for text in ax.get_yticklabels()]
    assert -np.diff(tops).max() > 0.9 * ax.get_yticklabels()[0].get_size() * ax.figure.dpi / 72


def test_reversed_nodes_are_turned_round_and_marked():
    table, truth = class_table(12, 300, 3)
    ax = nx_eep.draw_correlations(table * np.where(np.arange(12) == 4, -1, 1), truth)
    assert np.allclose(ax.images[0].get_array(), np.corrcoef(table[:, shown(ax)].T))
    assert [shown(ax)[row] for row in ax.lines[0].get_ydata()] == [4]
    assert not nx_eep.draw_correlations(table, truth).lines


def test_levels_are_nested():
    table, fine = class_table(12, 100, 4)
    coarse = {node: label % 2 for node, label in fine.items()}
    ax = nx_eep.draw_correlations(table, [coarse, fine])
    assert [fine[node] for node in shown(ax)] == np.repeat([0, 2, 1, 3], 3).tolist()
    assert [frame.get_width() for frame in ax.patches] == [3] * 4 + [6] * 2
    with pytest.raises(nx.NetworkXError, match="coarsest first"):
        nx_eep.draw_correlations(table, [fine, coarse])


def test_many_nodes_are_averaged_without_a_square_matrix(monkeypatch):
    monkeypatch.setattr(correlations, "_MOST_CELLS", 30)
    monkeypatch.setattr(correlations, "_PRODUCT_ENTRIES", 9000)
    monkeypatch.setattr(TableSource, "products", property(lambda _: pytest.fail("n x n")))
    table, truth = class_table(900, 60, 3)
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 0)
    cells = nx_eep.draw_correlations(table, truth).images[0].get_array()
    full = np.corrcoef(table[:, np.argsort(list(truth.values()), kind="stable")].T)
    np.fill_diagonal(full, np.nan)
    assert np.allclose(cells, np.nanmean(full.reshape(30, 30, 30, 30), axis=(1, 3)))
