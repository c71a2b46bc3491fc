"""What the public functions return, as a release pickles it.

With a release on the path, `python tests/stored.py FOLDER` writes its `results.pickle`, and the
calls that its manual shows as `manual.txt`.
"""

import doctest
import pickle
import sys
import warnings
from pathlib import Path

import networkx as nx
import numpy as np

import nx_eep

H = nx_eep.heat_filter(0.2)


def prices(rows, volatility=0.01):
    """With a gap code, reversed nodes and dependent rows, so that every part of a fit has state."""
    rng = np.random.default_rng(0)
    changes = rng.normal(size=(rows, 3))[:, np.arange(12) % 3] + 0.4 * rng.normal(size=(rows, 12))
    changes *= np.where(np.arange(12) < 2, -1, 1)
    table = 50 * np.exp(volatility * np.cumsum(changes, axis=0))
    table[5::40, 4] = -999
    return table


def phases(rows):
    """Wrapped to degrees, with every fifth row a repeat of the one before."""
    rng = np.random.default_rng(0)
    changes = rng.normal(size=(rows, 3))[:, np.arange(12) % 3] + 0.4 * rng.normal(size=(rows, 12))
    table = np.cumsum(20 + 3 * changes, axis=0) % 360
    table[1::5] = table[::5]
    return table


def calm_prices(rows):
    """They stay far from their gap code, however many rows there are."""
    return prices(rows, volatility=0.001)


def results():
    """A call of each function that returns anything but a plain number or a picture."""
    G, broken = nx_eep.teng_li_graph(), nx_eep.teng_li_graph()
    broken.remove_edge(5, 11)
    truth = nx.get_node_attributes(G, "block")
    signals = nx_eep.low_pass_signals(G, 200, graph_filter=H, noise=0.01, seed=0)
    mild = nx_eep.low_pass_signals(G, 4000, graph_filter=H, noise=0.01, seed=0)
    calls = {
        "align_partition": lambda f: f(truth, {node: 2 - k for node, k in truth.items()}),
        "all_external_equitable_partitions": lambda f: list(f(nx.path_graph(4))),
        "approximate_external_equitable_partition": lambda f: f(G, 3, seed=0),
        "blind_eep_extraction": lambda f: f(signals, 3, seed=0),
        "blind_eep_hierarchy": lambda f: f(prices(200), seed=0),
        "blind_eep_refinement": lambda f: f(signals),
        "coarsest_equitable_partition": lambda f: f(G),
        "eep_goodness_of_fit": lambda f: f(signals, truth),
        "eep_hierarchy": lambda f: f(nx.caveman_graph(4, 8), seed=0),
        "eep_violations": lambda f: f(broken, "block"),
        "estimate_graph": lambda f: f(mild),
        "estimate_quotient_graph": lambda f: f(signals, truth, graph_filter=H),
        "filter_signals": lambda f: f(G, dict.fromkeys(G, 1.0), H),
        "heat_filter": lambda f: f(0.5),
        "indicator_matrix": lambda f: f(G, "block"),
        "nearest_eep_graph": lambda f: f(broken, "block"),
        "partition_cells": lambda f: f(truth),
        "polynomial_filter": lambda f: f([1, -0.1]),
        "quotient_graph": lambda f: f(G, "block"),
        "quotient_laplacian": lambda f: f(G, "block"),
        "resolvent_filter": lambda f: f(0.5),
        "structural_eigenvectors": lambda f: f(G, "block"),
        "teng_li_graph": lambda f: f(),
        "transverse_blocks": lambda f: f(G, "block"),
    }
    with warnings.catch_warnings(action="ignore"):
        found = {
            name: call(getattr(nx_eep, name)) for name, call in calls.items() if name in dir(nx_eep)
        }
    if "nearest_eep_graph" in found:  # types of edges came with it
        nx.set_edge_attributes(broken, "+", "sign")
        found["typed violations"] = nx_eep.eep_violations(broken, "block", edge_type="sign")
    return found


def estimators():
    """Each with what it transforms the first rows into, unless its extraction is still to run."""
    table = prices(5000)
    with warnings.catch_warnings(action="ignore"):
        fitted = nx_eep.BlindEEP(3, random_state=0).fit(table[:600])
        streamed = nx_eep.BlindEEP(3, random_state=0).partial_fit(table[:4500])
        found = {"unread": (pickle.dumps(streamed.partial_fit(table[4500:4520])), None)}
        for name, model in ("fit", fitted), ("partial_fit", streamed):
            means = model.transform(table[:8])
            found[name] = pickle.dumps(model), means
    return found


def summed_estimators():
    """After more rows than an estimator holds, so that it keeps their sums and its steps."""
    found = {}
    for make in calm_prices, phases:
        with warnings.catch_warnings(action="ignore"):
            model = nx_eep.BlindEEP(3, random_state=0).partial_fit(make(400_000))
            assert model.n_clusters_ == 3  # reading a result runs the extraction
            summary = model.summary()
        found[make.__name__] = pickle.dumps(model), summary
    return found


def documented_calls():
    """The examples of each page of the release's manual, without their output."""
    root = Path(nx_eep.__file__).parents[1]
    text = ""
    for page in [root / "README.md", *sorted(root.glob("docs/*.md"))]:
        examples = doctest.DocTestParser().get_examples(page.read_text())
        calls = [each.source for each in examples if each.exc_msg is None]
        if calls:
            text += f"# page: {page.name}\n" + "".join(calls)
    return text


if __name__ == "__main__":
    (Path(sys.argv[1]) / "manual.txt").write_text(documented_calls())
    stored = {"results": results(), "estimators": estimators(), "summed": summed_estimators()}
    (Path(sys.argv[1]) / "results.pickle").write_bytes(pickle.dumps(stored))
