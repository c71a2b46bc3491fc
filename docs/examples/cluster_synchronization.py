"""Which clusters of Pecora's network stay synchronized, and one that falls apart alone.

The network and the form of the map are from Pecora, Sorrentino, Hagerstrom, Murphy and Roy, Nature
Communications 5, 4079 (2014).

Writes cluster_synchronization.png to the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import nx_eep


def light(x):
    return (1 - np.cos(x)) / 2


def node(x):
    return 4.5 * light(x) + 0.525


G = nx.complete_graph(range(1, 12))
G.remove_edges_from([(1, 5), (2, 7), (3, 9), (5, 11), (8, 10), (10, 11)])
classes = nx_eep.coarsest_equitable_partition(G)
maps = {"coupling": "adjacency", "discrete": True, "seed": 0}

strengths = np.linspace(1, 3, 21)
exponents = nx_eep.transverse_exponents(G, classes, node, light, 0.3, strength=strengths, **maps)
start = {v: 0.3 + 1e-9 * v for v in G}
states = nx_eep.simulate_network(G, node, light, start, range(300), strength=1.8, **maps)

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
nx_eep.draw_partition(G, classes, ax=axes[0]).set_title("The clusters")
colors, cells = nx_eep.partition_colors(G, classes), nx_eep.partition_cells(classes)
spreads = [np.ptp([states[v] for v in cells[k]], axis=0) for k in exponents]
for k, style in enumerate(["-", "-", "-", "--"]):  # classes 0 and 3 share one curve
    color = colors[min(cells[k])]
    axes[1].plot(strengths, exponents[k], style, color=color)
    axes[2].semilogy(np.maximum(spreads[k], 1e-16), style, color=color, linewidth=1)
axes[1].axhline(0, color="0.5", linewidth=0.7)
axes[1].set(title="Transverse exponents", xlabel="strength", ylabel="exponent")
axes[2].set(title="A simulation at strength 1.8", xlabel="step", ylabel="spread inside the class")
figure.savefig("cluster_synchronization.png", dpi=100)

print("predicted to fall apart:", [k for k, curve in exponents.items() if curve[8] > 0])
print("fell apart:", [k for k in exponents if spreads[k][-50:].max() > 0.1])
