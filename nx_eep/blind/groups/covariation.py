"""Whether classes are about how nodes vary together, or only about how much each one varies."""

from itertools import combinations

import numpy as np

from nx_eep._floats import TINY
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.moments.gram import Gram

_CORRELATED = 4.0  # standard errors of Schott's statistic: 3 tables of noise in 100,000
_BLOCKS_DIFFER = 6.0  # standard errors; classes sorted by their noise levels reach about 4
_SORTED = 0.8  # the share of pairs that variance puts in order; 0.5 by chance
_LOPSIDED = 0.2  # of an average class
_SAMPLED_NODES = 600  # with this many entries to a block, the rows limit the test instead


def vary_together(gram: Gram, labels: Array) -> bool:
    """Classes that unequal variances could explain must show in the covariances themselves."""
    if sorted_by_variance(gram, labels):
        return blocks_differ(gram, labels)
    sizes = np.bincount(labels)
    # A few noisy nodes resemble a class, even among others as noisy.
    lopsided = sizes.min() < _LOPSIDED * sizes.mean()
    return nodes_are_correlated(gram) and (not lopsided or blocks_differ(gram, labels))


def nodes_are_correlated(gram: Gram) -> bool:
    """Schott's test, on the sum of the squared correlations once the common mode is removed."""
    (trace, trace_of_square), n, m = gram.correlation_traces(), gram.size - 1, gram.samples
    squares = n * n * trace_of_square / max(trace**2, TINY) - n
    return bool(squares > n * (n - 1) / m + _CORRELATED * 2 * n / m)


def sorted_by_variance(gram: Gram, labels: Array) -> bool:
    """Whether the nodes' variances alone tell the largest class from each of the others.

    The measure is Mann and Whitney's U, as a share of the pairs.
    """
    largest = np.bincount(labels).argmax()
    reference = np.sort(gram.diagonal[labels == largest])
    below = np.searchsorted(reference, gram.diagonal) / len(reference)
    shares = np.delete(np.bincount(labels, below) / np.bincount(labels), largest)
    return bool(np.all(np.maximum(shares, 1 - shares) > _SORTED))


def blocks_differ(gram: Gram, labels: Array) -> bool:
    """Whether the covariance of two different nodes depends on their classes.

    Noise levels touch only the diagonal, so they cannot pass this. Two blocks that share a class
    are compared by Welch's t, with each entry as one observation.
    """
    chosen = np.argsort(labels, kind="stable")
    rank = np.arange(len(labels)) - np.searchsorted(labels[chosen], labels[chosen])
    chosen = chosen[np.argsort(rank, kind="stable")[:_SAMPLED_NODES]]  # from every class alike
    matrix, indicator = gram.among(chosen), one_hot(labels[chosen], labels.max() + 1)
    sizes = indicator.sum(axis=0)
    between = indicator.T @ matrix @ indicator / np.outer(sizes, sizes)  # of the class means
    np.fill_diagonal(matrix, 0)
    pairs = np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
    means = indicator.T @ matrix @ indicator / pairs
    variances = (indicator.T @ matrix**2 @ indicator / pairs - means**2) / pairs
    # A diagonal block holds each entry twice, and that of a single node none.
    np.fill_diagonal(variances, np.where(sizes > 1, 2 * variances.diagonal(), np.inf))
    for a, b in combinations(range(len(sizes)), 2):
        # Entries share the error of sampling the rows, which a mean over them does not reduce.
        apart = between[a, a] + between[b, b] - 2 * between[a, b]
        differences = means[a] - means[b]  # toward each class
        errors = variances[a] + variances[b] + apart * between.diagonal() / gram.samples
        # Inside against across, in which the common mode and its error cancel.
        inside = differences[a] - differences[b]
        error = (
            variances[a, a] + variances[b, b] + 4 * variances[a, b] + 2 * apart**2 / gram.samples
        )
        squares = np.r_[differences, inside] ** 2 / np.maximum(np.r_[errors, error], TINY)
        if squares.max() > _BLOCKS_DIFFER**2:
            return True
    return False
