"""Ways in which recording spoils signals, for the tests and the benchmarks.

Each function takes a clean m x n table of standard deviation about 1, and a generator.
"""

import networkx as nx
import numpy as np
from scipy.signal import lfilter

import nx_eep


def clean_table(G, rows, seed, noise=0.02):
    """The paper's model under `filter_of(G)`."""
    signals = nx_eep.low_pass_signals(G, rows, graph_filter=filter_of(G), noise=noise, seed=seed)
    return np.column_stack(list(signals.values()))


def filter_of(G):
    return nx_eep.heat_filter(4 / max(degree for _, degree in G.degree))


def spikes(Y, rng):
    return Y + 40 * (rng.random(Y.shape) < 0.002) * rng.choice([-1, 1], Y.shape)


def gap_codes(Y, rng):
    return np.where(rng.random(Y.shape) < 0.05, -999, Y + 15)


def bad_rows(Y, rng):
    return np.where(rng.random((len(Y), 1)) < 0.01, 20 * rng.normal(size=Y.shape), Y)


def bursts(Y, rng):
    return Y * np.exp(lfilter([0.2], [1, -0.98], rng.normal(size=len(Y))))[:, None]


def counts(Y, rng):
    return rng.poisson(200 * np.exp(Y)).astype(float)


def weekly_cycle(Y, rng):
    profile = 3 * rng.normal(size=(7, 1)) + 1.5 * rng.normal(size=(7, Y.shape[1]))
    return Y + profile[np.arange(len(Y)) % 7]


def working_hours(Y, rng):
    hour, n = np.arange(len(Y))[:, None], Y.shape[1]
    daylight = rng.uniform(1, 3, n) * np.sin(2 * np.pi * hour / 24 + rng.normal(0, 0.3, n))
    return Y + daylight + rng.uniform(2, 6, n) * (abs(hour % 24 - 13) < 5) * (hour % 168 < 120)


def phases(Y, rng):
    return np.cumsum(20 + 3 * Y, axis=0) % 360


def filled_forward(Y, rng):
    return Y[np.maximum.accumulate(np.arange(len(Y)) * (np.arange(len(Y)) % 7 < 5))]


def seasons_and_drift(Y, rng):
    time, n = np.linspace(0, 1, len(Y))[:, None], Y.shape[1]
    wave = rng.uniform(2, 6, n) * np.cos(31 * time + rng.normal(0, 0.4, n))
    return Y + wave + 4 * time * rng.normal(size=n)


def jumps(Y, rng):
    return Y + np.cumsum((rng.random(Y.shape) < 5e-4) * rng.normal(0, 5, Y.shape), axis=0)


def totals(Y, rng):
    return Y.cumsum(axis=0)


def prices(Y, rng):
    return rng.lognormal(3, 1, Y.shape[1]) * np.exp(np.cumsum(0.02 * Y + 3e-4, axis=0))


def smoothing(Y, rng):
    return lfilter([0.1], [1, -0.9], Y, axis=0)


def gains(Y, rng):
    return Y * rng.lognormal(0, 0.6, Y.shape[1])


def wild_column(Y, rng):
    return Y * np.where(np.arange(Y.shape[1]) == 3, 1e6, 1)


def late_starts(Y, rng):
    return np.where(
        np.arange(len(Y))[:, None] < rng.integers(0, 0.6 * len(Y), Y.shape[1]), np.nan, Y
    )


def outages(Y, rng):
    period = np.arange(len(Y))[:, None] * 6 // len(Y)
    return np.where(period == rng.integers(4, size=Y.shape[1]), np.nan, Y)


# Each with the step of preprocessing that should answer it.
RECORDINGS = {
    spikes: "outliers",
    gap_codes: "gap codes",
    bad_rows: "outliers",
    bursts: "volatility",
    counts: "logarithms",
    weekly_cycle: "cycles",
    working_hours: "cycles",
    seasons_and_drift: "dependent rows",
    jumps: "jumps",
    phases: "angles",
    filled_forward: "repeats",
    totals: "dependent rows",
    prices: "logarithms",
    smoothing: "dependent rows",
    gains: "gains",
    wild_column: "gains",
    late_starts: "shared gaps",
    outages: "shared gaps",
}


def record(recording, G, rows, seed):
    table = clean_table(G, rows, seed)
    scale = table.std()
    recorded = recording(table / scale, np.random.default_rng(seed))
    return recorded if recording in (gap_codes, phases) else scale * recorded


def trajectory(G, rows, seed, step=0.3):
    """Euler's steps of noisy consensus, with the largest degree as the unit of rate."""
    laplacian = nx.laplacian_matrix(G).toarray()
    rates, modes = np.linalg.eigh(laplacian / laplacian.diagonal().max())
    kicks = np.random.default_rng(seed).normal(size=(len(G), rows))
    paths = [lfilter([1], [1, step * rate - 1], k) for rate, k in zip(rates, kicks, strict=True)]
    return np.transpose(paths) @ modes.T
