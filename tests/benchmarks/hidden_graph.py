"""The edges from signals, beside the graphical lasso, PCMCI+ and thresholded least squares."""

import warnings
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
from common import header, row, timed
from simulated import filtered, flow, maps, pecora_graph, springs, wells
from sklearn.cluster import KMeans
from sklearn.covariance import GraphicalLassoCV

import nx_eep

PCMCI_NODES = 20  # on more, it takes many minutes
GRAPHS = [
    lambda _: pecora_graph(),
    lambda _: nx.karate_club_graph(),
    lambda _: nx.grid_2d_graph(5, 5),
    lambda seed: nx.random_labeled_tree(25, seed=seed),
    lambda seed: nx.gnm_random_graph(30, 70, seed=seed),
]
RECORDINGS = {
    "consensus, 20,000 rows": flow,
    "consensus, 3,000 rows": partial(flow, rows=3000),
    "double wells, 20,000 rows": wells,
    "logistic maps, 800 rows": maps,
    "tent maps, 800 rows": partial(maps, law="tent"),
    "masses on springs, 10,000 rows": springs,
    "heat filter, 4,000 rows": filtered,
    "resolvent filter, 4,000 rows": partial(filtered, response=lambda x: 1 / (1 + 3 * x)),
    "strong filter, 4,000 rows": partial(filtered, response=lambda x: np.exp(-10 * x)),
}


def upper_cluster(links):
    """Both peers get the threshold that two-means sets on their symmetric entries."""
    pairs = np.triu_indices(len(links), 1)
    entries = (links + links.T)[pairs]
    means = KMeans(2, n_init=3, random_state=0).fit(entries[:, None]).cluster_centers_
    return entries > means.mean()


def graphical_lasso(table):
    with warnings.catch_warnings(action="ignore"):
        return upper_cluster(-GraphicalLassoCV().fit(table / table.std()).precision_)


def least_squares(table):
    centred = table - table.mean(axis=0)
    return upper_cluster(np.linalg.lstsq(centred[:-1], centred[1:], rcond=None)[0])


def outcome(table, A):
    """For each method whether it has every edge; then whether ours is resolved, and wrongly so."""
    truth = A[np.triu_indices(len(A), 1)] > 0
    peers = []
    for peer in graphical_lasso, least_squares:
        try:
            peers.append(np.array_equal(peer(table), truth))
        except FloatingPointError:  # the graphical lasso gives up on an ill-conditioned table
            peers.append(False)
    G = nx_eep.estimate_graph(table)
    exact = np.array_equal(nx.to_numpy_array(G, weight=None), A)
    return [*peers, exact, G.graph["resolved"], G.graph["resolved"] and not exact]


def pcmci(runs):
    """Tigramite's PCMCI+, with partial correlations and three lags."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    frame = DataFrame(dict(enumerate(runs)), analysis_mode="multiple")
    graph = PCMCI(frame, ParCorr()).run_pcmciplus(tau_max=3, pc_alpha=0.01)["graph"]
    return (graph != "").any(axis=2)


def edges_among(G, nodes):
    G.add_nodes_from(nodes)  # a column that only counts the rows was left out
    return nx.to_numpy_array(G, nodes) > 0


def published(folder):
    """Return the F1 score on pairs of nodes and the seconds, for each method.

    The folder has `signals.csv.gz`, whose column `run` is optional, and `edges.csv` with the
    columns `source` and `target`.
    """
    table = pd.read_csv(folder / "signals.csv.gz")
    runs = (
        [run.drop(columns="run") for _, run in table.groupby("run")] if "run" in table else [table]
    )
    nodes = list(runs[0])
    G = nx.empty_graph(nodes)
    G.add_edges_from(pd.read_csv(folder / "edges.csv", dtype=str)[["source", "target"]].to_numpy())
    truth = np.triu(nx.to_numpy_array(G), 1) > 0
    whole = pd.concat(runs)
    scaled = [
        (run.interpolate(limit_direction="both") - whole.mean()) / whole.std() for run in runs
    ]
    filled = [run.to_numpy() for run in scaled]
    methods = [
        lambda: np.abs(GraphicalLassoCV().fit(np.vstack(filled)).precision_) > 1e-8,
        lambda: pcmci(filled) if len(nodes) <= PCMCI_NODES else None,
        lambda: edges_among(nx_eep.estimate_graph(runs), nodes),
    ]
    scores, times = [], []
    for method in methods:
        with warnings.catch_warnings(action="ignore"):
            seconds, links = timed(method, 1)
        found = None if links is None else np.triu(links | links.T, 1)
        scores.append(
            np.nan if found is None else 2 * np.sum(found & truth) / np.sum([found, truth])
        )
        times.append(np.nan if found is None else seconds)
    return scores + times


def run(options):
    methods = "graphical lasso", "PCMCI+", "estimate_graph"
    header("Published recordings: F1, then seconds", "recording", *methods, *methods)
    results = []
    for folder in sorted(options.recordings.iterdir()) if options.recordings else []:
        results.append(published(folder))
        row(folder.name, *results[-1])
    if results:
        row("mean", *np.mean(results, axis=0))
        row("mean where PCMCI+ ran", *np.mean([r for r in results if not np.isnan(r[1])], axis=0))

    columns = "graphical lasso", "least squares", "estimate_graph", "resolved", "wrongly"
    header("Share of fits with every edge right", "recording", *columns)
    for name, process in RECORDINGS.items():
        outcomes = []
        for trial in range(2 * len(GRAPHS)):
            rng = np.random.default_rng([options.seed, trial])
            A = nx.to_numpy_array(GRAPHS[trial % len(GRAPHS)](trial), weight=None)
            outcomes.append(outcome(process(A, rng), A))
        row(name, *np.mean(outcomes, axis=0))

    A = nx.to_numpy_array(nx.gnm_random_graph(300, 900, seed=0))
    table = flow(A, np.random.default_rng(options.seed), 30_000)
    peer, _ = timed(lambda: np.linalg.lstsq(table[:-1], table[1:], rcond=None))
    seconds, G = timed(lambda: nx_eep.estimate_graph(table))
    header("Consensus, 300 nodes x 30,000 rows", "seconds", "times lstsq's", "every edge right")
    row(seconds, seconds / peer, np.array_equal(nx.to_numpy_array(G), A))
