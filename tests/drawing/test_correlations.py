import numpy as np
import pytest
from reference import class_table

import nx_eep
from nx_eep.blind.moments.scatter import TableScatter
from nx_eep.drawing import correlations


def test_it_is_the_correlation_matrix_ordered_and_framed_by_class():
    table, truth = class_table(12, 200, 3)
    names = [f"${node}$" for node in truth]
    ax = nx_eep.draw_correlations(
        table, dict(zip(names, truth.values(), strict=True)), nodelist=names
    )
    order = np.argsort(list(truth.values()), kind="stable")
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
    seen, raw = (
        nx_eep.draw_correlations(table.cumsum(axis=0), truth, preprocess=option)
        .images[0]
        .get_array()
        for option in ("auto", False)
    )
    expected = np.corrcoef(table[:, np.argsort(list(truth.values()), kind="stable")].T)
    assert np.abs(seen - expected).max() < 0.03 < 0.3 < np.abs(raw - expected).max()


def test_many_nodes_are_averaged_without_a_square_matrix(monkeypatch):
    monkeypatch.setattr(correlations, "_MOST_CELLS", 30)
    monkeypatch.setattr(correlations, "_PRODUCT_ENTRIES", 9000)
    monkeypatch.setattr(TableScatter, "matrix", lambda self: pytest.fail("n x n"))
    table, truth = class_table(900, 60, 3)
    cells = nx_eep.draw_correlations(table, truth).images[0].get_array()
    full = np.corrcoef(table[:, np.argsort(list(truth.values()), kind="stable")].T)
    np.fill_diagonal(full, np.nan)
    assert np.allclose(cells, np.nanmean(full.reshape(30, 30, 30, 30), axis=(1, 3)))
