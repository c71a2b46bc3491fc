"""Whether a partition that the search found behaves as an EEP must.

docs/derivations.md derives the statistic, under "The misfit test".
"""

from typing import NamedTuple

import numpy as np

from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.exact.model import Posterior

_SIGNIFICANT = 4.0  # standard errors: three true partitions in 100,000 are refused
_SLIGHT = 1.5  # the deviations predict at most half as much again as by chance


class Misfit(NamedTuple):
    """How much better the deviations predict the class means than they would by chance."""

    ratio: float  # 1 at chance level
    z: float

    def acceptable(self, evidence: float) -> bool:
        """Not significant, or slight and outweighed by the `evidence` for the partition."""
        return self.z < _SIGNIFICANT or (self.ratio < _SLIGHT and evidence > self.z**2)


def misfit(posterior: Posterior, labels: Array) -> Misfit:
    """Regress the class means on the deviations, with the prior's ridge.

    The regression's residual maker N is m x m, but all that is needed of it follows from the n x n
    resolvent K. Under an EEP the means point in a random direction among the observations, so the
    share that is left has mean tr N / m, and a variance that follows from tr N^2.
    """
    background, resolvent = posterior.background, posterior.resolvent
    n, p, scale = len(labels), posterior.count - 1, background.scale
    rows = max(background.gram.samples, resolvent.rank)
    indicator = one_hot(labels, posterior.count)
    # In levelled coordinates: Q' (r x n) spans the classes, and C' (p x n) gives their contrasts.
    classes = np.linalg.qr(indicator * scale[:, None])[0].T
    contrasts = (indicator - indicator.mean(axis=0)).T[1:]
    between = contrasts @ background.contrasts.times(contrasts).T / resolvent.ridge  # C'AC
    contrasts = contrasts / scale

    once = resolvent.matrix.times(classes)  # Q'K
    twice = resolvent.matrix.times(once)  # Q'K^2
    core = np.linalg.pinv(once @ classes.T, hermitian=True)  # of Woodbury's identity
    shared = (classes - once) @ contrasts.T  # Q'(I - K)C
    residual = (
        contrasts - resolvent.matrix.times(contrasts)
    ) @ contrasts.T + shared.T @ core @ shared
    left = np.trace(np.linalg.pinv(between, hermitian=True) @ residual) / p

    correction = core @ (once - twice) @ classes.T
    trace = rows - n + resolvent.matrix.diagonal.sum() + np.trace(correction)
    trace_of_square = rows - n + resolvent.trace_of_square + np.trace(correction @ correction)
    trace_of_square += 2 * np.trace(core @ (once - twice) @ once.T)

    expected = max(trace / rows, 1e-150)
    spread = max(trace_of_square / rows - expected**2, 1e-300)
    excess = np.log(expected / max(left, 1e-300))
    standard_error = np.sqrt(2 * spread / (p * (rows + 2))) / expected
    return Misfit(1 + excess * expected / max(1 - expected, 1e-12), excess / standard_error)
