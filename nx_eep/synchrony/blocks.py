"""The independent blocks of the perturbations that break the synchrony of the classes."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nx_eep._arcs import Arcs
from nx_eep._errors import warn
from nx_eep._floats import ROUNDING, TINY
from nx_eep._inputs.graphs import read_graph, read_one_direction
from nx_eep._inputs.options import read_choice, require_memory
from nx_eep._inputs.partitions import Classes, read_graph_partition
from nx_eep._runner import serial_blas
from nx_eep._search.counts import class_counts
from nx_eep._typing import Array, Node, Partition, Weight
from nx_eep.synchrony.algebra import finest_blocks

_LARGEST_BLOCK = 6000  # dimensions; splitting one takes about a minute
_LEAK = 1e-3  # of the lightest weight; more than this between two blocks is no rounding
_MATRICES = 12  # of that size, held at once


class TransverseBlock(NamedTuple):
    """Perturbations that evolve together, and apart from all others."""

    nodes: list[Node]
    basis: Array
    classes: list[Hashable]
    matrix: Array | dict[Hashable, Array]


class Block(NamedTuple):
    """A `TransverseBlock` in positions and class numbers, with a matrix for each edge type."""

    nodes: Array
    basis: Array
    classes: Array
    matrices: list[Array]


class Network(NamedTuple):
    """A graph with a partition that its coupling keeps synchronized."""

    graph: Arcs
    classes: Classes
    couplings: list[sparse.csr_array]  # (n, n), one for each edge type


def transverse_blocks(
    G: nx.Graph,
    partition: Partition,
    *,
    coupling: str = "laplacian",
    weight: Weight = "weight",
    direction: str = "out",
    edge_type: Hashable | None = None,
) -> list[TransverseBlock]:
    """Split the perturbations that break synchrony into their finest independent blocks.

    Classes that share a block lose synchrony together, whatever the nodes' dynamics. A class that
    shares none can fall apart alone.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
        An external equitable partition, or for ``coupling="adjacency"`` an equitable one.
    coupling : {"laplacian", "adjacency"}, default "laplacian"
        The matrix through which the nodes act on each other.
    weight : str, callable or None, default "weight"
    direction : {"out", "in"}, default "out"
    edge_type : hashable, optional
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    list of named tuples
        One for each block, ordered by their classes. Their sizes add up to the number of nodes less
        the number of classes. ``basis`` has a row for each of the ``nodes``, and orthonormal
        columns that each lie in one class and sum to zero. ``classes`` has the class of each
        column, and ``matrix`` is the coupling in that basis. With `edge_type` it is a dict, with a
        matrix for each type.

    Raises
    ------
    NetworkXError
        If the coupling does not keep the classes synchronized, or if classes that interact have
        more than 6,000 directions in all.

    See Also
    --------
    transverse_exponents, transverse_eigenvalues

    Notes
    -----
    The result is deterministic. In a directed graph, perturbations share a block if either drives
    the other. Nothing n x n is formed unless a block is that large.

    References
    ----------
    L. Pecora, F. Sorrentino, A. Hagerstrom, T. Murphy and R. Roy, "Cluster synchronization and
    isolated desynchronization in complex networks with symmetries", Nature Communications 5, 4079
    (2014).

    Examples
    --------
    >>> G = nx.balanced_tree(2, 2)
    >>> blocks = nx_eep.transverse_blocks(G, [{0}, {1, 2}, {3, 4, 5, 6}])
    >>> [block.classes for block in blocks]
    [[1, 2], [2], [2]]
    """
    network = read_network(G, partition, coupling, weight, direction, edge_type)
    nodes = network.graph.nodes
    names = network.classes.names
    types = [kind for kind, _ in network.graph.layer_names]
    with serial_blas():
        blocks = blocks_of(network)
    return [
        TransverseBlock(
            [nodes[i] for i in block.nodes.tolist()],
            block.basis,
            [names[k] for k in block.classes.tolist()],
            block.matrices[0]
            if edge_type is None
            else dict(zip(types, block.matrices, strict=False)),
        )
        for block in blocks
    ]


def read_network(
    G: nx.Graph,
    partition: Partition,
    coupling: str,
    weight: Weight,
    direction: str,
    edge_type: Hashable | None = None,
) -> Network:
    """Read the arguments, and refuse classes that the coupling would tear apart."""
    is_laplacian = read_choice(coupling, "coupling", ("laplacian", "adjacency")) == "laplacian"
    graph = read_graph(G, weight, read_one_direction(direction, "a coupling"), edge_type)
    classes = read_graph_partition(G, partition)
    require_synchronous(graph, classes, coupling, external=is_laplacian)
    layers = [graph]
    if graph.layers is not None and graph.layer_names:
        layers = [graph.subset(graph.layers == k) for k in range(len(graph.layer_names))]
    couplings = [layer.laplacian if is_laplacian else with_loops(layer) for layer in layers]
    return Network(graph, classes, couplings)


def require_synchronous(graph: Arcs, classes: Classes, coupling: str, *, external: bool) -> None:
    counts = class_counts(graph, classes.labels, external=external)
    if counts.uneven().any():
        pair = np.flatnonzero(counts.uneven())[0]
        source = classes.names[counts.sources[pair]]
        target = classes.names[counts.targets[pair]]
        kind = "external equitable" if external else "equitable"
        raise nx.NetworkXError(
            f"not an {kind} partition, so this {coupling} coupling cannot keep it synchronized: "
            f"the nodes of class {source!r} differ in their links to class {target!r}; "
            f"coarsest_{kind.replace(' ', '_')}_partition refines it to one"
        )


def with_loops(graph: Arcs) -> sparse.csr_array:
    """Return the adjacency matrix."""
    loops = graph.subset(graph.tails == graph.heads)
    diagonal = np.bincount(loops.tails, loops.to_float(loops.weights), len(graph.nodes))
    return sparse.csr_array(graph.adjacency + sparse.diags_array(diagonal.astype(float)))


def blocks_of(network: Network) -> list[Block]:
    """Return the finest blocks. Only classes that interact are ever looked at together."""
    labels = network.classes.labels
    sizes = network.classes.sizes
    # One generic perturbation shows all that any would. It is fixed, so that the result repeats.
    probe = np.random.default_rng(0).uniform(-1, 1, len(labels))
    probe -= (np.bincount(labels, probe) / sizes)[labels]
    parts = _interacting_parts(network, probe)
    rates, is_scalar = _scalar_couplings(network, probe)

    dimensions = np.bincount(parts, sizes - 1).astype(np.intp)
    is_plain = is_scalar & (np.bincount(parts)[parts] == 1)
    largest = int(dimensions[parts[~is_plain]].max(initial=0))
    if largest > _LARGEST_BLOCK:
        raise nx.NetworkXError(
            f"classes that interact give a block of size {largest:,}, past the limit of "
            f"{_LARGEST_BLOCK:,} for splitting it; transverse_eigenvalues gives its spectrum"
        )
    require_memory(
        8 * _MATRICES * largest**2, f"a block of size {largest:,}", "use a smaller graph"
    )

    order = np.argsort(labels, kind="stable")
    ends = np.cumsum(sizes)
    members = {k: order[ends[k] - sizes[k] : ends[k]] for k in np.flatnonzero(sizes > 1)}
    blocks = []
    for k in np.flatnonzero(is_plain & (sizes > 1)):
        for nodes, column in _halvings(members[k]):
            blocks.append(Block(nodes, column, np.array([k]), list(rates[:, k, None, None].copy())))
    for part in np.unique(parts[~is_plain]):
        blocks += _split_part(network, [members[k] for k in np.flatnonzero(parts == part)])
    return sorted(blocks, key=lambda block: (block.classes[0], -len(block.classes)))


def _interacting_parts(network: Network, probe: Array) -> Array:
    """Label the classes by connected part, where deviations in one cause some in the next."""
    graph = network.graph
    heard = graph.to_float(graph.weights) * probe[graph.heads]
    probed = replace(graph, weights=heard, denominator=1, precision=max(graph.precision, ROUNDING))
    counts = class_counts(probed.subset(np.flatnonzero(heard)), network.classes.labels)
    linked = counts.uneven()
    r = len(network.classes.names)
    ends = (counts.sources[linked], counts.targets[linked])
    links = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(r, r))
    return csgraph.connected_components(links, directed=False)[1]


def _scalar_couplings(network: Network, probe: Array) -> tuple[Array, Array]:
    """Find the classes, such as twins, whose deviations each coupling only multiplies by a number.

    Returns those numbers, with shape (edge types, r), and the mask of such classes.
    """
    labels = network.classes.labels
    sizes = network.classes.sizes
    lengths = np.where(sizes > 1, np.bincount(labels, probe**2), 1)
    rates = []
    is_scalar = np.ones(len(sizes), dtype=bool)
    for coupling in network.couplings:
        image = coupling @ probe
        image -= (np.bincount(labels, image) / sizes)[labels]
        rates.append(np.bincount(labels, image * probe) / lengths)
        rounding = ROUNDING * np.bincount(labels, abs(coupling) @ np.abs(probe))
        is_scalar &= np.bincount(labels, np.abs(image - rates[-1][labels] * probe)) <= rounding
    return np.array(rates), is_scalar


def _halvings(nodes: Array) -> Iterator[tuple[Array, Array]]:
    """Yield Haar's basis of the deviations, each column with its nodes. It is sparse."""
    size = len(nodes)
    half = size // 2
    column = np.full((size, 1), -np.sqrt(half / (size - half) / size))
    column[:half] = np.sqrt((size - half) / half / size)
    yield nodes, column
    for part in nodes[:half], nodes[half:]:
        if len(part) > 1:
            yield from _halvings(part)


