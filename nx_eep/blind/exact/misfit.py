"""Whether a partition that the search found behaves as an EEP must."""

from typing import NamedTuple

import numpy as np

from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.exact.model import Posterior


class Misfit(NamedTuple):
    """How much better the deviations predict the class means than they would by chance."""

    ratio: float  # 1 at chance level
    z: float

    def acceptable(self, evidence: float) -> bool:
        """Not significant, or slight and outweighed by the `evidence` for the partition."""
        return self.z < 4 or (self.ratio < 1.5 and evidence > self.z**2)


def misfit(posterior: Posterior, labels: Array) -> Misfit:
    """Regress the class means on the deviations, with the prior's ridge.

    Under an EEP the means point in a random direction among the observations, which fixes the
    mean and variance of the share that the regression leaves.
    """
    background = posterior.background
    m, scale = background.gram.samples, background.scale
    values, vectors = background.levelled
    indicator = one_hot(labels, posterior.count)
    # In levelled coordinates, deviations are what is orthogonal to `classes`.
    classes = np.linalg.qr(indicator * scale[:, None])[0]
    roots = np.sqrt(values / posterior.ridge)[:, None]
    removed = roots * (vectors.T @ classes)
    centred = (indicator - indicator.mean(axis=0))[:, 1:]
    means = np.linalg.qr(roots * (vectors.T @ (centred / scale[:, None])))[0]

    # The residual maker is (I + DD')^-1 with DD' = diag(roots**2) - removed removed'.
    diagonal = 1 / (1 + roots[:, 0] ** 2)
    half = removed * diagonal[:, None]
    core = np.linalg.pinv(np.eye(posterior.count) - removed.T @ half, hermitian=True)
    p, unseen = means.shape[1], max(m - len(values), 0)
    left = np.sum(diagonal @ means**2) + np.trace(core @ (half.T @ means) @ (means.T @ half))
    correction = core @ half.T @ half
    first = diagonal.sum() + np.trace(correction)
    second = diagonal @ diagonal + np.trace(correction @ correction)
    second += 2 * np.trace(core @ (half.T * diagonal) @ half)

    rows = len(values) + unseen
    expected = (first + unseen) / rows
    spread = max((second + unseen) / rows - expected**2, 1e-300)
    excess = np.log(expected / max(left / p, 1e-300))
    deviation = np.sqrt(2 * spread / (p * (rows + 2))) / expected
    return Misfit(1 + excess * expected / max(1 - expected, 1e-300), excess / deviation)
