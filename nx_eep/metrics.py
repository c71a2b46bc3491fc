"""Comparing and scoring partitions, and the paper's error bound."""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._inputs.names import canonical
from nx_eep._inputs.options import read_count, read_number
from nx_eep._inputs.partitions import (
    Classes,
    explain_mismatch,
    number_classes,
    read_assignment,
    read_partition,
)
from nx_eep._inputs.signals import read_node_vectors
from nx_eep._typing import Array, Node, Partition


def projection_cost(
    partition: Partition,
    vectors: Mapping[Any, Any] | Array,
    *,
    nodelist: Iterable[Node] | None = None,
) -> float:
    """Return the paper's cost F: the squared distances of the nodes' rows from their class means.

    Parameters
    ----------
    partition : dict or iterable of sets
    vectors : dict or array
        ``{node: row}``, as :func:`structural_eigenvectors` returns, or a matrix with one row per
        node.
    nodelist : iterable, optional
        The nodes of a matrix's rows; 0..n-1 by default.

    Returns
    -------
    float
        Zero exactly if the vectors are constant on each class.

    Examples
    --------
    >>> nx_eep.projection_cost([{"a", "b"}, {"c"}], {"a": [0, 1], "b": [2, 1], "c": [5, 5]})
    2.0
    """
    nodes, rows = read_node_vectors(vectors, nodelist)
    classes = number_classes(read_assignment(partition), nodes, "the vectors")
    means = classes.indicator().T @ rows / classes.sizes[:, None]
    return float(np.sum((rows - means[classes.labels]) ** 2))


def matched_accuracy(truth: Partition, found: Partition) -> float:
    """Return the share of nodes in the right class, under the best pairing of the classes.

    Parameters
    ----------
    truth, found : dict or iterable of sets
        Partitions of the same nodes. Their labels and numbers of classes may differ.

    Returns
    -------
    float

    Examples
    --------
    >>> nx_eep.matched_accuracy([{1, 2}, {3, 4}], {1: "x", 2: "x", 3: "x", 4: "y"})
    0.75
    """
    true, recovered = _read_both(truth, found)
    overlaps = sparse.csr_array(true.indicator().T @ recovered.indicator())
    return float(overlaps[_best_pairs(overlaps)].sum() / len(true.nodes))


def align_partition(partition: Partition, reference: Partition) -> dict[Node, Hashable]:
    """Rename the classes of a partition to the labels of another that they match best.

    Classes are numbered by first appearance, so a few nodes that move can change most labels. After
    aligning, the nodes whose labels differ are those that have moved.

    Parameters
    ----------
    partition, reference : dict or iterable of sets
        They are matched on the nodes that they share.

    Returns
    -------
    dict
        ``{node: label}`` for the nodes of `partition`, with the same classes. As many nodes as
        possible have their label in `reference`. A class without a match gets a new label: the next
        integer, or ``"new 0"`` and so on if the labels of `reference` are text.

    Examples
    --------
    >>> before = {"a": "north", "b": "north", "c": "south", "d": "south", "e": "south"}
    >>> after = nx_eep.align_partition([{"d", "e"}, {"a", "b", "c"}], before)
    >>> [node for node in before if after[node] != before[node]]
    ['c']
    """
    own = read_partition(partition)
    other = read_partition(reference)
    label_of = dict(zip(map(canonical, other.nodes), other.labels.tolist(), strict=True))
    targets = np.array([label_of.get(canonical(node), -1) for node in own.nodes])
    shared = targets >= 0
    if not shared.any():
        mismatch = explain_mismatch(own.nodes, other.nodes, "the partition", "the reference")
        raise nx.NetworkXError(f"the partition and the reference share no node: {mismatch}")
    overlaps = sparse.csr_array(
        (np.ones(shared.sum()), (own.labels[shared], targets[shared])),
        shape=(len(own.names), len(other.names)),
    )
    names = {k: other.names[match] for k, match in zip(*_best_pairs(overlaps), strict=True)}
    unused = _unused_labels(other.names)
    for k in range(len(own.names)):
        if k not in names:
            names[k] = next(unused)
    return {node: names[k] for node, k in zip(own.nodes, own.labels.tolist(), strict=True)}


def _best_pairs(overlaps: sparse.csr_array) -> tuple[Array, Array]:
    """Return the rows and columns of the pairing of classes that shares the most nodes."""
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    r, others = overlaps.shape
    # A spare partner for each row lets it go unpaired. All gains are 1 more, so that none is 0.
    gains = sparse.csr_array(sparse.hstack([overlaps + overlaps.sign(), sparse.eye_array(r)]))
    gains.indices = gains.indices.astype(np.int32)
    gains.indptr = gains.indptr.astype(np.int32)
    rows, columns = min_weight_full_bipartite_matching(gains, maximize=True)
    return rows[columns < others], columns[columns < others]


