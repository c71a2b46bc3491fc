"""The time to lay out and draw a large graph, beside NetworkX's spring layout and drawing."""

import io
import time

import networkx as nx
from matplotlib.figure import Figure

import nx_eep


def seconds(draw):
    start = time.perf_counter()
    figure = Figure()
    draw(figure.add_subplot())
    figure.savefig(io.BytesIO())
    return time.perf_counter() - start


def run(options):
    G = nx_eep.planted_eep_graph([500] * 10, 0, internal_degree=6, seed=options.seed)
    G.add_edges_from((v, (v + 500) % 5000) for v in range(0, 5000, 10))
    peer = seconds(lambda ax: nx.draw(G, nx.spring_layout(G, seed=0), ax=ax))
    print("\n| 5,000 nodes | seconds | times the peer's |\n| --- | --- | --- |")
    for name, classes in ("communities", "block"), ("roles", dict(G.degree)):
        ours = seconds(lambda ax, classes=classes: nx_eep.draw_partition(G, classes, ax=ax))
        print(f"| {name} | {ours:.0f} | {ours / peer:.2f} |")
