"""Consensus on 120 nodes, tracked exactly by a quotient of three.

Under dx/dt = -Lx the class means of an EEP obey the quotient's own equation, whatever the start.
Writes consensus.png to the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np
from networkx import laplacian_matrix
from scipy.sparse.linalg import expm_multiply

import nx_eep

G = nx_eep.planted_eep_graph([20, 40, 60], [[0, 2, 0], [1, 0, 3], [0, 2, 0]], seed=0)
H = nx_eep.indicator_matrix(G, "block").toarray()
class_means = np.linalg.pinv(H)
start = H @ [4, -2, 1] + np.random.default_rng(0).normal(size=len(G))

times = {"start": 0, "stop": 1.5, "num": 61}
nodes = expm_multiply(-1.0 * laplacian_matrix(G), start, **times)
quotient = expm_multiply(-1.0 * nx_eep.quotient_laplacian(G, "block"), class_means @ start, **times)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
nx_eep.draw_quotient(nx_eep.quotient_graph(G, "block"), ax=left)
t = np.linspace(**times)
for members, colour in zip(H.T == 1, left.collections[0].get_facecolors(), strict=True):
    right.plot(t, nodes[:, members], color=colour, linewidth=0.6, alpha=0.5)
lines = right.plot(t, quotient, "k--")
right.legend(lines[:1], ["the three-node quotient"], frameon=False)
right.set(xlabel="time", ylabel="state of each node")
figure.savefig("consensus.png", dpi=100)

error = np.abs(nodes @ class_means.T - quotient).max()
print(f"the quotient tracks the class means to 1e-10: {error < 1e-10}")
rate = nx_eep.transverse_eigenvalues(G, "block", k=1)[0]
print(f"classmates converge at the rate {rate:.2f} or faster")
