"""Recover classes from one noisy run of consensus, without any edge.

The nodes follow dx = -Lx dt + dW and are read by noisy sensors. Each row is close to the one
before, and the mean of all nodes wanders off.

Writes consensus_trajectory.png to the current folder.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import nx_eep

G = nx_eep.planted_eep_graph([40, 40, 40], 1, internal_degree=8, seed=0)
truth = nx.get_node_attributes(G, "block")
step = 0.02
times = step * np.arange(10_000)
signals = nx_eep.simulate_network(
    G, np.zeros_like, np.positive, 0, times, process_noise=1, noise=0.1, seed=0
)
readings = np.column_stack(list(signals.values()))

model = nx_eep.BlindEEP(3, random_state=0).fit(readings)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="compressed")
shown = readings[:120, ::30] + 2 * np.arange(4)  # set apart, so that each can be followed
left.plot(step * np.arange(len(shown)), shown, color="0.2", linewidth=0.9)
left.set(title="The first 120 of 10,000 readings", xlabel="time", ylabel="sensor")
left.set_yticks(2 * np.arange(4), range(0, 120, 30))
nx_eep.draw_correlations(readings, model.partition_, ax=right)
right.set_title("After preprocessing, by recovered class")
figure.savefig("consensus_trajectory.png", dpi=100)

for name, text in model.preprocessing_.items():
    print(f"{name}: {text}")
accuracy = nx_eep.matched_accuracy(truth, model.partition_)
print(f"verdict {model.verdict_!r}; {accuracy:.0%} of the nodes are in their class")
