"""The paper's three solvers for rounding an embedding, behind one interface."""

from collections.abc import Callable

import numpy as np

from nx_eep._typing import Array
from nx_eep.blind.solvers import ep4orth, kmeans, psnmf

# (n x r embedding, r, generator) -> (labels, whether it converged)
Solver = Callable[[Array, int, np.random.Generator], tuple[Array, bool]]

SOLVERS: dict[str, Solver] = {
    "kmeans": kmeans.solve,
    "ep4orth": ep4orth.solve,
    "psnmf": psnmf.solve,
}
