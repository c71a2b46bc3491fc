"""The nested classes of a known graph, whose counts may be equal only in expectation."""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from nx_eep._floats import ROUNDING
from nx_eep._inputs.graphs import read_graph, read_one_direction
from nx_eep._inputs.options import read_runner, read_seed
from nx_eep._inputs.partitions import write_partition
from nx_eep._search.levels import DRAWS, recurring_cuts
from nx_eep._search.rounding import one_hot, refines
from nx_eep._search.splitting import stable_colouring
from nx_eep._typing import Array, Node, Seed, Weight
from nx_eep.partitions.block_model import MOST_RATED, Fit, Links, exact_score
from nx_eep.partitions.block_search import finest_classes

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
        Except in the exact level, only the order of the weights counts.
    direction : {"out", "in"}, default "out"
        As in :func:`is_external_equitable_partition`.
    seed : None, int, RandomState or Generator
    progress : bool, default False
        Report progress on standard error.

    Returns
    -------
    list of dict
        Partitions ``{node: class}``, coarsest first, without the single class. Each class of one
        is a union of classes of the next. Isolated nodes have a class of their own in each. The
        list is empty if the graph singles out no classes, as a random one does not.

    See Also
    --------
    blind_eep_hierarchy : The same from signals, with no edges known.
    approximate_external_equitable_partition : One level, with a given number of classes.

    Notes
    -----
    The finest classes are the most probable ones under a block model, joined wherever repeated
    searches cut them differently. Up to 128 of them form coarser levels: those join classes that
    link alike, if chance could not have grouped them otherwise and their counts pass a test. The
    equitable partition is the last level if it lies inside the others and has at most half as many
    classes as nodes.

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
    is_linked = (
        np.diff(adjacency.indptr) + np.bincount(adjacency.indices, minlength=len(graph.nodes)) > 0
    )
    n = int(is_linked.sum())
    if n == 0:
        return []
    links = Links.of(adjacency[is_linked][:, is_linked])

    with runner.working():
        finest = finest_classes(links, rng, runner)
        equitable = stable_colouring(
            graph, is_linked.astype(np.intp) * (not is_linked.all()), external=False
        )
        equitable = np.unique(equitable[is_linked], return_inverse=True)[1]
        is_exact_level = 0 < equitable.max() < n / 2
        # Exact counts may explain the graph better, as a grid's do beside its chessboard.
        if is_exact_level and exact_score(links, equitable) > Fit(links, finest).score:
            finest = 0 * finest
        is_exact_level &= finest.max() < equitable.max() and refines(equitable, finest)
        runner.report("joining the classes into levels")
        # Exact classes are compared by the weights themselves.
        strengths = links.strengths
        if is_exact_level and finest.max() == 0:
            finest, strengths = equitable, adjacency[is_linked][:, is_linked]
        levels = [merge[finest] for merge in _coarser_levels(strengths, finest, rng)]
    if finest.max() > 0:
        levels.append(finest)
    if is_exact_level and finest is not equitable:
        levels.append(equitable)
    places = np.cumsum(is_linked) - 1
    return [write_partition(graph.nodes, (level[places] + 1) * is_linked) for level in levels]


def _coarser_levels(
    links: sparse.csr_array, labels: Array, rng: np.random.Generator
) -> list[Array]:
    """Return the group of each class at every coarser level, the coarsest first."""
    if not 2 <= labels.max() < MOST_RATED:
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
