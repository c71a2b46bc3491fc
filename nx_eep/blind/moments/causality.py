"""A quick test of whether the rows of one node help to predict the next rows of another."""

from collections.abc import Iterator

import numpy as np

from nx_eep._floats import TINY
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.moments.observations import Reader, TableSource
from nx_eep.blind.statistics import STANDARD_ERRORS, evenly_spaced, standard_scores

_BLOCK_ROWS = 2048  # long, since each block loses one pair of rows
_LEAST_EIGENVALUE = 1e-10  # of the largest; whitening a smaller one would amplify rounding
_PROBED_NODES = 96  # this many take milliseconds
_PROBED_ROWS = 20  # for each node of the table; links that need more would place no node
_FEWEST_PROBED_ROWS = 6000  # each half then gives a correlation to 0.02; fewer nodes get more
_FEW_LINKS_ERRORS = 3 * STANDARD_ERRORS  # the errors of a few entries are only roughly known
_TREND_ROWS = 33  # a mean over these holds what is left of a trend, and little of a link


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
    # That cannot pass on a few links, however strong. Their errors show in the halves' difference.
    variances = (earlier - later)[between] ** 2 / 2
    return bool(products.sum() > _FEW_LINKS_ERRORS * np.linalg.norm(variances) / np.sqrt(3))


def _first_rows(source: TableSource, reader: Reader, wanted: int) -> Iterator[Array]:
    for block in source.table.blocks(_BLOCK_ROWS, source.runner):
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
    floor = _LEAST_EIGENVALUE * pairs.values[-1] + TINY
    whitener = pairs.matrix(np.maximum(pairs.values, floor) ** -0.5)
    return whitener @ (rows[1:].T @ rows[:-1]) @ whitener