def _split_part(network: Network, members: list[Array]) -> Iterator[Block]:
    """Yield the blocks of some classes that interact, from Helmert's basis of their deviations."""
    from scipy.linalg import helmert

    nodes = np.concatenate(members)
    sizes = np.array([len(each) for each in members])
    bases = {size: helmert(size).T for size in set(sizes.tolist())}
    rows, columns = np.cumsum([0, *sizes]), np.cumsum([0, *(sizes - 1)])
    deviations = np.zeros((rows[-1], columns[-1]))
    for size, row, column in zip(sizes, rows, columns, strict=False):
        deviations[row : row + size, column : column + size - 1] = bases[size]
    numbers = network.classes.labels[[each[0] for each in members]]
    labels = np.repeat(np.arange(len(members)), sizes - 1)
    couplings = [each[nodes][:, nodes] for each in network.couplings]

    # Each pair of classes is brought to unit size, or heavy edges in one would drown the others.
    generators = []
    for coupling in couplings:
        matrix = deviations.T @ (coupling @ deviations)
        largest = _largest_by_pair(matrix, columns[:-1])
        is_real = largest > ROUNDING * _largest_by_pair(coupling.toarray(), rows[:-1])
        generators.append(matrix * (is_real / (largest + TINY))[np.ix_(labels, labels)])

    found = list(finest_blocks(generators, labels))
    basis = deviations @ np.hstack([columns for columns, _ in found])
    basis *= np.sign(basis[np.abs(basis).round(9).argmax(axis=0), np.arange(len(labels))])
    cuts = np.cumsum([len(classes) for _, classes in found])[:-1]
    images = [np.split((coupling @ basis).T.copy(), cuts) for coupling in couplings]
    leak = 0.0
    for (_, classes), own, *moved in zip(
        found, np.split(basis.T.copy(), cuts), *images, strict=True
    ):
        reduced = [own @ each.T for each in moved]
        for each, matrix in zip(moved, reduced, strict=True):
            # What leaves the block may only be even on each class.
            rest = each - matrix.T @ own
            spreads = np.maximum.reduceat(rest, rows[:-1], 1) - np.minimum.reduceat(
                rest, rows[:-1], 1
            )
            leak = max(leak, spreads.max())
        moves = np.abs(own).max(axis=0) > ROUNDING
        yield Block(nodes[moves], own.T[moves], numbers[classes], reduced)
    weights = np.abs(np.concatenate([coupling.data for coupling in couplings]))
    if leak > _LEAK * weights[weights > 0].min():
        warn(
            f"the weights differ by a factor of {weights.max() / weights[weights > 0].min():.1g}, "
            "so the blocks hold only if the lightest edges are left out"
        )


def _largest_by_pair(matrix: Array, starts: Array) -> Array:
    return np.maximum.reduceat(np.maximum.reduceat(np.abs(matrix), starts, axis=1), starts)
