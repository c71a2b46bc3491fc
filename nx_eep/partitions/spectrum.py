"""The Laplacian's spectrum, split by an external equitable partition."""

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._arcs import Arcs
from nx_eep._errors import warn
from nx_eep._inputs.graphs import read_undirected_graph
from nx_eep._inputs.options import DENSE_LIMIT, read_count, require_memory
from nx_eep._inputs.partitions import Classes, read_graph_partition
from nx_eep._runner import serial_blas
from nx_eep._search.counts import ClassCounts, class_counts
from nx_eep._search.eigenpairs import lowest_eigenpairs
from nx_eep._typing import Array, Node, Partition, Weight
from nx_eep.partitions.checks import require_eep
from nx_eep.partitions.quotient import laplacian_from_counts

_FEW_WANTED = 20  # iterating pays for at most one eigenvalue in this many
_BYTES_PER_ENTRY = 80  # of the eigenvectors: the iteration holds about ten copies of them
_ALWAYS_DENSE = 1500  # nodes: all eigenvalues take under a second


def structural_eigenvectors(
    G: nx.Graph, partition: Partition, *, weight: Weight = "weight"
) -> tuple[Array, dict[Node, Array]]:
    """Return the Laplacian eigenvectors that are constant on each class of an EEP.

    Parameters
    ----------
    G : undirected NetworkX graph
    partition : dict, str or iterable of sets
        An external equitable partition with r classes, at most 10,000.
    weight : str, callable or None, default "weight"
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    eigenvalues : ndarray of shape (r,)
        Ascending. They are the quotient Laplacian's, and need not be the graph's lowest.
    vectors : dict
        ``{node: row}`` of the n x r matrix whose columns are the orthonormal eigenvectors.

    Raises
    ------
    NetworkXError
        If the graph is directed or the partition is not an EEP.

    See Also
    --------
    transverse_eigenvalues

    Examples
    --------
    >>> values, vectors = nx_eep.structural_eigenvectors(nx_eep.teng_li_graph(), "block")
    >>> print(abs(values).round(3))
    [0.    1.764 6.236]
    >>> bool((vectors[6] == vectors[11]).all())
    True
    """
    graph, classes, counts = _read_eep(G, partition, weight)
    n, r = len(graph.nodes), len(classes.names)
    if r > DENSE_LIMIT:
        raise ValueError(
            f"{r} classes are past the limit of {DENSE_LIMIT:,} for a dense spectrum; use "
            "scipy.sparse.linalg on quotient_laplacian(G, partition)"
        )
    require_memory(8 * n * r, f"{r} vectors on {n} nodes", "work with quotient_laplacian instead")
    root = np.sqrt(classes.sizes)[:, None]
    symmetric = laplacian_from_counts(graph, classes, counts).toarray() * root / root.T
    values, vectors = np.linalg.eigh(symmetric)
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(r)])
    return values, dict(zip(graph.nodes, (vectors / root)[classes.labels], strict=True))


def transverse_eigenvalues(
    G: nx.Graph, partition: Partition, *, k: int | None = None, weight: Weight = "weight"
) -> Array:
    """Return the Laplacian eigenvalues whose eigenvectors sum to zero on each class of an EEP.

    Together with the structural eigenvalues they make up the spectrum. The smallest one is the
    rate at which consensus brings the members of each class together.

    Parameters
    ----------
    G : undirected NetworkX graph
    partition : dict, str or iterable of sets
        An external equitable partition with r classes.
    k : int, optional
        Return only the k smallest, by sparse iteration. Required beyond 10,000 nodes.
    weight : str, callable or None, default "weight"
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    ndarray
        The n - r eigenvalues, or the k smallest, ascending and with their multiplicities.

    Raises
    ------
    NetworkXError
        If the graph is directed or the partition is not an EEP.

    See Also
    --------
    structural_eigenvectors

    Examples
    --------
    >>> print(nx_eep.transverse_eigenvalues(nx_eep.teng_li_graph(), "block", k=2).round(3))
    [0.438 0.628]
    """
    graph, classes, _ = _read_eep(G, partition, weight)
    n, available = len(graph.nodes), len(graph.nodes) - len(classes.names)
    count = available if k is None else read_count(k, "k", most=available)
    basis = classes.indicator(normalized=True)
    if k is None or n <= _ALWAYS_DENSE or _FEW_WANTED * count > n:
        if n > DENSE_LIMIT:
            raise ValueError(
                f"{n} nodes are past the limit of {DENSE_LIMIT:,} for a dense spectrum; pass a "
                "small k= for the smallest few"
            )
        return _dense_transverse(graph.laplacian, basis)[:count]
    require_memory(_BYTES_PER_ENTRY * n * count, f"k={count} on {n} nodes", "ask for fewer")
    with serial_blas():
        found = lowest_eigenpairs(graph.laplacian, count, exclude=basis)
    if not found.converged:
        warn("the transverse eigenvalues did not converge; those returned are upper bounds")
    return found.values


def _read_eep(
    G: nx.Graph, partition: Partition, weight: Weight
) -> tuple[Arcs, Classes, ClassCounts]:
    classes = read_graph_partition(G, partition)
    graph = read_undirected_graph(G, weight)
    counts = class_counts(graph, classes.labels)
    require_eep(graph, classes, counts, "coarsest_external_equitable_partition refines it to one")
    return graph, classes, counts


def _dense_transverse(laplacian: sparse.csr_array, basis: sparse.csr_array) -> Array:
    """All eigenvalues, with the structural ones lifted to the end."""
    lift = 3 * abs(laplacian).sum(axis=1).max()  # past the width of Gershgorin's discs
    return np.linalg.eigvalsh(laplacian.toarray() + lift * (basis @ basis.T.toarray()))
