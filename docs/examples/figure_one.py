"""The paper's 11-node graph, its quotient, and a signal on it.

Writes figure_one.png to the current folder.
"""

import matplotlib.pyplot as plt

import nx_eep

G = nx_eep.teng_li_graph()
Q = nx_eep.quotient_graph(G, "block")
signals = nx_eep.low_pass_signals(G, 1, graph_filter=nx_eep.heat_filter(0.3), seed=2)

figure, axes = plt.subplots(1, 3, figsize=(12, 3.3), layout="constrained")
nx_eep.draw_partition(G, "block", ax=axes[0], legend=False).set_title("The graph and its classes")
nx_eep.draw_quotient(Q, ax=axes[1]).set_title("Its quotient")
nx_eep.draw_signal(G, signals, ax=axes[2]).set_title("One signal")
figure.savefig("figure_one.png", dpi=100)
print("arcs:", list(Q.edges(data="weight")))
