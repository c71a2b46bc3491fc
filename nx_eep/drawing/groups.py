"""Positions that keep each class together, where its quotient has it."""

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._inputs.graphs import read_graph
from nx_eep._inputs.partitions import Classes, read_graph_partition
from nx_eep._typing import Array, Node, Partition
from nx_eep.drawing.layout import MOST_BY_DISTANCE, layout_by_links
from nx_eep.drawing.links import read_links
from nx_eep.drawing.network import edge_weight
from nx_eep.partitions.quotient import quotient_graph

_LEAST_MODULARITY = 0.25  # roles stay near 0, and real communities have 0.3 to 0.7 (Newman)


def partition_layout(G: nx.Graph, partition: Partition) -> dict[Node, Array]:
    """Position the nodes in one group per class.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets

    Returns
    -------
    dict
        ``{node: (x, y)}``, for any NetworkX drawing function. The groups stand where
        :func:`draw_quotient` puts the classes. The layout is not random.

    Examples
    --------
    >>> pos = nx_eep.partition_layout(nx_eep.teng_li_graph(), "block")
    >>> len(pos), pos[1].shape
    (11, (2,))
    """
    return layout_in_groups(G, read_graph_partition(G, partition))


def are_communities(G: nx.Graph, classes: Classes) -> bool:
    """Return whether most nodes have classmates, and the edges mostly stay among those."""
    between = (classes.indicator().T @ _ties(G) @ classes.indicator()).astype(float)
    if np.median(classes.sizes[classes.labels]) < 3 or not between.sum():
        return False
    between /= between.sum()
    return bool(between.trace() - np.sum(between.sum(axis=0) ** 2) > _LEAST_MODULARITY)


def layout_in_groups(G: nx.Graph, classes: Classes) -> dict[Node, Array]:
    """Give each class its own layout inside a disc, turned so that nodes face their neighbours."""
    from scipy.linalg import orthogonal_procrustes
    from scipy.spatial import KDTree

    labels = dict(zip(classes.nodes, classes.labels.tolist(), strict=True))
    Q = quotient_graph(G, labels, weight=lambda u, v, data: edge_weight(data))
    centres = np.array(list(read_links(Q).layout().values()))
    room = 0.38 * np.minimum(KDTree(centres).query(centres, k=2)[0][:, 1], 2.5)
    radii = np.minimum(room, room.max() * np.sqrt(classes.sizes / classes.sizes.max()))

    ties = _ties(G)
    points = centres[classes.labels]
    for members, centre, radius in zip(classes.members(), centres, radii, strict=True):
        inner = ties[members][:, members]
        pulls = ties[members] @ (centres[classes.labels] - centre)
        shape = _shape(inner, len(G))
        points[members] += radius * shape @ orthogonal_procrustes(shape, pulls)[0]
    return dict(zip(classes.nodes, points, strict=True))


def _ties(G: nx.Graph) -> sparse.csr_array:
    adjacency = read_graph(G, lambda u, v, data: abs(edge_weight(data))).adjacency
    return sparse.csr_array(adjacency + adjacency.T)


def _shape(inner: sparse.csr_array, total: int) -> Array:
    """Return points in the unit disc: the class's own layout, or a sunflower if it has none."""
    from scipy.sparse.csgraph import connected_components

    size = inner.shape[0]
    # The layouts of all classes together may cost as much as a few of the largest size.
    is_affordable = size <= MOST_BY_DISTANCE and size * total <= 4 * MOST_BY_DISTANCE**2
    if is_affordable and connected_components(inner)[0] <= 1 + size // 10:
        pos = layout_by_links(range(size), zip(*inner.nonzero(), strict=True))
        points = np.array(list(pos.values()))
    else:
        steps = np.arange(size)
        angles = np.pi * (3 - np.sqrt(5)) * steps
        points = np.sqrt(steps + 0.5)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    points -= points.mean(axis=0)
    return points / (np.linalg.norm(points, axis=1).max() or 1)
