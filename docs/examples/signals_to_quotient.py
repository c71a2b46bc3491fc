"""From signals to classes to the quotient graph, without ever seeing an edge.

Writes signals_to_quotient.png to the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import nx_eep

neighbours = [[0, 2, 4], [1, 0, 1], [2, 1, 0]]
G = nx_eep.planted_eep_graph([20, 40, 40], neighbours, internal_degree=12, seed=0)
diffusion = nx_eep.heat_filter(0.15)
signals = nx_eep.low_pass_signals(G, 3000, graph_filter=diffusion, noise=0.02, seed=0)

classes = nx_eep.blind_eep_extraction(signals, seed=0)
Q = nx_eep.estimate_quotient_graph(signals, classes, graph_filter=diffusion)

figure, axes = plt.subplots(1, 3, figsize=(12, 3.7), layout="constrained")
shuffled = np.random.default_rng(0).permutation(list(G))
table = np.column_stack([signals[node][:100] for node in shuffled])
image = axes[0].imshow(table, cmap="RdBu_r", vmin=-0.6, vmax=0.6)
figure.colorbar(image, label="reading", shrink=0.8)
axes[0].set(title="Signals, no edges", xlabel="node", ylabel="observation", xticks=[], yticks=[])
nx_eep.draw_partition(G, classes, ax=axes[1], legend=False)
axes[1].set_title("Recovered classes, on the true edges\n(which the fit never saw)")
nx_eep.draw_quotient(Q, ax=axes[2], font_size=9).set_title("Estimated quotient")
figure.savefig("signals_to_quotient.png", dpi=100)

print("accuracy:", nx_eep.matched_accuracy(nx.get_node_attributes(G, "block"), classes))
print("neighbours per class:", nx.to_numpy_array(Q).round().astype(int).tolist())
