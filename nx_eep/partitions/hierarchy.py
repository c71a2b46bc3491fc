"""The nested classes of a known graph, whose counts may be equal only in expectation."""

from itertools import combinations

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.special import chdtrc, xlogy

from nx_eep._floats import ROUNDING
from nx_eep._inputs.graphs import read_graph, read_one_direction
from nx_eep._inputs.options import read_runner, read_seed
from nx_eep._inputs.partitions import write_partition
from nx_eep._search.eigenpairs import lowest_eigenpairs
from nx_eep._search.levels import DRAWS, recurring_cuts
from nx_eep._search.links import LinkEnergy
from nx_eep._search.local import descend
from nx_eep._search.rounding import kmeans, one_hot, refines, without_empty_classes
from nx_eep._search.splitting import stable_colouring
from nx_eep._typing import Array, Node, Seed, Weight

_MOST_CLASSES = 128  # at the finest level that is not exact; k-means is no guide beyond
_FIRST_WIDTHS = {1: 32, -1: 4}  # eigenvectors tried for classes that link inward, and outward
_DENSE_NODES = 700  # a whole decomposition is then quicker than iterating
_ROUGH = 1e-2  # residual of an eigenvector that only has to give a start
_SCORINGS = 12  # of the descent, which only has to move the nodes that k-means misplaced
# A merge must survive 99 draws in 100 from half the nodes, which is 3.3 standard errors. Each
# further one may fail more often, since luck hardly gives several at once.
_SHARE_OF_NODES = 1 / 2
_FIRST_SUPPORT = 0.99
_FURTHER_SUPPORT = 0.95
_LEAST_RISE = 1.6  # to the next merge; the merges of one level differ by up to 1.4 by chance
_LEVEL = 1e-4  # of the test that a coarser level has equal counts


def eep_hierarchy(
    G: nx.Graph,
    *,
    weight: Weight = "weight",
    direction: str = "out",
    seed: Seed = None,
    progress: bool = False,
) -> list[dict[Node, int]]:
    """Find the nested classes of a known graph, with no number of classes given.

    At each level, classmates have the same number of neighbours in every other class: exactly, or
    in expectation as in a stochastic block model.

    Parameters
    ----------
    G : NetworkX graph
    weight : str, callable or None, default "weight"
        Weights must not be negative.
    direction : {"out", "in"}, default "out"
        As in :func:`is_external_equitable_partition`.
    seed : None, int, RandomState or Generator
    progress : bool, default False
        Report progress on standard error.

    Returns
    -------
    list of dict
        Partitions ``{node: class}``, coarsest first, without the single class. Each class of one
        is a union of classes of the next. The list is empty if the graph is like a random one.

    See Also
    --------
    blind_eep_hierarchy : The same from signals, with no edges known.
    approximate_external_equitable_partition : One level, with a given number of classes.

    Notes
    -----
    The negative eigenvalues of the Bethe Hessian count up to 128 finest classes, and a block model
    places the nodes. A coarser level joins classes that link alike, if chance could not have
    grouped them otherwise and their counts pass a test. The equitable partition is the last level
    if it lies inside the others and has at most half as many classes as nodes.

    References
    ----------
    M. Schaub, J. Li and L. Peel, "Hierarchical community structure in networks", Physical Review E
    107, 054305 (2023).

    Examples
    --------
    >>> G = nx_eep.hierarchical_eep_graph(180, [2, 3], [1, 2], internal_degree=22, seed=0)
    >>> levels = nx_eep.eep_hierarchy(G, seed=0)
    >>> levels == [nx.get_node_attributes(G, name) for name in ("level_0", "level_1")]
    True
    """
    graph = read_graph(G, weight, read_one_direction(direction, "a hierarchy"))
    rng = read_seed(seed)
    runner = read_runner(None, progress)
    adjacency = graph.adjacency
    if adjacency.nnz == 0:
        return []
    if adjacency.data.min() < 0:
        raise nx.NetworkXError(
            "the graph has negative weights, which no block model gives; pass weight=None, or a "
            "callable such as lambda u, v, data: abs(data['weight'])"
        )
    # In this unit, the variance of a sum of random links is its mean, as for counts.
    links = adjacency / adjacency.data.max()
    links *= links.data.sum() / np.sum(links.data**2)
    n = len(graph.nodes)

    with runner.working():
        runner.report("counting the finest classes")
        finest = _block_model_classes(links, rng)
        equitable = stable_colouring(graph, np.zeros(n, dtype=np.intp), external=False)
        is_exact_level = finest.max() < equitable.max() < n / 2 and refines(equitable, finest)
        if is_exact_level and finest.max() == 0:
            finest = equitable
        runner.report("joining them into levels")
        levels = [merge[finest] for merge in _coarser_levels(links, finest, rng)]
    if finest.max() > 0:
        levels.append(finest)
    if is_exact_level and finest is not equitable:
        levels.append(equitable)
    return [write_partition(graph.nodes, level) for level in levels]


