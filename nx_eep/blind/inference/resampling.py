"""Resampling tests of fit, for few observations, many nodes or gaps.

Each block of rows is resampled on its own and the scores are added, so one pass serves any table.
Scores have two rows, for all nodes and for the worst, and the observed ones come first.
"""

import numpy as np

from nx_eep._floats import TINY
from nx_eep._inputs.partitions import Classes
from nx_eep._inputs.tables import Block
from nx_eep._typing import Array
from nx_eep.blind.moments.covariance import Covariance

_RESAMPLES = 1999  # the smallest p-value is then 0.0005
_COPIES = 1e-24  # share of the squares below which deviations are only rounding
_UNCHANGED = 1e-9  # relative spread that rounding gives a score summed over many blocks
_BACKFITTING = 8  # rounds; each shrinks the error by about the share of gaps
_BLOCK_ROWS = 400  # resampling is quadratic in them
_BLOCK_ENTRIES = 2**18  # a narrow table is read in longer blocks, and cut afterwards
_MOST_CONTRASTS = 24  # each costs a product with the resamples; the largest carry the power
_MOST_SUSPECTS = 1000  # nodes tested singly, so that memory does not grow with n


def resampling_test(
    covariance: Covariance, classes: Classes, rng: np.random.Generator
) -> tuple[float, float]:
    """The statistic and p-value."""
    table, cleaner, runner = covariance.source
    gaps, center, entropy = covariance.survey.has_gaps, covariance.center, int(rng.integers(2**63))
    resample = _flip_signs if gaps else _permute

    def score_block(block: Block, number: int) -> Array:
        rng, values = np.random.default_rng([entropy, number]), cleaner.with_gaps(block)
        values = values[~np.isnan(values).all(axis=1)]
        pieces = np.array_split(values, max(1, len(values) // _BLOCK_ROWS))
        if gaps and center:
            pieces = [_recentre(rows, classes) for rows in pieces]
        scores = (resample(rows, classes, rng) for rows in pieces if len(rows) > 1)
        return sum(scores, np.zeros((2, _RESAMPLES + 1)))

    blocks = table.in_blocks(max(_BLOCK_ROWS, _BLOCK_ENTRIES // len(table.nodes)), runner)
    scores = blocks.fold(score_block, runner, "resampling")
    larger = _standardized(scores).max(axis=0)  # of the two scores, in each resample
    return float(larger[0]), float(np.mean(larger >= larger[0]))


def _standardized(scores: Array) -> Array:
    """A score that no resample changes becomes 0."""
    spread = scores.std(axis=1, keepdims=True)
    varies = spread > _UNCHANGED * np.abs(scores).max(axis=1, keepdims=True)
    return (scores - scores.mean(axis=1, keepdims=True)) / np.where(varies, spread, np.inf)


def _suspects(squares: Array) -> Array:
    """The nodes that deviate most, as a misplaced one does. Resampling leaves the choice alone."""
    return np.argsort(-squares, kind="stable")[: min(_MOST_SUSPECTS, np.count_nonzero(squares))]


def _permute(rows: Array, classes: Classes, rng: np.random.Generator) -> Array:
    """How well all deviations explain the class means, by ridge regression; and the best one.

    `rows` and `deviations` are m x n, `means` is m x r, and the regression's `hat` matrix m x m.
    """
    m, scores = len(rows), np.zeros((2, _RESAMPLES + 1))
    means = rows @ classes.indicator() / classes.sizes
    deviations = rows - means[:, classes.labels]
    kernel = deviations @ deviations.T
    if kernel.trace() <= _COPIES * np.sum(rows**2):
        return scores
    hat = np.linalg.solve(kernel + kernel.trace() / m * np.eye(m), kernel)
    differences = means - means.mean(axis=1, keepdims=True)
    width = min(len(classes.names) - 1, _MOST_CONTRASTS, m // 2)
    orders = rng.permuted(np.tile(np.arange(m), (_RESAMPLES + 1, 1)), axis=1)
    orders[0] = np.arange(m)
    suspects = deviations[:, _suspects(np.sum(deviations**2, axis=0))]
    suspects /= np.linalg.norm(suspects, axis=0)
    by_node = np.zeros((_RESAMPLES + 1, suspects.shape[1]))
    for direction in np.linalg.svd(differences, full_matrices=False)[0].T[:width]:
        shuffled = direction[orders]
        scores[0] += np.einsum("ij,ij->i", shuffled @ hat, shuffled)
        by_node += (shuffled @ suspects) ** 2
    scores[1] = by_node.max(axis=1)
    return scores


def _recentre(rows: Array, classes: Classes) -> Array:
    """Centre each node's deviations. Its plain mean also holds class signal from uneven rows."""
    seen, indicator = ~np.isnan(rows), classes.indicator()
    counts, readings = np.maximum(seen @ indicator, 1), np.maximum(seen.sum(axis=0), 1)
    for _ in range(_BACKFITTING):
        means = np.nan_to_num(rows) @ indicator / counts
        rows = rows - np.nansum(rows - means[:, classes.labels], axis=0) / readings
    return rows


def _flip_signs(rows: Array, classes: Classes, rng: np.random.Generator) -> Array:
    """How far the rows agree on the covariances between deviations and class means.

    Each row estimates them from its observed entries, with mean zero under the hypothesis, so
    its sign is free. The score is the U-statistic of the products of different rows' estimates.
    `rows`, `deviations` and `estimates` are m x n; `counts`, `means` and `differences` are m x r.
    """
    labels, sizes, indicator = classes.labels, classes.sizes, classes.indicator()
    seen, values = ~np.isnan(rows), np.nan_to_num(rows)
    counts = seen @ indicator
    means = values @ indicator / np.maximum(counts, 1)
    usable = (counts > 2) | (counts == sizes)  # the bias needs three readings of a class, or all
    deviations = (values - means[:, labels]) * (seen & usable[:, labels])
    squares = deviations**2
    if squares.sum() <= _COPIES * np.sum(values**2):
        return np.zeros((2, _RESAMPLES + 1))
    bias = _sampling_bias(squares, counts, classes) * seen
    scale = (squares.mean(axis=0) + squares.mean()) ** -0.5
    present = counts > 0
    width = present.sum(axis=1, keepdims=True)
    differences = (means - means.sum(axis=1, keepdims=True) / width) * present

    signs = rng.choice([-1.0, 1.0], size=(_RESAMPLES + 1, len(rows)))
    signs[0] = 1
    suspects, kernel = _suspects(squares.sum(axis=0)), np.zeros((len(rows), len(rows)))
    by_node, variances = np.zeros((_RESAMPLES + 1, len(suspects))), np.full(len(suspects), TINY)
    for k in np.argsort(-sizes, kind="stable")[:_MOST_CONTRASTS]:
        own = (labels == k) - present[:, [k]] / width
        estimates = (deviations * differences[:, [k]] - bias * own) * scale
        kernel += estimates @ estimates.T
        by_node += (signs @ estimates[:, suspects]) ** 2
        variances += np.sum(estimates[:, suspects] ** 2, axis=0)
    np.fill_diagonal(kernel, 0)
    return np.stack(
        [np.einsum("ij,ij->i", signs @ kernel, signs), (by_node / variances).max(axis=1)]
    )


def _sampling_bias(squares: Array, counts: Array, classes: Classes) -> Array:
    """The m x n covariances of each deviation with the error of its class's observed mean.

    `squares` are the squared deviations, and the m x r `counts` the readings in each class.
    docs/derivations.md has this unbiased estimate, under "Sign flips".
    """
    labels, sizes = classes.labels, classes.sizes
    mean_squares = squares @ classes.indicator() / np.maximum(counts, 1)
    finite_population = (sizes - counts) / (sizes * np.maximum(counts - 2, 1))
    return finite_population[:, labels] * (squares - mean_squares[:, labels])
