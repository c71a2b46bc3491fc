"""Whether a partition that the search found behaves as an EEP must.

docs/derivations.md derives the statistic, under "The misfit test".
"""

from typing import NamedTuple

import numpy as np

from nx_eep._floats import ROUNDING, TINY, TINY_LENGTH
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.models.exact.background import Resolvent
from nx_eep.blind.models.exact.posterior import Posterior
from nx_eep.blind.proposal import MOST_MISFIT

_SLIGHT_RATIO = 1.5  # the deviations predict at most half as much again as by chance


class Misfit(NamedTuple):
    """How much better the deviations predict the class means than they would by chance."""

    ratio: float  # 1 at chance level
    z: float

    @property
    def significant(self) -> bool:
        return bool(self.z >= MOST_MISFIT)

    def acceptable(self, evidence: float) -> bool:
        """Not significant, or slight and outweighed by the `evidence` for the partition."""
        return not self.significant or bool(self.ratio < _SLIGHT_RATIO and evidence > self.z**2)


def misfit(posterior: Posterior, labels: Array) -> Misfit:
    """Regress the class means on the deviations, with the prior's ridge.

    Under an EEP the means point in a random direction among the m observations. So the share of
    them that the residual maker N leaves has mean tr N / m, and a variance that follows from
    tr N^2.
    """
    background, p = posterior.background, posterior.count - 1
    m = max(background.gram.samples, posterior.resolvent.rank)
    indicator = one_hot(labels, posterior.count)
    maker = _ResidualMaker(posterior.resolvent, indicator * background.scale[:, None])

    contrasts = (indicator - indicator.mean(axis=0)).T[1:]  # p x n
    # The scatter of their class means, p x p, before the regression and after it.
    before = contrasts @ background.contrasts.times(contrasts).T / posterior.resolvent.ridge
    after = maker.scatter_left(contrasts / background.scale)
    left = np.trace(np.linalg.pinv(before, hermitian=True) @ after) / p

    trace, trace_of_square = maker.traces(m)
    expected = max(trace / m, TINY_LENGTH)
    variance = 2 * max(trace_of_square / m - expected**2, TINY) / (p * (m + 2))
    excess = np.log(expected / max(left, TINY))
    ratio = 1 + excess * expected / max(1 - expected, ROUNDING)
    return Misfit(ratio, z=excess * expected / np.sqrt(variance))


class _ResidualMaker:
    """The m x m matrix N = inv(I + ZZ') + ZKQ G Q'KZ', known through the n x n resolvent K alone.

    Z is the equalized table, Q an n x r orthonormal basis of the `classes`, and G = inv(Q'KQ).
    """

    def __init__(self, resolvent: Resolvent, classes: Array) -> None:
        self.resolvent, self.K = resolvent, resolvent.matrix
        self.Q = np.linalg.qr(classes)[0]
        self.QK = self.K.times(self.Q.T)
        self.G = np.linalg.pinv(self.QK @ self.Q, hermitian=True)

    def scatter_left(self, rows: Array) -> Array:
        """C Z'NZ C', for the p x n `rows` C. It uses Z'ZK = I - K."""
        shared = (self.Q.T - self.QK) @ rows.T  # r x p
        return (rows - self.K.times(rows)) @ rows.T + shared.T @ self.G @ shared

    def traces(self, m: float) -> tuple[float, float]:
        """tr N and tr N^2. Beside those of K, inv(I + ZZ') has m - n eigenvalues 1."""
        ones = m - len(self.Q)
        weighted = self.G @ (self.QK - self.K.times(self.QK))  # G Q'K(I - K), r x n
        correction = weighted @ self.Q
        trace = ones + self.K.diagonal.sum() + np.trace(correction)
        square = ones + self.resolvent.trace_of_square + np.trace(correction @ correction)
        return trace, square + 2 * np.trace(weighted @ self.QK.T)
