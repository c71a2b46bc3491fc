"""How much of a consensus network its leaders can steer.

With dx/dt = -Lx + Bu, inputs at the leaders cannot tell apart the members of a class of an EEP in
which each leader stands alone. The number of classes of the coarsest one therefore bounds the
rank of the controllability matrix [B, LB, L^2 B, ...].

Writes controllability.png to the current folder.
"""

from fractions import Fraction

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import nx_eep


def controllable_dimension(G, leaders):
    """The rank, in exact arithmetic: powers of L are too ill-conditioned for floats."""
    L = nx.laplacian_matrix(G).toarray().astype(object)
    B = np.array([[Fraction(node == leader) for leader in leaders] for node in G])
    rows = np.hstack([np.linalg.matrix_power(L, k) @ B for k in range(len(G))])
    rank = 0
    while len(entries := np.argwhere(rows != 0)):
        i, j = entries[0]
        rows, rank = rows - np.outer(rows[:, j], rows[i] / rows[i, j]), rank + 1
    return rank


grid, tree, ring = nx.grid_2d_graph(5, 5), nx.balanced_tree(2, 3), nx.cycle_graph(12)
cases = [
    ("grid, led from the centre", grid, [(2, 2)], {node: node for node in grid}),
    ("tree, led from a leaf", tree, [7], nx.bfs_layout(tree, 0)),
    ("ring, two leaders", ring, [0, 1], nx.circular_layout(ring)),
]

figure, axes = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
for ax, (name, G, leaders, pos) in zip(axes, cases, strict=True):
    classes = nx_eep.coarsest_external_equitable_partition(G, leaders=leaders)
    bound, rank = len(set(classes.values())), controllable_dimension(G, leaders)
    labels = {node: "L" if node in leaders else "" for node in G}
    nx_eep.draw_partition(G, classes, pos=pos, ax=ax, labels=labels, legend=False)
    ax.set_title(f"{name}\nrank {rank} ≤ {bound} classes, of {len(G)} nodes")
    print(f"{name}: rank {rank}, bound {bound}, holds: {rank <= bound}")
figure.savefig("controllability.png", dpi=100)