def _block_model_classes(links: sparse.csr_array, rng: np.random.Generator) -> Array:
    """Return the finest classes that a block model supports; one class for a random graph."""
    if (links != links.T).nnz:  # a cycle of classes would cancel in the symmetric part
        both_ends = sparse.csr_array(sparse.block_array([[None, links], [links.T, None]]))
        vectors = _bethe_embedding(both_ends, signs=[1])
        count = vectors.shape[1]
        embedding = np.hstack(np.split(vectors, 2))
    else:
        embedding = _bethe_embedding(links, signs=[1, -1])
        count = embedding.shape[1]
    count = min(count, _MOST_CLASSES, links.shape[0] // 2)
    if count < 2:
        return np.zeros(links.shape[0], dtype=np.intp)
    labels = without_empty_classes(kmeans(embedding, count, rng, restarts=0), count)
    labels = descend(LinkEnergy(links), labels, budget=_SCORINGS).labels
    return _without_chance_splits(links, labels)


def _bethe_embedding(links: sparse.csr_array, signs: list[int]) -> Array:
    """Return the eigenvectors of the Bethe Hessians with negative eigenvalues.

    There is one for each class that can be detected (Saade, Krzakala and Zdeborova, 2014). The sign
    1 shows classes that link inward, and -1 those that link outward.
    """
    n = links.shape[0]
    degrees = links.sum(axis=1)
    radius = np.sqrt(max(degrees @ degrees / degrees.sum() - 1, 1))
    columns = []
    for sign in signs:
        width = _FIRST_WIDTHS[sign]
        hessian = sparse.csr_array(
            sparse.diags_array(radius**2 - 1 + degrees) - sign * radius * links
        )
        if n <= _DENSE_NODES:
            values, vectors = np.linalg.eigh(hessian.toarray())
        while n > _DENSE_NODES:
            pairs = lowest_eigenpairs(hessian, width, tolerance=_ROUGH, factorize=False)
            values = pairs.values
            vectors = pairs.vectors
            if values[-1] >= 0 or width >= _MOST_CLASSES:
                break
            width *= 2
        columns.append(vectors[:, values < -ROUNDING * np.abs(values).max()])
    return np.hstack(columns)


def _without_chance_splits(links: sparse.csr_array, labels: Array) -> Array:
    """Merge classes while telling them apart costs more to describe than it explains."""
    while labels.max() > 0:
        indicator = one_hot(labels)
        sizes = indicator.sum(axis=0)
        totals = indicator.T @ (links @ indicator)
        # Each undirected link appears twice, and a directed one tells of both its ends.
        weight = 1 if (links != links.T).nnz else 1 / 2
        gains = {
            pair: weight * _merging_loss(totals, sizes, list(pair)) - _entropy(sizes[list(pair)])
            for pair in combinations(range(len(sizes)), 2)
        }
        kept, merged = min(gains, key=gains.__getitem__)
        if gains[kept, merged] > len(sizes):  # Akaike's penalty for one more row of rates
            break
        labels = np.where(labels == merged, kept, labels - (labels > merged))
    return labels


def _merging_loss(totals: Array, sizes: Array, pair: list[int]) -> float:
    """Return how much of a Poisson block model's log likelihood is lost if two classes merge."""
    expected = np.outer(sizes[pair], sizes)
    loss = 0.0
    for rows in totals[pair], totals.T[pair]:
        pooled = rows.sum(axis=0) / expected.sum(axis=0)
        pooled[pair] = rows[:, pair].sum() / expected[:, pair].sum()
        terms = xlogy(rows, rows / np.maximum(expected * pooled, ROUNDING))
        loss += terms.sum() - terms[:, pair].sum() / 2  # their own block is in both rounds
    return loss


def _entropy(sizes: Array) -> float:
    """Return the nats that it takes to name each node's class."""
    return float(-sizes @ np.log(sizes / sizes.sum()))


def _coarser_levels(
    links: sparse.csr_array, labels: Array, rng: np.random.Generator
) -> list[Array]:
    """Return the group of each class at every coarser level, the coarsest first."""
    if not 2 <= labels.max() < _MOST_CLASSES:
        return []
    indicator = one_hot(labels)
    sizes = indicator.sum(axis=0)
    counts = links @ indicator
    means, variances = _means_and_variances(counts, indicator)
    noise = np.sqrt(variances / _SHARE_OF_NODES) * rng.standard_normal((DRAWS, *means.shape))
    draws = (_distances(means + each, sizes) for each in noise)
    cuts = recurring_cuts(_distances(means, sizes), draws, _support, _LEAST_RISE)
    return [groups for groups in cuts if _has_equal_counts(counts, indicator, groups)]


def _support(merges: int) -> float:
    return _FIRST_SUPPORT * _FURTHER_SUPPORT ** (merges - 1)


def _means_and_variances(counts: Array, indicator: Array) -> tuple[Array, Array]:
    """Return each class's mean of the nodes' `counts`, and the variance of that mean."""
    sizes = indicator.sum(axis=0)[:, None]
    means = indicator.T @ counts / sizes
    squares = indicator.T @ (counts - indicator @ means) ** 2
    return means, squares / sizes / np.maximum(sizes - 1, 1)


def _distances(means: Array, sizes: Array) -> Array:
    """Return how differently each two classes link to all the others, from their mean counts."""
    profiles = means / np.sqrt(sizes)
    np.fill_diagonal(profiles, 0)
    lengths = np.sum(profiles**2, axis=1)
    without_partner = lengths[:, None] - profiles**2
    distances = without_partner + without_partner.T - 2 * profiles @ profiles.T
    return np.maximum(distances, ROUNDING * lengths.max())


def _has_equal_counts(counts: Array, indicator: Array, groups: Array) -> bool:
    """Test that the classes in each group have the same mean count into every other group."""
    grouping = one_hot(groups)
    sizes = indicator.sum(axis=0)
    means, variances = _means_and_variances(counts @ grouping, indicator)
    averaging = (grouping * sizes[:, None] / (sizes @ grouping)).T
    differences = means - (averaging @ means)[groups]
    # A small class may have no link at all into a group, so its variance is pooled with the others.
    pooled = (averaging @ (variances * sizes[:, None]))[groups] / sizes[:, None]
    squares = differences**2 / np.maximum(pooled, ROUNDING * np.max(means) ** 2)
    freedom = (len(groups) - grouping.shape[1]) * (grouping.shape[1] - 1)
    return bool(chdtrc(freedom, squares[grouping == 0].sum()) > _LEVEL)
