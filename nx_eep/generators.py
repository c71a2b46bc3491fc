"""Graphs with a known, exact external equitable partition."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import networkx as nx
import numpy as np

from nx_eep._inputs.options import read_count, read_number, read_seed, require_memory
from nx_eep._typing import Array, Seed

_BYTES_PER_NODE, _BYTES_PER_EDGE = 500, 200  # in a Graph's dicts


def planted_eep_graph(
    sizes: Sequence[int],
    external_degree: Any,
    *,
    internal_degree: float | Sequence[float] | None = None,
    seed: Seed = None,
) -> nx.Graph:
    """Return a random graph with exact degrees between classes and uneven degrees inside them.

    Parameters
    ----------
    sizes : sequence of int
        The sizes of the r classes.
    external_degree : int or r x r matrix of int
        The number ``b[i][j]`` of neighbours in class j of every node in class i. The edges must
        balance: ``sizes[i] * b[i][j] == sizes[j] * b[j][i]``. The diagonal is not used.
    internal_degree : float or sequence of r floats, optional
        The mean number of neighbours inside a class. By default 10, or half of the classmates
        in a class of under 21.
    seed : None, int, RandomState or Generator

    Returns
    -------
    Graph
        On the nodes 0..n-1, class by class, with each node's class in the attribute ``"block"``.

    Raises
    ------
    NetworkXError
        If no simple graph has these degrees. The message names the classes at fault.

    Notes
    -----
    Internal degrees differ within each class that is neither empty of edges nor complete, so
    the partition is not an ordinary equitable one.

    Examples
    --------
    >>> G = nx_eep.planted_eep_graph([10, 20], [[0, 4], [2, 0]], internal_degree=3, seed=0)
    >>> list(nx_eep.quotient_graph(G, "block", strict=True).edges(data="weight"))
    [(0, 1, 4), (1, 0, 2)]
    >>> nx_eep.is_equitable_partition(G, "block")
    False
    """
    counts = _read_counts(sizes, "sizes", least=1)
    external = _read_external(external_degree, counts)
    internal = _read_internal(internal_degree, counts)
    n = sum(counts)
    edges = np.array(counts, dtype=float) @ (external.sum(axis=1) + internal) / 2
    size = _BYTES_PER_NODE * n + _BYTES_PER_EDGE * edges
    require_memory(size, f"a graph of {n} nodes and {edges:.0f} edges", "ask for less")
    rng = read_seed(seed)
    G = nx.Graph()
    blocks = np.repeat(np.arange(len(counts)), counts).tolist()
    nodes = np.array(range(n), dtype=object)  # one int object per node, shared by its edges
    G.add_nodes_from((node, {"block": block}) for node, block in zip(nodes, blocks, strict=True))
    for tails, heads in _edge_blocks(counts, external, internal, rng):
        G.add_edges_from(zip(nodes[tails], nodes[heads], strict=True))
    return G


def hierarchical_eep_graph(
    num_nodes: int = 378,
    branching: Sequence[int] = (3,),
    external_degree: int | Sequence[int] = 2,
    *,
    internal_degree: float | Sequence[float] | None = None,
    seed: Seed = None,
) -> nx.Graph:
    """Return a random graph with nested levels of equal classes, each level an exact EEP.

    The defaults give the shape of the paper's experiments: 378 nodes in three classes.

    Parameters
    ----------
    num_nodes : int, default 378
        A multiple of the product of `branching`.
    branching : sequence of int, default (3,)
        Into how many parts each class splits, from the coarsest level to the finest.
    external_degree : int or sequence of int, default 2
        For each level, a node's number of neighbours in each finest class that separates from
        its own at that level.
    internal_degree : float or sequence of floats, optional
        The mean degree inside the finest classes, as in :func:`planted_eep_graph`.
    seed : None, int, RandomState or Generator

    Returns
    -------
    Graph
        The node attributes ``"level_0"``, ``"level_1"``, ... hold the classes from the coarsest
        level on. ``"block"`` repeats the finest.

    Examples
    --------
    >>> G = nx_eep.hierarchical_eep_graph(120, [2, 3], [1, 4], seed=0)
    >>> [len(nx_eep.quotient_graph(G, level, strict=True)) for level in ("level_0", "level_1")]
    [2, 6]
    """
    n, splits = read_count(num_nodes, "num_nodes"), _read_counts(branching, "branching", least=1)
    given = [external_degree] * len(splits) if np.ndim(external_degree) == 0 else external_degree
    degrees = _read_counts(given, "external_degree", least=0)
    if len(degrees) != len(splits):
        raise ValueError(f"external_degree needs one number for each of the {len(splits)} levels")
    r = math.prod(splits)
    if n % r:
        raise ValueError(f"num_nodes={n} does not divide into {r} equal classes")
    require_memory(8 * r * r, f"a hierarchy of {r} classes", "branch less")
    ancestors = [np.arange(r) // math.prod(splits[level + 1 :]) for level in range(len(splits))]
    external = np.select([ancestor != ancestor[:, None] for ancestor in ancestors], degrees)
    G = planted_eep_graph([n // r] * r, external, internal_degree=internal_degree, seed=seed)
    for _, data in G.nodes(data=True):
        data.update({f"level_{i}": int(level[data["block"]]) for i, level in enumerate(ancestors)})
    return G


def teng_li_graph() -> nx.Graph:
    """Return the 11-node graph of Figure 1 in Teng and Li's paper (arXiv:2501.17757).

    Returns
    -------
    Graph
        On the nodes 1..11. The attribute ``"block"`` holds its only EEP with three classes.

    Examples
    --------
    >>> nx_eep.partition_cells(nx.get_node_attributes(nx_eep.teng_li_graph(), "block"))
    [{1, 2}, {3, 4, 5}, {6, 7, 8, 9, 10, 11}]
    """
    G = nx.Graph()
    for block, nodes in enumerate([range(1, 3), range(3, 6), range(6, 12)]):
        G.add_nodes_from(nodes, block=block)
    G.add_edges_from((top, middle) for top in (1, 2) for middle in (3, 4, 5))
    G.add_edges_from((leaf // 2, leaf) for leaf in range(6, 12))
    G.add_edges_from([(4, 5), (6, 7)])
    return G


def _read_counts(values: Any, name: str, *, least: int) -> list[int]:
    if not np.iterable(values):
        raise TypeError(f"{name} must be a sequence of integers, not {values!r}")
    counts = [read_count(value, f"each entry of {name}", least=least) for value in values]
    if not counts:
        raise ValueError(f"{name} is empty")
    return counts


def _read_external(external_degree: Any, sizes: list[int]) -> Array:
    r, given = len(sizes), np.asarray(external_degree)
    if given.shape not in ((), (r, r)):
        raise ValueError(f"external_degree must be one number or a {r} x {r} matrix")
    if given.dtype.kind not in "iuf" or not np.all((given >= 0) & (given == given.round())):
        raise ValueError("external_degree must hold non-negative whole numbers")
    external = np.where(np.eye(r, dtype=bool), 0, given.astype(np.float64))
    for i, j in np.argwhere((external + external.T) > 0):
        if external[i, j] > sizes[j]:
            raise nx.NetworkXError(
                f"classes {i} and {j} cannot balance: a node of class {i} cannot have "
                f"{external[i, j]:.0f} neighbours among the {sizes[j]} nodes of class {j}"
            )
        if sizes[i] * external[i, j] != sizes[j] * external[j, i]:
            raise nx.NetworkXError(
                f"classes {i} and {j} cannot balance: {sizes[i]} x {external[i, j]:.0f} edges "
                f"leave one and {sizes[j]} x {external[j, i]:.0f} the other; give external_degree "
                "as a matrix b with sizes[i] * b[i][j] == sizes[j] * b[j][i]"
            )
    return external.astype(np.int64)


def _read_internal(internal_degree: Any, sizes: list[int]) -> list[float]:
    if internal_degree is None:
        return [min(10, (size - 1) / 2) for size in sizes]
    given = internal_degree if np.ndim(internal_degree) else [internal_degree] * len(sizes)
    if len(given) != len(sizes):
        raise ValueError(f"internal_degree must be one number, or {len(sizes)} for the classes")
    degrees = [read_number(degree, "internal_degree") for degree in given]
    for i, (degree, size) in enumerate(zip(degrees, sizes, strict=True)):
        if degree > size - 1:
            raise nx.NetworkXError(
                f"class {i} has {size} nodes, too few for an internal_degree of {degree:g}"
            )
    return degrees


def _edge_blocks(
    sizes: list[int], external: Array, internal: list[float], rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    first = np.r_[0, np.cumsum(sizes)]
    for i, size in enumerate(sizes):
        tails, heads = _irregular_edges(size, internal[i], rng)
        yield tails + first[i], heads + first[i]
    for i, j in np.argwhere(np.triu(external)):
        tails, heads = np.divmod(
            _biregular_cells(sizes[i], sizes[j], external[i, j], rng), sizes[j]
        )
        yield tails + first[i], heads + first[j]


def _irregular_edges(size: int, degree: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Uniformly random edges, drawn again in the rare event that all degrees are equal."""
    pairs, count = size * (size - 1) // 2, round(size * degree / 2)
    while True:
        chosen = rng.choice(pairs, count, replace=False, shuffle=False)
        # Each pair is some node and the one 1..size // 2 steps ahead of it on a ring.
        steps, tails = np.divmod(chosen, size)
        heads = (tails + steps + 1) % size
        if count in (0, pairs) or np.ptp(np.bincount(np.r_[tails, heads], minlength=size)):
            return tails, heads


def _biregular_cells(rows: int, columns: int, degree: int, rng: np.random.Generator) -> Array:
    """Flat positions of the ones in a random 0/1 matrix with constant row and column sums."""
    if 2 * degree > columns:
        zeros = _biregular_cells(rows, columns, columns - degree, rng)
        return np.setdiff1d(np.arange(rows * columns), zeros)
    offsets = np.repeat(np.arange(rows) * columns, degree)
    heads = rng.permutation(rows * degree) % columns
    # Trade the heads of repeated edges for random ones; at most half full, a trade always exists.
    while True:
        cells, firsts = np.unique(offsets + heads, return_index=True)
        if len(cells) == len(heads):
            return cells
        repeats = np.setdiff1d(np.arange(len(heads)), firsts, assume_unique=True)
        partners = rng.choice(firsts, min(len(repeats), len(firsts)), replace=False)
        repeats = repeats[: len(partners)]
        new = np.stack([offsets[repeats] + heads[partners], offsets[partners] + heads[repeats]])
        free = ~np.isin(new, cells).any(axis=0)
        repeats, partners = repeats[free], partners[free]
        heads[repeats], heads[partners] = heads[partners], heads[repeats]
