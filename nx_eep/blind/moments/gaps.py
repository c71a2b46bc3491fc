"""The scatter matrix that the search works on, in a form that the budget allows.

Gaps are corrected for, so that it resembles one from a complete table.
"""

import numpy as np
from scipy import sparse

from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.moments.gram import Gram
from nx_eep.blind.moments.scatter import scale_in_place
from nx_eep.blind.moments.scattered_gaps import even_level, is_predictable, with_predictions
from nx_eep.blind.moments.shared_gaps import gram_with_shared_gaps


def gram_in_memory(covariance: Covariance) -> Gram | None:
    """In double precision; None if neither the n x n nor the m x m side can be decomposed."""
    n, m, gaps = covariance.size, covariance.survey.rows, covariance.survey.has_gaps
    square, copyable = covariance.is_decomposable, budget.can_copy(n, m)
    if covariance.shared_rows is not None:
        return gram_with_shared_gaps(
            covariance, covariance.scatter.observations() if copyable else None
        )
    thin = m < n and copyable and budget.can_decompose(m)
    values = covariance.scatter.observations() if thin else None
    if values is not None:
        gram = Gram(np.nan_to_num(values) / covariance.seen if gaps else values, covariance.samples)
    elif square:
        noise = even_level(covariance.excess) * np.eye(n) if gaps else 0
        gram = Gram(m * (covariance.matrix + noise), covariance.samples)
    else:
        return None
    if gaps and copyable and square and is_predictable(gram, m):
        values = covariance.scatter.observations() if values is None else values
        return gram if values is None else with_predictions(values, covariance, gram)
    return gram


def single_precision_gram(covariance: Covariance) -> Gram:
    """Square, and without predictions for the gaps."""
    matrix = covariance.scatter.single_precision()
    if covariance.survey.has_gaps:
        surplus = covariance.excess - even_level(covariance.excess)
        scale_in_place(matrix, 1 / covariance.seen)
        matrix[np.diag_indices(len(matrix))] -= covariance.survey.rows * surplus
    return Gram(matrix, covariance.samples)


def class_covariance(covariance: Covariance, basis: sparse.csr_array) -> tuple[Array, int]:
    """B'SB for the n x r `basis` B, and its degrees of freedom."""
    # Covariances taken on different rows disagree about the common mode, which swamps the rest.
    if covariance.shared_rows is not None and (gram := gram_in_memory(covariance)) is not None:
        return basis.T @ gram.array @ basis / covariance.survey.rows, int(gram.samples)
    return basis.T @ covariance.times(basis.T.toarray()).T, covariance.samples
