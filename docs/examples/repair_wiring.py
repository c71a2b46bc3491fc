"""From signals to classes, and from the classes to the faults in a wiring diagram.

Writes repair_wiring.png to the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx

import nx_eep

network = nx_eep.planted_eep_graph([12, 12, 12], 1, internal_degree=5, seed=0)
signals = nx_eep.low_pass_signals(network, 1000, noise=0.01, seed=0)

# The diagram on file has lost two edges, and gained one that was never built.
diagram = nx.Graph(network.edges)
diagram.remove_edges_from([next((u, v) for v in network[u] if v >= 24) for u in (6, 20)])
diagram.add_edge(4, 12)

classes = nx_eep.blind_eep_extraction(signals, seed=0)
repaired = nx_eep.nearest_eep_graph(diagram, classes)
missing = [edge for edge in repaired.edges if edge not in diagram.edges]
spurious = [edge for edge in diagram.edges if edge not in repaired.edges]

pos = nx_eep.partition_layout(repaired, classes)
ax = nx_eep.draw_partition(diagram, classes, pos=pos, legend=False, edge_color="0.8")
for edges, name, colour, style in (
    (missing, "missing", "black", "--"),
    (spurious, "spurious", "#D55E00", "-"),
):
    nx.draw_networkx_edges(repaired, pos, edges, 2.5, colour, style, ax=ax, label=name)
ax.legend(frameon=False, loc="lower left")
ax.set_title("Classes from the signals, and the faults that they reveal")
plt.savefig("repair_wiring.png", dpi=100)

print(f"missing: {missing}; spurious: {spurious}")
print("the repaired diagram is the network:", nx.utils.edges_equal(repaired.edges, network.edges))
