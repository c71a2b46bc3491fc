"""The paper's first solver: its cost is the k-means cost of the embedding's rows."""

import numpy as np

from nx_eep._search.rounding import fit_kmeans
from nx_eep._typing import Array

_RESTARTS = 10  # as is usual for k-means++


def solve(embedding: Array, count: int, rng: np.random.Generator) -> tuple[Array, bool]:
    fitted = fit_kmeans(embedding, count, rng, _RESTARTS)
    return fitted.labels_.astype(np.intp), fitted.n_iter_ < fitted.max_iter
