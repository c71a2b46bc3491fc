"""The leading eigenpairs of a table with few rows, from the products of its rows with each other.

For the (m, n) rows Z, the small matrix ZZ' has the eigenvalues of Z'Z, and Z' turns its
eigenvectors into those of Z'Z. This is Sirovich's method of snapshots.
"""

import numpy as np

from nx_eep._floats import ROUNDING
from nx_eep._inputs.tables import LocalTable, as_block
from nx_eep._search import budget
from nx_eep._search.eigenpairs import Eigenpairs, largest_eigenpairs
from nx_eep._typing import Array
from nx_eep.blind.table.moments.observations import Observations
from nx_eep.blind.table.statistics import doubly_centred


def has_columns_at_hand(observations: Observations) -> bool:
    """Return whether the table lies in memory, dense, and fit to be multiplied as it is."""
    source = observations.rows
    if source is None or not isinstance(source.table, LocalTable):
        return False
    return observations.survey.tame and not source.table.is_sparse


def thin_eigenpairs(observations: Observations, count: int) -> Eigenpairs:
    """Return the `count` largest eigenpairs of the covariance, given `has_columns_at_hand`."""
    source = observations.rows
    assert source is not None
    assert isinstance(source.table, LocalTable)
    values = source.table.values
    reader = source.reader
    m, n = values.shape
    width = 2 * budget.CACHED_ENTRIES // m
    strips = [slice(start, start + width) for start in range(0, observations.size, width)]

    def read(strip: slice) -> Array:
        return as_block(values[:, strip if observations.size == n else reader.columns[strip]])

    def row_products(strip: slice) -> Array:
        block = read(strip)
        block = block * (1 / reader.unit[strip]).astype(block.dtype)
        return (block @ block.T).astype(np.float64)

    gram = sum(source.runner.map(row_products, strips, "products of rows"), np.zeros((m, m)))
    pairs = largest_eigenpairs(doubly_centred(gram) if observations.center else gram, count)
    # The eigenvectors of a centred matrix sum to zero, so the product below centres the table too.
    has_length = pairs.values > ROUNDING * pairs.values[-1]
    weights = pairs.vectors.T / np.sqrt(np.where(has_length, pairs.values, np.inf))[:, None]

    def loadings(strip: slice) -> Array:
        block = read(strip)
        return weights.astype(block.dtype) @ block / reader.unit[strip]

    vectors = np.hstack(list(source.runner.map(loadings, strips, "product")))
    return Eigenpairs(pairs.values / m, vectors.T)
