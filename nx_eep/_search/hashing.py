"""Colour refinement in whole rounds, by hashing: quick, and checked exactly afterwards.

Each class gets a random 64-bit colour, and each node the sum of its neighbours' colours in
wrapping arithmetic. Equal counts give equal sums, so no split is wrong; a collision only leaves
one undone.
"""

import numpy as np
from scipy import sparse

from nx_eep._arcs import Arcs
from nx_eep._typing import Array

# Work is in arcs and nodes visited by a round. Rounds go on while they cost less than the
# worklist would for the same classes, which they do not on long paths and grids.
_FREE_ROUNDS = 4
_WORK_PER_CLASS = 300  # the worklist's, to split one off in Python
_WORK_PER_ROUND = 1000  # NumPy's overhead
_SHRINKAGE = 3  # the rows must fall by this factor to repay copying the matrix


def split_by_hash(graph: Arcs, labels: Array, *, external: bool) -> tuple[Array, bool]:
    """A refinement of `labels` for int64 weights, and whether its last round split nothing."""
    rng, n = np.random.default_rng(0), len(labels)
    matrix = _hash_matrix(graph, rng, external)
    # A round names a class by the place of its first member when the nodes are sorted by class.
    sizes = np.bincount(labels)
    names, active = (sizes.cumsum() - sizes)[labels], np.arange(n)
    palette = rng.integers(2**64, size=n, dtype=np.uint64)
    shift, credit = np.uint64(n.bit_length()), _FREE_ROUNDS * (matrix.nnz + n + _WORK_PER_ROUND)
    stable = False
    while credit > 0 and not stable:
        # The old name in the high bits keeps classes apart whatever collides.
        keys = names[active].astype(np.uint64) << (np.uint64(64) - shift)
        keys |= (matrix @ palette[names]) >> shift
        order = np.argsort(keys)
        keys, nodes, places = keys[order], active[order], np.arange(len(active))
        old = names[nodes]
        new_class, old_class = np.r_[True, keys[1:] != keys[:-1]], np.r_[True, old[1:] != old[:-1]]
        first, first_before = (
            np.maximum.accumulate(places * mark) for mark in (new_class, old_class)
        )
        names[nodes] = old + first - first_before
        gained = int(np.count_nonzero(new_class) - np.count_nonzero(old_class))
        credit += _WORK_PER_CLASS * gained - (matrix.nnz + len(active) + _WORK_PER_ROUND)
        shared = np.sort(order[~(new_class & np.r_[new_class[1:], True])])
        stable = gained == 0 or len(shared) == 0
        if _SHRINKAGE * len(shared) < len(active):  # a node that stands alone is done
            active, matrix = active[shared], matrix[shared]
    used = np.zeros(n, dtype=bool)
    used[names] = True
    return used.cumsum()[names] - 1, stable


def _hash_matrix(graph: Arcs, rng: np.random.Generator, external: bool) -> sparse.csr_array:
    """The adjacency matrix, or minus the Laplacian, with a random multiplier for each layer."""
    n = len(graph.nodes)
    # Odd multipliers are invertible, and carry small weights into the high bits.
    multipliers = rng.integers(2**63, size=len(graph.layer_names) + 1, dtype=np.uint64) * 2 + 1
    weights = (
        graph.weights.view(np.uint64) * multipliers[0 if graph.layers is None else graph.layers]
    )
    if np.all(graph.tails[1:] >= graph.tails[:-1]):
        starts = np.r_[0, np.bincount(graph.tails, minlength=n).cumsum()]
        matrix = sparse.csr_array((weights, graph.heads, starts), shape=(n, n))
    else:
        matrix = sparse.csr_array((weights, (graph.tails, graph.heads)), shape=(n, n))
    if external:
        degrees = matrix @ np.ones(n, dtype=np.uint64)
        matrix = matrix + sparse.csr_array((-degrees, np.arange(n), np.arange(n + 1)), shape=(n, n))
    return matrix
