"""Random tables and graphs for the property tests. Every trait is drawn on its own."""

import numpy as np

import nx_eep


def factor_table(rng):
    """Groups of columns that each follow one factor, plainly enough for any method to see."""
    shape = rng.choice(["even", "uneven", "small beside large", "many small"])
    sizes = {
        "even": np.full(rng.integers(2, 9), rng.integers(5, 12)),
        "uneven": rng.integers(4, 18, rng.integers(3, 9)),
        "small beside large": np.r_[rng.integers(25, 50, 2), rng.integers(4, 7)],
        "many small": rng.integers(4, 6, rng.integers(10, 16)),
    }[shape]
    truth, rows = np.repeat(np.arange(len(sizes)), sizes), rng.integers(700, 2000)
    n, spread = len(truth), rng.choice([0, 0.05, 0.12])
    loadings = rng.uniform(0.68, 0.82) + rng.uniform(-spread, spread, n)
    table = rng.normal(size=(rows, len(sizes)))[:, truth] * loadings
    table += rng.normal(size=(rows, n)) * np.sqrt(1 - loadings**2)
    table += rng.choice([0, 0, 0.4, 0.8]) * rng.normal(size=(rows, 1)) * rng.uniform(0.7, 1.2, n)
    table[:, rng.random(n) < rng.choice([0, 0, 0.2])] *= -1
    copied = rng.choice(n, rng.choice([0, 0, 1, 3]), replace=False)
    copies = table[:, copied] + rng.choice([0, 0.05]) * rng.normal(size=(rows, len(copied)))
    table, truth = np.c_[table, copies], np.r_[truth, truth[copied]]
    table *= rng.lognormal(0, rng.choice([0, 0.5]), len(truth))
    order = rng.permutation(len(truth))
    return table[:, order], truth[order]


def planted_graph(rng):
    """Two to four small classes, of equal size or not, linked in a chain and perhaps further."""
    count = rng.integers(2, 5)
    sizes = rng.integers(4, 7) * 2 ** rng.integers(rng.integers(1, 3), size=count)
    linked = np.eye(count, k=1, dtype=bool) | np.triu(rng.random((count, count)) < 0.3, 1)
    edges = (linked | linked.T) * np.maximum(sizes, sizes[:, None]) * rng.integers(1, 3)
    return nx_eep.planted_eep_graph(
        sizes.tolist(),
        (edges // sizes[:, None]).tolist(),
        internal_degree=(rng.uniform(0.2, 0.7, count) * (sizes - 1)).tolist(),
        seed=rng,
    )


def recorded_columns(table, rng):
    """The same columns as people record them: one to three kinds in a table, and perhaps gaps."""
    scores, n = (table - table.mean(axis=0)) / table.std(axis=0), table.shape[1]
    kinds = [
        table,
        scores > rng.uniform(-1, 1, n),  # yes or no
        scores > rng.uniform(1.5, 2, n),  # rare events
        np.digitize(scores, [-1.2, -0.4, 0.4, 1.2]) + 1,  # ratings
        rng.poisson(np.exp(1.3 * scores + rng.uniform(-1, 1))),  # low counts
        np.maximum(scores - 0.3, 0) ** 2,  # amounts that are mostly zero
        np.where(scores > 0, rng.normal(100, 1, scores.shape), 0),  # machines that are often off
        np.exp(scores),
    ]
    columns = 1.0 * np.choose(rng.choice(rng.choice(len(kinds), rng.integers(1, 4)), n), kinds)
    columns[rng.random(columns.shape) < rng.choice([0, 0, 0.05])] = np.nan
    seldom = np.outer(np.arange(len(columns)) % 3 > 0, rng.random(n) < rng.choice([0, 0, 0.15]))
    return np.where(seldom, np.nan, columns)
