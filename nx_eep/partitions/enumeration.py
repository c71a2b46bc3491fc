"""Every external equitable partition of a small graph.

The search completes one class at a time, and squeezes the answer between two bounds. From
above: it refines the coarsest EEP that has the completed classes. From below: two nodes in one
class respond alike to every function of L, which leaves ever less room for the span of the
classes, until other nodes cannot be told apart either.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from nx_eep._arcs import Arcs
from nx_eep._inputs.graphs import read_graph
from nx_eep._inputs.options import read_count, read_flag, require_memory
from nx_eep._inputs.partitions import write_partition
from nx_eep._search.splitting import Refiner
from nx_eep._typing import Array, Node, Weight
from nx_eep.partitions.symmetry import one_of_each_orbit

_MOST_PROBES = 96  # more than the default limit on nodes, so that every eigenvalue gets one
_POLE_OFFSET = 0.0005 + 0.01j  # from an eigenvalue rounded to three places, so never on one
_IN_THE_ROOM = 0.95  # share of a class's indicator; it is 1 but for the softness
# A constraint weaker than this is ignored. It is far above rounding error and the tolerance on
# float weights, so the pruning errs on the side of keeping a branch.
_SOFTNESS = 1e-7
_MAGNIFIED = 1e4  # the largest norm of a probe before scaling, by which it magnifies errors in L


def all_external_equitable_partitions(
    G: nx.Graph,
    *,
    num_classes: int | None = None,
    up_to_symmetry: bool = False,
    max_nodes: int | None = 64,
    weight: Weight = "weight",
    direction: str = "out",
) -> Iterator[dict[Node, int]]:
    """Generate every external equitable partition once, the two trivial ones included.

    Parameters
    ----------
    G : NetworkX graph
    num_classes : int, optional
        Generate only the partitions with this many classes.
    up_to_symmetry : bool, default False
        Generate only one of the partitions that a symmetry of the graph turns into each other. A
        symmetry keeps the edges and their weights.
    max_nodes : int or None, default 64
        Refuse a larger graph. None lifts the limit.
    weight : str, callable or None, default "weight"
    direction : {"out", "in", "both"}, default "out"
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    iterator of dicts
        Each is ``{node: class}``, with classes numbered by first appearance.

    Raises
    ------
    ValueError
        At once, if the graph has more than `max_nodes` nodes.

    Notes
    -----
    The job is exponential at worst: every partition of a complete graph is an EEP. Graphs with
    few distinct eigenvalues, such as hypercubes, prune poorly and are slow even within the
    limit. Floating point only prunes, with a wide margin; each result is verified by counting.

    Examples
    --------
    >>> sum(1 for _ in nx_eep.all_external_equitable_partitions(nx.petersen_graph()))
    93
    >>> len(list(nx_eep.all_external_equitable_partitions(nx.cycle_graph(6), up_to_symmetry=True)))
    7
    >>> G = nx_eep.teng_li_graph()
    >>> [only] = nx_eep.all_external_equitable_partitions(G, num_classes=3)
    >>> nx_eep.partition_cells(only)
    [{1, 2}, {3, 4, 5}, {6, 7, 8, 9, 10, 11}]
    """
    graph = read_graph(G, weight, direction)
    n = len(graph.nodes)
    if num_classes is not None:
        num_classes = read_count(num_classes, "num_classes", most=n)
    if max_nodes is not None and n > read_count(max_nodes, "max_nodes"):
        raise ValueError(
            f"listing every EEP can take exponential time, and {n} nodes are past the limit of "
            f"{max_nodes}; lift it with max_nodes=None, or use "
            "coarsest_external_equitable_partition or approximate_external_equitable_partition"
        )
    require_memory(
        8 * n * n * (2 * _MOST_PROBES + n),
        f"listing the EEPs of {n} nodes",
        "use coarsest_external_equitable_partition",
    )
    found = _search(graph, num_classes)
    if read_flag(up_to_symmetry, "up_to_symmetry"):
        found = one_of_each_orbit(graph, found)
    return (write_partition(graph.nodes, labels) for labels in found)


@dataclass(frozen=True)
class _Branch:
    cells: Array  # upper bound: an EEP that the answer refines
    groups: Array  # lower bound: the first node of each node's group of known classmates
    room: Array  # no less than the projector onto the span of the answer's classes
    current: int  # the node whose class is being built; earlier nodes' classes are complete
    excluded: Array  # nodes known not to be in that class


def _search(graph: Arcs, num_classes: int | None) -> Iterator[Array]:
    n = len(graph.nodes)
    refiner, probes = Refiner(graph, external=True), _probes(graph)
    softness = max(_SOFTNESS, (_MAGNIFIED * graph.precision) ** 2)  # wider for float32 weights
    stack = [_Branch(np.zeros(n, np.intp), np.arange(n), np.eye(n), 0, np.zeros(n, bool))]
    while stack:
        branch = stack.pop()
        cells, groups, current = branch.cells, branch.groups, branch.current
        fewest, most = cells.max() + 1, int(np.sum(groups == np.arange(n)))
        if num_classes is not None and not fewest <= num_classes <= min(most, _rank(branch)):
            continue
        if fewest == most:
            yield cells
            continue
        undecided = (cells == cells[current]) & (groups != current) & ~branch.excluded
        if undecided.any():
            other = int(np.argmax(undecided))
            stack.append(replace(branch, excluded=branch.excluded | (groups == other)))
            successor = _join(branch, other, probes, softness)
        else:
            successor = _complete_class(branch, refiner)
        if successor is not None:
            stack.append(successor)


def _rank(branch: _Branch) -> float:
    return branch.room.trace() + 0.5


def _probes(graph: Arcs) -> Array:
    """Functions of L that single out its eigenvalues; ``probes[v]`` holds row v of each."""
    # An EEP of several layers is one of their sum, whose probes therefore prune soundly.
    laplacian = graph.laplacian.toarray()
    laplacian /= np.abs(laplacian).max() or 1.0
    poles = np.linalg.eigvals(laplacian).round(3)
    poles = np.unique(poles[poles.imag >= 0])
    probes = []
    for pole in poles[:: -(-len(poles) // _MOST_PROBES)]:
        resolvent = np.linalg.inv((pole + _POLE_OFFSET) * np.eye(len(laplacian)) - laplacian)
        norm = np.linalg.norm(resolvent, 2)
        if norm < _MAGNIFIED:  # a larger one would magnify the tolerance on float weights too much
            probes += [resolvent.imag / norm] + ([resolvent.real / norm] if pole.imag else [])
    return np.stack([np.eye(len(laplacian)), *probes], axis=2)


def _join(branch: _Branch, other: int, probes: Array, softness: float) -> _Branch | None:
    """Put `other` in the current class, and draw the consequences."""
    room, groups, current = branch.room, branch.groups, branch.current
    n = len(groups)
    pair = np.array([current, other])
    while True:
        first, second = np.sort(groups[pair])
        if branch.cells[first] != branch.cells[second]:
            return None
        if first == current and branch.excluded[groups == second].any():
            return None
        groups = np.where(groups == second, first, groups)
        constraints = probes[pair[0]] - probes[pair[1]]
        seen = room @ constraints
        gram = constraints.T @ seen + softness * np.eye(seen.shape[1])
        room = room - seen @ np.linalg.solve(gram, seen.T)
        room = (room + room.T) / 2
        # Nodes in classes of sizes a and b lie 1/a + 1/b >= 4/n apart in the span of the classes.
        distance = room.diagonal() + room.diagonal()[:, None] - 2 * room
        forced = (distance < 3 / n) & (groups != groups[:, None])
        if not forced.any():
            excluded = np.isin(groups, groups[branch.excluded])
            return replace(branch, groups=groups, room=room, excluded=excluded)
        apart = (branch.cells != branch.cells[:, None]) | np.outer(
            groups == current, branch.excluded
        )
        if (forced & apart).any():
            return None
        pair = np.argwhere(forced)[0]


def _complete_class(branch: _Branch, refiner: Refiner) -> _Branch | None:
    """Close the current class, and move on to the first node whose class is still open."""
    cells, groups = branch.cells, branch.groups
    members = groups == branch.current
    if branch.excluded.any():
        if members @ branch.room @ members < _IN_THE_ROOM * members.sum():
            return None
        new = int(cells.max()) + 1
        cells = np.array(refiner.refine(np.where(members, new, cells).tolist(), [new]))
        if (cells != cells[groups]).any():
            return None
    still_open = np.bincount(cells)[cells] > np.bincount(groups)[groups]
    return _Branch(cells, groups, branch.room, int(np.argmax(still_open)), np.zeros_like(members))
