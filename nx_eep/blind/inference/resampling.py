"""Resampling tests of fit, for few observations, many nodes or gaps.

Each block of rows is resampled on its own and the scores are added, so one pass serves any table.
Scores have shape (2, resamples + 1): one row for all nodes and one for the worst, with the observed
scores in the first column. A block has m rows of n nodes in r classes.
"""

from functools import partial

import numpy as np

from nx_eep._floats import NEGLIGIBLE, ROUNDING, TINY
from nx_eep._inputs.partitions import Classes
from nx_eep._inputs.tables import Block
from nx_eep._search import budget
from nx_eep._typing import Array
from nx_eep.blind.table.moments.observations import Observations, Reader
from nx_eep.blind.table.statistics import row_products

_RESAMPLES = 1999  # the smallest p-value is then 0.0005
_BLOCK_ROWS = 400  # rows are resampled in blocks of this size, since the work is quadratic in it
_MOST_CONTRASTS = 24  # each costs a product with the resamples; the largest carry the power
_MOST_SUSPECTS = 1000  # only so many nodes are tested singly, so that memory does not grow with n


def resampling_test(
    observations: Observations, classes: Classes, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the statistic, in standard deviations of the resamples, and the p-value."""
    source = observations.rows
    assert source is not None
    task = partial(
        _score_block,
        source.reader,
        classes,
        observations.survey.has_gaps,
        observations.center,
        int(rng.integers(2**63)),
    )
    # A narrow table is read in longer blocks, which are cut afterwards.
    rows = max(_BLOCK_ROWS, budget.cached_rows(len(source.table.nodes)))
    scores = source.table.in_blocks(rows, source.runner).fold(task, source.runner, "resampling")

    spreads = scores.std(axis=1, keepdims=True)
    varies = spreads > NEGLIGIBLE * np.abs(scores).max(axis=1, keepdims=True)
    standardized = (scores - scores.mean(axis=1, keepdims=True)) / np.where(varies, spreads, np.inf)
    larger = standardized.max(axis=0)
    return float(larger[0]), float(np.mean(larger >= larger[0]))


def _score_block(
    reader: Reader,
    classes: Classes,
    has_gaps: bool,
    center: bool,
    entropy: int,
    block: Block,
    number: int,
) -> Array:
    rng = np.random.default_rng([entropy, number])
    values = reader.with_gaps(block)
    values = values[~np.isnan(values).all(axis=1)]
    scores = np.zeros((2, _RESAMPLES + 1))
    for rows in np.array_split(values, max(1, len(values) // _BLOCK_ROWS)):
        if len(rows) < 2:
            continue
        if has_gaps:
            scores += _flip_signs(_recentre(rows, classes) if center else rows, classes, rng)
        else:
            scores += _permute(rows, classes, rng)
    return scores


def _suspects(squares: Array) -> Array:
    """Return the nodes that deviate most, as a misplaced one does. No resample alters that."""
    return np.argsort(-squares, kind="stable")[: min(_MOST_SUSPECTS, np.count_nonzero(squares))]


def _permute(rows: Array, classes: Classes, rng: np.random.Generator) -> Array:
    """Score how well the deviations explain the class means, with the means' rows permuted.

    All deviations do so by a ridge regression, and the best one by its correlation.
    """
    m = len(rows)
    scores = np.zeros((2, _RESAMPLES + 1))
    means = rows @ classes.indicator() / classes.sizes  # (m, r)
    deviations = rows - means[:, classes.labels]  # (m, n)
    kernel = deviations @ deviations.T
    if kernel.trace() <= ROUNDING**2 * np.sum(rows**2):  # classmates are copies
        return scores
    hat = np.linalg.solve(kernel + kernel.trace() / m * np.eye(m), kernel)

    differences = means - means.mean(axis=1, keepdims=True)
    width = min(len(classes.names) - 1, _MOST_CONTRASTS, m // 2)
    contrasts = np.linalg.svd(differences, full_matrices=False)[0].T[:width]
    orders = rng.permuted(np.tile(np.arange(m), (_RESAMPLES + 1, 1)), axis=1)
    orders[0] = np.arange(m)
    suspects = deviations[:, _suspects(np.sum(deviations**2, axis=0))]
    suspects /= np.linalg.norm(suspects, axis=0)
    by_node = np.zeros((_RESAMPLES + 1, suspects.shape[1]))
    for contrast in contrasts:
        permuted = contrast[orders]
        scores[0] += row_products(permuted @ hat, permuted)
        by_node += (permuted @ suspects) ** 2
    scores[1] = by_node.max(axis=1)
    return scores


def _recentre(rows: Array, classes: Classes) -> Array:
    """Centre each node's deviations. With gaps, its plain mean also holds some class signal."""
    rounds = 8  # of backfitting; each shrinks the error by about the share of gaps

    seen = ~np.isnan(rows)
    indicator = classes.indicator()
    counts = np.maximum(seen @ indicator, 1)
    readings = np.maximum(seen.sum(axis=0), 1)
    for _ in range(rounds):
        means = np.nan_to_num(rows) @ indicator / counts
        rows = rows - np.nansum(rows - means[:, classes.labels], axis=0) / readings
    return rows


def _flip_signs(rows: Array, classes: Classes, rng: np.random.Generator) -> Array:
    """Score how far the rows agree on the covariances between deviations and class means.

    Each row estimates them from its observed entries, with mean zero under the hypothesis, so
    its sign is free. The score is the U-statistic of the products of different rows' estimates.
    """
    labels = classes.labels
    indicator = classes.indicator()
    seen = ~np.isnan(rows)
    values = np.nan_to_num(rows)
    counts = seen @ indicator  # (m, r)
    means = values @ indicator / np.maximum(counts, 1)
    usable = (counts > 2) | (counts == classes.sizes)  # the bias needs three readings, or all
    deviations = (values - means[:, labels]) * (seen & usable[:, labels])  # (m, n)
    squares = deviations**2
    if squares.sum() <= ROUNDING**2 * np.sum(values**2):  # classmates are copies
        return np.zeros((2, _RESAMPLES + 1))
    bias = _sampling_bias(squares, counts, classes) * seen
    scale = (squares.mean(axis=0) + squares.mean()) ** -0.5
    present = counts > 0
    classes_present = present.sum(axis=1, keepdims=True)
    differences = (means - means.sum(axis=1, keepdims=True) / classes_present) * present

    signs = rng.choice([-1.0, 1.0], size=(_RESAMPLES + 1, len(rows)))
    signs[0] = 1
    suspects = _suspects(squares.sum(axis=0))
    kernel = np.zeros((len(rows), len(rows)))
    by_node = np.zeros((_RESAMPLES + 1, len(suspects)))
    variances = np.full(len(suspects), TINY)
    for k in np.argsort(-classes.sizes, kind="stable")[:_MOST_CONTRASTS]:
        own_weight = (labels == k) - present[:, [k]] / classes_present
        estimates = (deviations * differences[:, [k]] - bias * own_weight) * scale  # (m, n)
        kernel += estimates @ estimates.T
        by_node += (signs @ estimates[:, suspects]) ** 2
        variances += np.sum(estimates[:, suspects] ** 2, axis=0)
    np.fill_diagonal(kernel, 0)
    return np.stack([row_products(signs @ kernel, signs), (by_node / variances).max(axis=1)])


def _sampling_bias(squares: Array, counts: Array, classes: Classes) -> Array:
    """Return the (m, n) covariances of each deviation with the error of its class's observed mean.

    `squares` are the squared deviations, and the (m, r) `counts` the readings in each class.
    docs/derivations.md has this unbiased estimate, under "Sign flips".
    """
    mean_squares = squares @ classes.indicator() / np.maximum(counts, 1)
    finite_population = (classes.sizes - counts) / (classes.sizes * np.maximum(counts - 2, 1))
    return finite_population[:, classes.labels] * (squares - mean_squares[:, classes.labels])
