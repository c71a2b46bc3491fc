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
L, step, rng = nx.laplacian_matrix(G), 0.02, np.random.default_rng(0)
states = np.zeros((10_000, len(G)))
for t in range(1, len(states)):
    kicks = np.sqrt(step) * rng.standard_normal(len(G))
    states[t] = states[t - 1] - step * (L @ states[t - 1]) + kicks
readings = states + 0.1 * rng.standard_normal(states.shape)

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
