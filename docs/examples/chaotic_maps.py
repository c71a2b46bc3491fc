"""From 600 readings of coupled chaotic maps to every edge of their network, and its classes.

Each node applies the logistic map, and then mixes the result with its neighbours'.

Writes chaotic_maps.png to the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import nx_eep


def logistic(x):
    return 3.9 * x * (1 - x)


G = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 5))
start = dict(enumerate(np.random.default_rng(0).random(len(G))))
readings = nx_eep.simulate_network(
    G, logistic, logistic, start, range(600), strength=0.025, discrete=True, noise=0.001, seed=0
)

found = nx_eep.estimate_graph(readings)
classes = nx_eep.blind_eep_extraction(readings, seed=0)

figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
axes[0].plot(np.column_stack([readings[0], readings[12]])[:40], linewidth=0.9)
axes[0].set(title="Two of the 25 nodes", xlabel="row", ylabel="reading")
places = {node: divmod(node, 5) for node in G}
true_classes = nx_eep.coarsest_equitable_partition(G)
nx_eep.draw_partition(G, true_classes, pos=places, ax=axes[1], legend=False)
axes[1].set_title("The true graph and its classes")
nx_eep.draw_partition(found, classes, pos=places, ax=axes[2], legend=False)
axes[2].set_title("Recovered from the readings alone")
figure.savefig("chaotic_maps.png", dpi=100)

print(
    f"resolved: {found.graph['resolved']};",
    f"the edges agree: {nx.utils.edges_equal(found.edges, G.edges)};",
    f"the classes agree: {classes == true_classes}",
)
