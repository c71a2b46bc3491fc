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

figure, (left, right) = plt.subplots(
    1, 2, figsize=(14, 8), width_ratios=(2, 3), layout="constrained"
)
nx_eep.draw_partition(G, classes, ax=left, legend=False)
nx_eep.draw_quotient(nx_eep.quotient_graph(G, classes), ax=right)
left.set_title("Symmetric characters, found from signals alone\n(pale ones are unique)")
right.set_title("The quotient")
figure.savefig("symmetric_nodes.png", dpi=100)

print(f"{len(set(classes.values()))} classes among {len(G)} characters; the edges agree: {same}")
