"""Find the symmetric characters of Les Miserables from signals, and check them against the edges.

The graph is Knuth's network of co-appearances, as NetworkX ships it, without its weights.

Writes symmetric_nodes.png to the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx

import nx_eep

G = nx.Graph(nx.les_miserables_graph().edges)
signals = nx_eep.low_pass_signals(G, 2000, noise=0.01, seed=0)

classes = nx_eep.blind_eep_refinement(signals)  # sees no edge, and is told no number of classes
same = classes == nx_eep.coarsest_equitable_partition(G)

cells = [cell for cell in nx_eep.partition_cells(classes) if len(cell) > 1]
cells.sort(key=len, reverse=True)
names = {node: f"{min(cell)} and {len(cell) - 1} more" for cell in cells for node in cell}
pos = nx.kamada_kawai_layout(G)

figure, ax = plt.subplots(figsize=(11, 6.5), layout="constrained")
nx.draw_networkx_edges(G, pos, ax=ax, edge_color="0.8")
nx.draw_networkx_nodes(G, pos, ax=ax, node_size=25, node_color="white", edgecolors="0.4")
nx_eep.draw_partition(G.subgraph(names), names, pos=pos, ax=ax, with_labels=False, node_size=110)
ax.set_title("Characters that are symmetric, found from signals alone; white ones are unique")
figure.savefig("symmetric_nodes.png", dpi=100)

print(f"{len(set(classes.values()))} classes among {len(G)} characters; the edges agree: {same}")
