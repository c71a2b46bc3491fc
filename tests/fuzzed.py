"""Random graphs, filters, noise and gaps. `python tests/fuzzed.py FIRST LAST` fits those seeds."""

import sys
import traceback
import warnings
from pathlib import Path

import networkx as nx
import numpy as np

import nx_eep

NAMED = [
    nx.karate_club_graph,
    nx.les_miserables_graph,
    nx.florentine_families_graph,
    nx.davis_southern_women_graph,
    nx_eep.teng_li_graph,
]


def any_graph(rng, most):
    n = int(3 * (most / 3) ** rng.random())
    seed = int(rng.integers(2**31))
    makers = [
        lambda: NAMED[seed % len(NAMED)](),
        lambda: nx.gnp_random_graph(n, rng.uniform(1, 8) / n, seed=seed),
        lambda: nx.barabasi_albert_graph(n, 1 + seed % 2, seed=seed),
        lambda: nx.grid_2d_graph(2 + n // 10, 2 + seed % 8),
        lambda: nx.ring_of_cliques(2 + n // 10, 2 + seed % 8),
        lambda: [nx.star_graph, nx.complete_graph, nx.cycle_graph, nx.wheel_graph][seed % 4](n),
        lambda: nx_eep.planted_eep_graph([4 + n // 3] * 3, 1, internal_degree=3, seed=seed),
    ]
    return makers[rng.integers(len(makers))]()


def any_table(rng, most):
    G = any_graph(rng, most)
    degree = max(max(d for _, d in G.degree(weight="weight")), 1)
    strength = 10 ** rng.uniform(-0.5, 1.7) / degree
    h = [nx_eep.heat_filter, nx_eep.resolvent_filter][rng.integers(2)](strength)
    rows = int(10 ** rng.uniform(0.8, 3.3))
    noise = rng.choice([0, 10 ** rng.uniform(-4, 0)])
    signals = nx_eep.low_pass_signals(G, rows, graph_filter=h, noise=noise, seed=rng)
    table = np.column_stack(list(signals.values()))
    some = rng.random(len(G)) < rng.uniform(0.1, 0.6)
    is_early = np.arange(rows)[:, None] < rng.uniform(0.1, 0.9) * rows
    gaps = [
        False,
        False,
        rng.random(table.shape) < rng.uniform(0, 0.5),
        is_early & some,
        is_early == some,
        np.arange(rows)[:, None] < rows * rng.random(len(G)),
        (np.arange(rows)[:, None] % 3 > 0) & some,
    ]
    return np.where(gaps[rng.integers(len(gaps))], np.nan, table)


def fit_anything(seed, most=40):
    """Fit a random table. Only the package's own errors and warnings may come out of it."""
    rng = np.random.default_rng(seed)
    table = any_table(rng, most)
    count = [None, 2, 3, 6][rng.integers(4)]
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", nx_eep.EEPWarning)
        try:
            model = nx_eep.BlindEEP(count, random_state=seed).fit(table)
            model.summary(details=True)
        except ValueError as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            is_ours = Path(nx_eep.__file__).parent in Path(last.filename).parents
            if type(error) is not ValueError or not is_ours or not last.line.startswith("raise"):
                raise
            return
    shares = np.array(list(model.memberships_.values()))
    assert np.allclose(shares.sum(axis=1), 1)
    assert np.isfinite(list(model.evidence_.values())).all()
    assert count in (None, model.n_clusters_)


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            fit_anything(seed, most=300 if seed % 20 == 0 else 40)
        except Exception:
            print(f"seed {seed}: {traceback.format_exc(limit=-3)}", flush=True)
