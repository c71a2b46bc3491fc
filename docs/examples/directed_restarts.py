"""From short runs of a directed network to its classes and its one-way quotient.

Three classes listen to each other in a cycle. The nodes follow dx = -Lx dt from random states, and
each run is read 15 times by noisy sensors.

Writes directed_restarts.png to the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import nx_eep

rng, members = np.random.default_rng(0), np.arange(45).reshape(3, 15)
G = nx.empty_graph(45, nx.DiGraph)  # an arc u -> v means that u listens to v
for k, heard in enumerate([1, 2, 4]):
    for u in members[k].tolist():
        classmates = rng.choice(members[k], rng.integers(4), replace=False)
        others = rng.choice(members[(k + 1) % 3], heard, replace=False)
        G.add_edges_from((u, v) for v in [*classmates.tolist(), *others.tolist()] if v != u)

times = 0.08 * np.arange(15)
starts = [dict(enumerate(rng.normal(size=45))) for _ in range(80)]
runs = [
    nx_eep.simulate_network(G, np.zeros_like, np.positive, start, times, noise=0.005, seed=rng)
    for start in starts
]

classes = nx_eep.blind_eep_extraction(runs, seed=0)
Q = nx_eep.estimate_quotient_graph(runs, classes)

figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for number, run in enumerate(runs[:3]):
    axes[0].plot(
        15 * number + np.arange(15),
        np.transpose(list(run.values())[::3]),
        color="0.3",
        linewidth=0.7,
    )
axes[0].set(title="Three of the 80 runs", xlabel="row", ylabel="reading")
groups = nx_eep.partition_layout(G, classes)
nx_eep.draw_partition(G, classes, pos=groups, ax=axes[1], legend=False)
axes[1].set_title("Recovered classes, on the hidden graph")
nx_eep.draw_quotient(Q, ax=axes[2]).set_title("Who listens to whom")
figure.savefig("directed_restarts.png", dpi=100)

print("an exact EEP:", nx_eep.is_external_equitable_partition(G, classes))
print("arcs:", [(i, j, round(4 * weight)) for i, j, weight in Q.edges(data="weight")])
