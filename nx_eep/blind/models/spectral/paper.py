"""The paper's Algorithm 2: round the top eigenvectors with one of its three solvers."""

from collections.abc import Callable

import numpy as np

from nx_eep._errors import warn
from nx_eep._floats import ROUNDING
from nx_eep._search.extreme import Eigenpairs
from nx_eep._typing import Array
from nx_eep.blind.models.spectral import ep4orth, kmeans, psnmf
from nx_eep.blind.models.spectral.leading import mixture_proposal
from nx_eep.blind.models.spectral.mixture import separation
from nx_eep.blind.moments.embedding import contrasts
from nx_eep.blind.proposal import Proposal

# (n x r embedding, r, generator) -> (labels, whether it converged)
Solver = Callable[[Array, int, np.random.Generator], tuple[Array, bool]]

SOLVERS: dict[str, Solver] = {
    "kmeans": kmeans.solve,
    "ep4orth": ep4orth.solve,
    "psnmf": psnmf.solve,
}
_OBVIOUS_SHARE = 0.9  # of the variance between classes, for too few nodes to earn evidence


def propose_rounded(
    pairs: Eigenpairs, count: int, solver: str, rng: np.random.Generator
) -> Proposal:
    if not pairs.converged:
        warn(f"the top {count} eigenvectors did not converge: no clear eigengap follows them")
    # The eigenvector of a zero eigenvalue is arbitrary, and would tell identical nodes apart.
    embedding = pairs.vectors[:, :count] * (pairs.values[:count] > ROUNDING * pairs.values[0])
    labels, converged = SOLVERS[solver](embedding, count, rng)
    if not converged:
        warn(f"method={solver!r} did not converge within its limit; the classes may be poor")
    found = separation(contrasts(pairs.values[:count], embedding, count - 1)[1], labels)
    return mixture_proposal(labels, found, found.evidence > 0 or found.explained > _OBVIOUS_SHARE)
