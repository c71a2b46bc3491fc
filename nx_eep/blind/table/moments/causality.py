"""A quick test of whether the rows of one node help to predict the next rows of another."""

from collections.abc import Iterator

import numpy as np

from nx_eep._floats import NEGLIGIBLE, TINY
from nx_eep._search import budget
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._typing import Array
from nx_eep.blind.table.moments.observations import Reader, TableSource
from nx_eep.blind.table.moments.transition import TIME_BLOCK_ROWS
from nx_eep.blind.table.statistics import STANDARD_ERRORS, evenly_spaced, standard_scores

_PROBED_NODES = 96  # the test reads so many nodes, which takes milliseconds
# It reads so many rows for each node of the table. Links that need more would place no node.
_PROBED_ROWS = 20
_FEWEST_PROBED_ROWS = 6000  # with so many rows, each half gives a correlation to within 0.02
_TREND_ROWS = 33  # a mean over so many rows holds what is left of a trend, and little of a link


def nodes_lead_each_other(source: TableSource, different_rows: int | None = None) -> bool:
    """Test whether the rows of one node help to predict the next rows of another.

    The whitened lag-one covariances of the first and the second half then agree. The test is
    self-normalized, so long tails do not fool it. Rows that repeat would agree too, so only as many
    are read as are `different_rows`.
    """
    n = len(source.reader.columns)
    wanted = max(_PROBED_ROWS * n, _FEWEST_PROBED_ROWS * _PROBED_NODES // min(n, _PROBED_NODES))
    wanted = min(wanted, different_rows or wanted, source.table.count_rows(source.runner))
    reader = source.reader.of_nodes(_probed_nodes(source, wanted // 2))
    separator = np.full((1, len(reader.columns)), np.nan)
    parts = [part for rows in _first_rows(source, reader, wanted) for part in (rows, separator)]
    first, second = np.array_split(np.concatenate(parts), 2)
    earlier = _whitened_lag(first)
    later = _whitened_lag(second)
    between = ~np.eye(len(earlier), dtype=bool)
    products = (earlier * later)[between]
    if products.sum() > STANDARD_ERRORS * np.linalg.norm(products):
        return True
    # That cannot pass on a few links, however strong. Their errors show in the halves' difference,
    # but only roughly, so the margin is three times the usual one.
    variances = (earlier - later)[between] ** 2 / 2
    return bool(products.sum() > 3 * STANDARD_ERRORS * np.linalg.norm(variances) / np.sqrt(3))


def _first_rows(source: TableSource, reader: Reader, wanted: int) -> Iterator[Array]:
    for block in source.table.blocks(TIME_BLOCK_ROWS, source.runner):
        yield reader.with_gaps(block[:wanted])
        wanted -= block.shape[0]
        if wanted <= 0:
            return


def _probed_nodes(source: TableSource, rows: int) -> Array:
    """Return some nodes, and those that they seem to listen to most in the first `rows`.

    In a large sparse network, nodes that are picked blindly have no links among them. The choice
    sees only the first half, so the second stays a fair test.
    """
    n = len(source.reader.columns)
    if n <= _PROBED_NODES or not budget.can_decompose(n):
        return evenly_spaced(n, _PROBED_NODES)
    listeners = evenly_spaced(n, _PROBED_NODES // 2)
    lagged = np.zeros((len(listeners), n))
    for block in _first_rows(source, source.reader, rows):
        scores = standard_scores(block)
        lagged += scores[1:, listeners].T @ scores[:-1]
    lagged[np.arange(len(listeners)), listeners] = 0
    return np.union1d(listeners, np.abs(lagged).argmax(axis=1))


def _whitened_lag(rows: Array) -> Array:
    """Return the covariance of each row with the one before, after symmetric whitening.

    That keeps each node in its place, and its own memory on the diagonal.
    """
    from scipy.ndimage import uniform_filter1d

    rows = standard_scores(rows)
    rows -= uniform_filter1d(rows, _TREND_ROWS, axis=0)
    pairs = Eigenpairs(*np.linalg.eigh(rows.T @ rows))
    floor = NEGLIGIBLE * pairs.values[-1] + TINY
    whitener = pairs.matrix(np.maximum(pairs.values, floor) ** -0.5)
    return whitener @ (rows[1:].T @ rows[:-1]) @ whitener
