"""What an estimator keeps of a fit for its summary: plain containers only, so that pickles last."""

from typing import Any

import numpy as np
from scipy import sparse

from nx_eep._floats import TINY
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.pipeline import Extraction


def record_of(found: Extraction, given: bool) -> dict[str, Any]:
    choice, checks = found.choice, found.choice.proposal.checks
    readings, runner = found.recording.readings, found.recording.runner
    rows = found.recording.whole.survey.rows if readings is None else readings[0].count_rows(runner)
    return {
        "rows": int(rows),
        "given": given,
        "model": choice.model,
        "checks": {
            name: (bool(checks[name].passed), checks[name].finding) for name in choice.checks
        },
        "losers": {name: (other.count, why) for name, (other, why) in choice.losers.items()},
        "typicality": _typicality(found),
    }


def _typicality(found: Extraction) -> Array:
    """Each node's covariance with its class, in standard units. Strays come last."""
    covariance, members = found.recording.covariance, found.recording.members
    proposal, n = found.choice.proposal, covariance.size
    labels = proposal.labels[members]
    weights = (1 if proposal.signs is None else proposal.signs[members]) / covariance.deviations
    classes = sparse.csr_array((weights, labels, np.arange(n + 1)))
    typicality = np.full(len(found.nodes), -np.inf)
    if budget.is_small(n):
        shared = (classes.T @ covariance.matrix)[labels, np.arange(n)]
    else:  # the leading eigenpairs spare a pass over the table
        loadings = found.pairs.vectors * np.sqrt(np.maximum(found.pairs.values, TINY))
        shared = np.einsum("ij,ij->i", (classes.T @ loadings)[labels], loadings)
    typicality[members] = shared * weights
    return typicality
