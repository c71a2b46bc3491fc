"""A grid with a leader in the middle, and the quotient of the coarsest EEP that sets it apart.

Writes grid_quotient.png to the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx

import nx_eep

G = nx.grid_2d_graph(9, 9)
classes = nx_eep.coarsest_external_equitable_partition(G, leaders=[(4, 4)])
Q = nx_eep.quotient_graph(G, classes)

figure, axes = plt.subplots(1, 2, figsize=(12, 4.8), width_ratios=(1, 2), layout="constrained")
nx_eep.draw_partition(G, classes, ax=axes[0], legend=False)
nx_eep.draw_quotient(Q, ax=axes[1])
figure.savefig("grid_quotient.png", dpi=100)
print(f"{len(G)} nodes in {len(Q)} classes")
