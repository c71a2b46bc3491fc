"""The partition of a known graph that comes closest to being external equitable."""

from collections.abc import Iterator
from itertools import islice

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._inputs.graphs import read_graph
from nx_eep._inputs.options import read_choice, read_count, read_runner, read_seed, require_memory
from nx_eep._inputs.partitions import write_partition
from nx_eep._runner import Runner
from nx_eep._search.budget import LINKED_NODES
from nx_eep._search.dispersion import DispersionEnergy
from nx_eep._search.eigenpairs import Eigenpairs, lowest_eigenpairs
from nx_eep._search.links import LinkEnergy, search_links
from nx_eep._search.local import Scored, descend
from nx_eep._search.rounding import kmeans, one_hot, unit_rows, without_empty_classes
from nx_eep._search.spectra import LinkSpectra
from nx_eep._search.starts import end_embeddings, invariant_partitions, step_embeddings
from nx_eep._typing import Array, Node, Seed, Weight

_PROPORTIONS = 4  # of top and bottom eigenvectors; a descent mends one that is slightly off
_WHOLE_SPECTRUM = 2000  # nodes: a dense eigendecomposition takes about a second
_FEW_WANTED = 5  # iterating pays for at most one eigenvector in this many
_ROUGH = 1e-3  # residual of an eigenvector that only has to give a start
_DESCENT_WORK = 2e7  # moves scored for each start: about a second
_SCORINGS = 20, 100  # the fewest and the most for each start, whatever the work
_LAST_DESCENT = 6  # times that, for the best start alone
_BYTES_PER_MOVE = 200  # a score holds some 25 arrays of doubles, each n x r
_RANDOM_NODES, _RANDOM_STARTS = 3000, 150  # random starts help only on small graphs
_LEAST_SHARE = 3  # by default a class has at least one part in this many of an average one
_SMALL_CLASS_COST = 2**2  # a smaller one must halve the error, whose square is the energy
_CRUMB = 0.2  # of the usual least size
_GLANCE = 4  # a start with small classes gets one part in this many of the work
_RESTARTS = 3  # of k-means, on small graphs
_REGULARIZER = 1 / 4  # of the mean degree, added to each so that no eigenvector sits on a leaf
_EXACT = 1e-12  # a squared error that is only rounding
_HEAVIEST = 1e6  # times the median weight; squares of more would round the typical edge away
_HEAVY = 3.0  # times the ninth decile, where the starts cap a weight lest it own an eigenvector