def _unused_labels(labels: list[Hashable]) -> Iterator[Hashable]:
    candidates: Iterator[Hashable] = map("new {}".format, itertools.count())
    if not all(isinstance(label, str) for label in labels):
        integers = [label for label in labels if isinstance(label, int)]
        candidates = itertools.count(max(integers, default=-1) + 1)
    taken = set(labels)
    return (label for label in candidates if label not in taken)


def group_accuracy(truth: Partition, found: Partition) -> float:
    """Return the paper's group accuracy gamma, which compares the sizes of classes only.

    It is one minus the summed absolute differences in size, over the number of nodes. A random
    labelling with the right sizes scores 1, and the score can be negative: judge a result by
    :func:`matched_accuracy`.

    Parameters
    ----------
    truth, found : dict or iterable of sets
        Partitions of the same nodes. Classes are paired in order of size, and a class without a
        partner is compared with an empty one.

    Returns
    -------
    float

    Examples
    --------
    >>> nx_eep.group_accuracy([{1, 2}, {3, 4}], [{1, 3}, {2, 4}])
    1.0
    >>> nx_eep.group_accuracy([{1, 2}, {3, 4}], [{1, 2, 3}, {4}])
    0.5
    """
    true, recovered = _read_both(truth, found)
    r = max(len(true.names), len(recovered.names))
    first, second = (np.sort(np.bincount(c.labels, minlength=r)) for c in (true, recovered))
    return float(1 - np.abs(first - second).sum() / len(true.nodes))


def extraction_error_bound(
    num_classes: int,
    gap: float,
    *,
    covariance_error: float | None = None,
    num_nodes: int | None = None,
    num_samples: int | None = None,
    covariance_norm: float | None = None,
    effective_rank: float | None = None,
    constant: float | None = None,
    signal_bound: float = 1.0,
    failure_probability: float = 0.05,
) -> float:
    r"""Return the paper's upper bound on the square root of the cost of the extracted partition.

    The cost is :func:`projection_cost` on the true structural eigenvectors. Give either
    `covariance_error`, or the five arguments from `num_nodes` to `constant`, which bound it.

    Parameters
    ----------
    num_classes : int
        r.
    gap : float
        The paper's delta: the r-th structural eigenvalue of the covariance, less the
        (r + 1)-th eigenvalue of the sample covariance, less `covariance_error`. The bound
        exists only where it is positive.
    covariance_error : float, optional
        The spectral norm of the sample covariance's error.
    num_nodes, num_samples : int, optional
        n and m.
    covariance_norm : float, optional
        The spectral norm of the true covariance.
    effective_rank : float, optional
        b: the true covariance's trace over its norm.
    constant : float, optional
        The constant epsilon, which the paper leaves unspecified.
    signal_bound : float, default 1.0
        K: no observation is longer than K times the root mean square length.
    failure_probability : float, default 0.05
        c: the chance that the bound on the covariance's error fails.

    Returns
    -------
    float

    Notes
    -----
    The bound is :math:`2 \sqrt{2r}\, \|S - \Sigma\|_2 / \delta`, for a solver that minimizes
    the cost exactly. Without `covariance_error`, the norm is replaced by
    :math:`\epsilon (\sqrt{t} + t) \|\Sigma\|_2` with :math:`t = K^2 b \log(n / c) / m`.

    Examples
    --------
    >>> nx_eep.extraction_error_bound(2, 0.5, covariance_error=0.125)
    1.0
    """
    factor = 2 * math.sqrt(2 * read_count(num_classes, "num_classes"))
    factor /= read_number(gap, "gap", positive=True)
    sampling = [num_nodes, num_samples, covariance_norm, effective_rank, constant]
    if sampling.count(None) != (0 if covariance_error is None else len(sampling)):
        raise TypeError(
            "give either covariance_error, or all of num_nodes, num_samples, covariance_norm, "
            "effective_rank and constant"
        )
    if covariance_error is not None:
        return factor * read_number(covariance_error, "covariance_error")
    risk = read_number(failure_probability, "failure_probability", positive=True)
    bound = read_number(signal_bound, "signal_bound")
    if risk >= 1 or bound < 1:
        raise ValueError("failure_probability must be below 1, and signal_bound at least 1")
    t = bound**2 * read_number(effective_rank, "effective_rank")
    t *= math.log(read_count(num_nodes, "num_nodes") / risk) / read_count(
        num_samples, "num_samples"
    )
    scale = read_number(constant, "constant") * read_number(covariance_norm, "covariance_norm")
    return factor * scale * (math.sqrt(t) + t)


def _read_both(truth: Partition, found: Partition) -> tuple[Classes, Classes]:
    true = read_partition(truth)
    return true, number_classes(read_assignment(found), true.nodes, "the truth")
