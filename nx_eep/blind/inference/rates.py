"""From the transition matrix to the couplings between classes, which may go one way."""

import numpy as np

from nx_eep._floats import ROUNDING
from nx_eep._inputs.partitions import Classes
from nx_eep._typing import Array
from nx_eep.blind.inference.inversion import DRAWS
from nx_eep.blind.moments.transition import Transition

_NEGATIVE_ERRORS = 3.5  # a rate of zero falls further below it once in 4,000 arcs


def estimate_rates(transition: Transition, classes: Classes) -> tuple[Array, Array]:
    """The r x r couplings, the largest being 1, and their standard errors."""
    indicator, r = classes.indicator().toarray(), len(classes.names)
    means = (indicator / classes.sizes).T
    rows = np.linalg.cholesky(means @ transition.residual @ means.T / transition.freedom)
    columns = np.linalg.cholesky(indicator.T @ transition.precision @ indicator)
    # The draws only measure the errors, so the result repeats.
    noise = rows @ np.random.default_rng(0).standard_normal((DRAWS, r, r)) @ columns.T
    steps = means @ transition.matrix @ indicator + np.r_[np.zeros((1, r, r)), noise]
    between, rates = ~np.eye(r, dtype=bool), _logarithms(steps)
    # A path of two arcs acts within one step in continuous time, and the logarithm undoes that.
    if rates is None or np.any((rates[0] < -_NEGATIVE_ERRORS * rates[1:].std(axis=0))[between]):
        rates = steps
    rates = rates / max(np.abs(rates[0][between]).max(), ROUNDING)
    return rates[0], rates[1:].std(axis=0)


def _logarithms(steps: Array) -> Array | None:
    """None unless every matrix keeps part of each mode's direction, as a flow in time does."""
    values, vectors = np.linalg.eig(steps)
    if values.real.min() <= 0:
        return None
    return (vectors * np.log(values)[:, None, :] @ np.linalg.inv(vectors)).real
