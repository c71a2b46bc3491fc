"""Which clusters of Pecora's network stay synchronized, and one that falls apart alone.

The network and the form of the map are from Pecora, Sorrentino, Hagerstrom, Murphy and Roy, Nature
Communications 5, 4079 (2014).

Writes cluster_synchronization.png to the current folder.
"""

import warnings

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import nx_eep


def light(x):
    return (1 - np.cos(x)) / 2


def node(x):
    return 4.5 * light(x) + 0.525


G = nx.complete_graph(range(1, 12))
G.remove_edges_from([(1, 5), (2, 7), (3, 9), (5, 11), (8, 10), (10, 11)])
classes = nx_eep.coarsest_equitable_partition(G)
start = {k: 0.2 + 0.13 * k for k in range(5)}

strengths = np.linspace(1, 3, 11)
with warnings.catch_warnings(action="ignore", category=nx_eep.EEPWarning):  # short runs will do
    curves = [
        nx_eep.transverse_exponents(
            G,
            classes,
            node,
            light,
            start,
            strength=strength,
            coupling="adjacency",
            discrete=True,
            duration=2000,
            seed=0,
        )
        for strength in strengths
    ]

A = nx.to_numpy_array(G)
labels = np.array(list(classes.values()))
states = [np.array([start[k] for k in labels]) + 1e-9 * np.random.default_rng(0).normal(size=11)]
for _ in range(300):
    states.append(node(states[-1]) + 1.8 * A @ light(states[-1]))
spreads = [np.ptp(np.array(states)[:, labels == k], axis=1) for k in range(4)]

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
nx_eep.draw_partition(G, classes, pos=nx.circular_layout, ax=axes[0])
axes[0].set_title("The clusters")
colours = [handle.get_color() for handle in axes[0].get_legend().legend_handles]
for k, style in enumerate(["-", "-", "-", "--"]):  # classes 0 and 3 share one curve
    axes[1].plot(strengths, [each[k] for each in curves], style, color=colours[k])
    axes[2].semilogy(np.maximum(spreads[k], 1e-16), style, color=colours[k], linewidth=1)
axes[1].axhline(0, color="0.5", linewidth=0.7)
axes[1].set(title="Transverse exponents", xlabel="strength", ylabel="exponent")
axes[2].set(title="A simulation at strength 1.8", xlabel="step", ylabel="spread inside the class")
figure.savefig("cluster_synchronization.png", dpi=100)

print("predicted to fall apart:", [k for k, exponent in curves[4].items() if exponent > 0])
print("fell apart:", [k for k in range(4) if spreads[k][-50:].max() > 0.1])
