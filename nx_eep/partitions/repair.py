"""The smallest change to a graph's edges that makes a partition external equitable."""

import networkx as nx
import numpy as np

from nx_eep._errors import MultigraphError, warn
from nx_eep._inputs.graphs import read_graph
from nx_eep._inputs.options import require_memory
from nx_eep._inputs.partitions import read_graph_partition
from nx_eep._search.counts import class_counts
from nx_eep._typing import Array, Partition
from nx_eep.partitions.biregular import nearest_biregular

_BYTES_PER_PAIR = 80  # of nodes, while a flow runs


def nearest_eep_graph(
    G: nx.Graph, partition: Partition, *, direction: str = "out", weight: str | None = "weight"
) -> nx.Graph:
    """Return a copy of `G` in which the partition is an EEP, with the fewest edges changed.

    If a wiring has very few faults, the edges that differ from `G` are those that are missing or
    spurious. With more, it is only one of many equally small repairs. Edges inside a class, and all
    attributes, are kept.

    Parameters
    ----------
    G : Graph or DiGraph
    partition : dict, str or iterable of sets
    direction : {"out", "in", "both"}, default "out"
        As in :func:`is_external_equitable_partition`.
    weight : str or None, default "weight"
        A graph that is an EEP of these weights is left as it is. Any other is repaired by counting
        its edges, whatever their weights.

    Returns
    -------
    Graph or DiGraph
        Added edges have no attributes.

    Raises
    ------
    NetworkXNotImplemented
        For a multigraph.

    Warns
    -----
    EEPWarning
        If the result has equal counts, but is no EEP of its weights.

    See Also
    --------
    eep_violations, blind_eep_extraction

    Notes
    -----
    The number of changes is exactly the least possible, but several graphs may reach it: the
    counts say which nodes lack a neighbour, not who lacks whom. Adding is preferred to removing.
    Each pair of classes is solved on its own, in memory proportional to the product of their sizes.

    Examples
    --------
    >>> G = nx_eep.teng_li_graph()
    >>> G.remove_edge(5, 11)
    >>> repaired = nx_eep.nearest_eep_graph(G, "block")
    >>> list(repaired.edges - G.edges), list(G.edges - repaired.edges)
    ([(5, 11)], [])
    """
    classes, counted = read_graph_partition(G, partition), read_graph(G, None, direction)
    if G.is_multigraph():
        raise MultigraphError(
            "not implemented for a multigraph, since edges are either there or not; merge its "
            "parallel edges with nx.Graph(G) or nx.DiGraph(G)"
        )
    if _is_eep_of_weights(G, classes.labels, weight, direction):
        return G.copy()
    counts, members = class_counts(counted, classes.labels), classes.members()
    uneven = counts.uneven()
    pairs = np.column_stack([counts.sources, counts.targets])[uneven]
    one_sided = G.is_directed() and direction != "both"
    if not G.is_directed():
        pairs.sort(axis=1)
    elif direction == "both":
        inward = counts.entries.layers[counts.starts][uneven] == 1
        pairs[inward] = pairs[inward, ::-1]
    adjacency = (counted if one_sided else read_graph(G, None)).adjacency

    repaired = G.copy()
    for i, j in np.unique(pairs, axis=0):
        rows, columns = members[i], members[j]
        request = f"repairing the edges between classes of {len(rows)} and {len(columns)} nodes"
        require_memory(_BYTES_PER_PAIR * len(rows) * len(columns), request, "use smaller classes")
        block = adjacency[rows][:, columns].toarray() != 0
        nearest = _with_equal_rows(block) if one_sided else nearest_biregular(block)
        for row, column in np.argwhere(nearest != block):
            ends = [classes.nodes[rows[row]], classes.nodes[columns[column]]]
            change = repaired.add_edge if nearest[row, column] else repaired.remove_edge
            change(*(ends[::-1] if one_sided and direction == "in" else ends))
    if not _is_eep_of_weights(repaired, classes.labels, weight, direction):
        warn(
            "the repair counts edges and ignores their weights, so the result is an EEP only with "
            "weight=None"
        )
    return repaired


def _is_eep_of_weights(G: nx.Graph, labels: Array, weight: str | None, direction: str) -> bool:
    return not class_counts(read_graph(G, weight, direction), labels).uneven().any()


def _with_equal_rows(block: Array) -> Array:
    """Each row gets the median sum. Any entries would do, so they even out the columns too."""
    block, sums, loads = block.copy(), block.sum(axis=1), block.sum(axis=0)
    wanted = np.sort(sums)[len(sums) // 2]
    for row in np.flatnonzero(sums != wanted):
        step = np.sign(wanted - sums[row])
        options = np.flatnonzero(block[row] == (step < 0))
        chosen = options[
            np.argsort(step * loads[options], kind="stable")[: abs(wanted - sums[row])]
        ]
        block[row, chosen] = step > 0
        loads[chosen] += step
    return block
