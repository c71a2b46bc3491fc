"""Consensus on 120 nodes, tracked exactly by a quotient of three.

Under dx/dt = -Lx the class means of an EEP obey the quotient's own equation, whatever the start.
Writes consensus.png to the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

import nx_eep

G = nx_eep.planted_eep_graph([20, 40, 60], [[0, 2, 0], [1, 0, 3], [0, 2, 0]], seed=0)
H = nx_eep.indicator_matrix(G, "block").toarray()
class_means = np.linalg.pinv(H)
start = H @ [4, -2, 1] + np.random.default_rng(0).normal(size=len(G))

t = np.linspace(0, 1.5, 61)


def consensus(graph, states):
    signals = nx_eep.simulate_network(graph, np.zeros_like, np.positive, dict(enumerate(states)), t)
    return np.column_stack(list(signals.values()))


Q = nx_eep.quotient_graph(G, "block")
nodes, quotient = consensus(G, start), consensus(Q, class_means @ start)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
nx_eep.draw_quotient(Q, ax=left)
for members, colour in zip(H.T == 1, left.collections[0].get_facecolors(), strict=True):
    right.plot(t, nodes[:, members], color=colour, linewidth=0.6, alpha=0.5)
lines = right.plot(t, quotient, "k--")
right.legend(lines[:1], ["the three-node quotient"], frameon=False)
right.set(xlabel="time", ylabel="state of each node")
figure.savefig("consensus.png", dpi=100)

error = np.abs(nodes @ class_means.T - quotient).max()
print(f"the quotient tracks the class means to 1e-5: {error < 1e-5}")
rate = nx_eep.transverse_eigenvalues(G, "block", k=1)[0]
print(f"classmates converge at the rate {rate:.2f} or faster")
