"""What one defect in a large table costs, beside the line of NumPy that would clean it."""

from functools import partial

import numpy as np
from common import accuracy, clear_table, header, peak_memory, row, timed
from speed import extract, pca_and_kmeans

SHAPES = [(2000, 2500), (500, 50_000), (20_000, 2000)]


def one_code(table):
    table[len(table) // 2, 7] = -999
    return lambda: np.where(table == -999, 0, table)


def running_totals(table):
    np.cumsum(table, axis=0, out=table)
    return lambda: np.diff(table, axis=0)


def run(options):
    columns = "defect", "n x m", "seconds", "times the peer's", "extra memory, in tables"
    header("Five clear classes and a defect, beside NumPy + PCA + KMeans", *columns)
    for spoil in one_code, running_totals:
        for n, m in SHAPES:
            table, truth = clear_table(n, m)
            clean, job = spoil(table), partial(extract, table, 5)
            peer = timed(lambda clean=clean: pca_and_kmeans(clean()))[0]
            seconds, found = timed(job)
            assert accuracy(truth, found) == 1
            name, memory = spoil.__name__.replace("_", " "), peak_memory(job) / table.nbytes
            row(name, f"{n:,} x {m:,}", seconds, f"{seconds / peer:.1f}", f"{memory:.1f}")