def approximate_external_equitable_partition(
    G: nx.Graph,
    num_classes: int,
    *,
    min_size: int | None = None,
    weight: Weight = "weight",
    direction: str = "out",
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> dict[Node, int]:
    """Search for the partition into `num_classes` classes with the lowest :func:`eep_error`.

    Parameters
    ----------
    G : NetworkX graph
    num_classes : int
    min_size : int, optional
        The fewest nodes in a class. By default a class holds at least a third of an equal share,
        unless smaller classes at least halve the error and are more than a few stray nodes.
    weight : str, callable or None, default "weight"
    direction : {"out", "in", "both"}, default "out"
        As in :func:`is_external_equitable_partition`.
    seed : None, int, RandomState or Generator
    n_jobs : int, optional
        The number of threads that descend from different starts: by default the cores, or your
        limit on BLAS if that is lower. The result does not depend on it.
    progress : bool, default False
        Report progress on standard error.

    Returns
    -------
    dict
        ``{node: class}``, with classes numbered by first appearance.

    See Also
    --------
    eep_error, all_external_equitable_partitions

    Notes
    -----
    This is a local search from spectral starts, so the optimum is not guaranteed. Up to 2,000
    nodes the whole spectrum is searched, and beyond that its two ends. The classes are roles,
    not communities: their members link alike, not necessarily to each other.

    Examples
    --------
    >>> found = nx_eep.approximate_external_equitable_partition(nx_eep.teng_li_graph(), 3, seed=0)
    >>> nx_eep.partition_cells(found)
    [{1, 2}, {3, 4, 5}, {6, 7, 8, 9, 10, 11}]
    """
    both = read_choice(direction, "direction", ("out", "in", "both")) == "both"
    graph = read_graph(G, weight, "out" if both else direction)
    n = len(graph.nodes)
    r = read_count(num_classes, "num_classes", most=n)
    least = None if min_size is None else read_count(min_size, "min_size", most=n // r)
    rng, runner = read_seed(seed), read_runner(n_jobs, progress)
    if r in (1, n) or graph.adjacency.nnz == 0:
        return write_partition(graph.nodes, np.arange(n) % r)
    require_memory(_BYTES_PER_MOVE * n * r, f"{r} classes on {n} nodes", "ask for fewer classes")
    adjacency = graph.adjacency / np.quantile(np.abs(graph.adjacency.data), 0.5, method="lower")
    adjacency.data = adjacency.data.clip(-_HEAVIEST, _HEAVIEST)
    # Rounding makes the search follow the same path whatever the unit of the weights.
    adjacency.data = adjacency.data.astype(np.float32).astype(np.float64)
    with runner.working():
        return write_partition(
            graph.nodes, _search(DispersionEnergy(adjacency, r, both=both), least, rng, runner)
        )


def _search(
    score: DispersionEnergy,
    min_size: int | None,
    rng: np.random.Generator,
    runner: Runner,
) -> Array:
    adjacency, count = score.forward, score.count
    n = adjacency.shape[0]
    least = min_size or -(-n // (_LEAST_SHARE * count))
    budget = int(np.clip(_DESCENT_WORK / (n * count), *_SCORINGS))

    def merit(state: Scored) -> float:
        smallest = np.bincount(state.labels).min()
        if smallest >= least:
            return state.energy
        # Small classes must also show two of three signs of being no crumbs.
        signs = [
            state.energy < _EXACT,
            smallest >= max(2, _CRUMB * least),
            _cut_is_wide(adjacency, state),
        ]
        return _SMALL_CLASS_COST * state.energy if sum(signs) >= 2 else np.inf

    def descents(start: Array) -> list[Scored]:
        labels, found = without_empty_classes(start, count), []
        if min_size is None and np.bincount(labels).min() < least:
            found.append(descend(score, labels, budget=budget // _GLANCE))
        return [*found, descend(score, _fill(score(labels), least), min_size=least, budget=budget)]

    best: Scored | None = None
    starts = _starts(adjacency, count, rng)
    threads = runner if n > _WHOLE_SPECTRUM else Runner()  # small arrays keep the interpreter busy
    while batch := list(islice(starts, threads.threads)):
        for found in list(threads.map(descents, batch)):
            best = min(found if best is None else [best, *found], key=merit)
            runner.report(f"lowest error so far {np.sqrt(best.energy):.3f}")
            if best.energy < _EXACT:
                return best.labels
    assert best is not None
    floor = min(least, np.bincount(best.labels).min())
    longer = descend(score, best.labels, min_size=floor, budget=_LAST_DESCENT * budget)
    return min(longer, best, key=merit).labels


def _cut_is_wide(adjacency: sparse.csr_array, state: Scored) -> bool:
    """Whether most nodes have a neighbour in another class."""
    tails, heads = adjacency.nonzero()
    crosses = state.labels[tails] != state.labels[heads]
    return 2 * len(np.union1d(tails[crosses], heads[crosses])) > len(state.labels)


def _fill(state: Scored, least: int) -> Array:
    """Grow each class to `least` nodes with those that cost least to move."""
    labels = state.labels.copy()
    sizes = np.bincount(labels)
    for small in np.flatnonzero(sizes < least):
        for node in np.argsort(state.changes[:, small]):
            if sizes[labels[node]] > least:
                sizes[labels[node]] -= 1
                sizes[small] += 1
                labels[node] = small
            if sizes[small] == least:
                break
    return labels


def _starts(adjacency: sparse.csr_array, count: int, rng: np.random.Generator) -> Iterator[Array]:
    n = adjacency.shape[0]
    if n <= _WHOLE_SPECTRUM and (adjacency != adjacency.T).nnz:
        links = np.minimum(abs(adjacency).toarray(), _HEAVY) * ~np.eye(n, dtype=bool)
        thorough = n <= LINKED_NODES  # it is only one of many starts
        peak = search_links(LinkEnergy(links), LinkSpectra(links), count, rng, thorough=thorough)
        yield peak.labels
    for embedding in _embeddings(adjacency, count - 1):
        yield kmeans(embedding, count, rng, restarts=_RESTARTS if n <= _WHOLE_SPECTRUM else 0)
    # Classes that link alike may differ only in degree.
    by_degree = np.argsort(np.argsort(abs(adjacency).sum(axis=1), kind="stable"))
    yield by_degree * count // n
    yield np.maximum(count - 1 - by_degree * 2 * count // n, 0)
    for _ in range(int(np.clip(_RANDOM_NODES / n, 1, _RANDOM_STARTS))):
        yield rng.integers(count, size=n)


def _embeddings(adjacency: sparse.csr_array, width: int) -> Iterator[Array]:
    n = adjacency.shape[0]
    links = sparse.csr_array(adjacency + adjacency.T)
    cap = _HEAVY * np.quantile(np.abs(adjacency.data), 0.9) * 2
    links.data = links.data.clip(-cap, cap)
    strength = abs(links).sum(axis=1)
    scale = sparse.diags_array((strength + _REGULARIZER * strength.mean()) ** -0.5)
    constant = np.full((n, 1), n**-0.5)

    def spectrum(matrix: sparse.csr_array) -> tuple[Array, Array]:
        """Ascending eigenpairs, without the direction closest to the constant."""
        if n <= max(_WHOLE_SPECTRUM, _FEW_WANTED * width):
            dense = matrix.toarray()
            dense -= dense.mean(axis=0)
            values, vectors = np.linalg.eigh(dense - dense.mean(axis=1, keepdims=True))
        else:
            low, high = (
                lowest_eigenpairs(sign * matrix, width + 1, tolerance=_ROUGH, factorize=False)
                for sign in (1, -1)
            )
            values = np.r_[low.values, -high.values[::-1]]
            vectors = np.hstack([low.vectors, high.vectors[:, ::-1]])
        keep = np.arange(len(values)) != np.abs(constant.T @ vectors).argmax()
        return values[keep], vectors[:, keep]

    values, vectors = spectrum(sparse.csr_array(scale @ links @ scale))
    yield from end_embeddings(Eigenpairs(values, vectors), width)
    yield unit_rows(vectors[:, -width:])
    yield from _mixed_embeddings(vectors, width)
    values, vectors = spectrum(sparse.diags_array(links.sum(axis=1)) - links)
    yield from end_embeddings(Eigenpairs(values, vectors), width)
    if n <= _WHOLE_SPECTRUM:
        yield from step_embeddings(vectors, width)
    if n <= LINKED_NODES:
        yield from (one_hot(each, width + 1) for each in invariant_partitions(vectors, width + 1))


def _mixed_embeddings(vectors: Array, width: int) -> Iterator[Array]:
    """Yield `width` eigenvectors, some from each end of the spectrum, in a few proportions."""
    if width == 1:
        return
    for low in np.unique(np.linspace(1, width - 1, _PROPORTIONS).round()).astype(int):
        yield np.hstack([vectors[:, :low], vectors[:, low - width :]])
