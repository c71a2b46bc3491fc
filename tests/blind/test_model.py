import numpy as np
import pytest
from reference import class_table
from scipy.linalg import null_space
from scipy.special import multigammaln

from nx_eep.blind.exact.background import SpectralBackground as Background
from nx_eep.blind.exact.model import Posterior
from nx_eep.blind.moments.gram import Gram


def posterior_for(m):
    table = class_table(14, m, 3)[0] * np.linspace(1, 3, 14)
    return table, Posterior(Background(Gram(table if m < 14 else table.T @ table, m)), 3)


def log_marginal(scatter, samples, strength, scale):
    """Of Gaussian rows whose covariance is inverse-Wishart, less a constant per entry."""
    d = len(scatter)
    return (
        multigammaln((strength + samples) / 2, d)
        - multigammaln(strength / 2, d)
        + strength / 2 * np.linalg.slogdet(scale)[1]
        - (strength + samples) / 2 * np.linalg.slogdet(scale + scatter)[1]
    )


@pytest.mark.parametrize("m", [4, 60], ids=["factor", "square"])
def test_energy_is_the_bayes_factor_by_dense_formulas(m):
    table, posterior = posterior_for(m)
    background, labels = posterior.background, np.arange(14) // 5
    scatter, levels = table.T @ table, np.diag(background.scale**-2)
    within = null_space(np.eye(3)[labels].T)
    between = null_space(np.vstack([within.T, np.ones(14)]))
    both = np.hstack([between, within])
    floor = np.median(background.plain.values) / max(m, 14)

    def part(basis, strength, scale):
        return log_marginal(basis.T @ scatter @ basis, m, strength, basis.T @ scale @ basis)

    expected = part(between, 3, floor * np.eye(14))
    expected += part(within, posterior.strength, posterior.resolvent.ridge * levels)
    expected -= part(both, background.prior.strength, background.prior.ridge * levels)
    x = background.log_residuals
    scattered = sum(np.var(x[labels == k]) * np.sum(labels == k) for k in range(3))
    expected += 7 * np.log((x @ x + 28 / m) / (scattered + 28 / m)) - np.log(14)
    assert -posterior(labels).energy == pytest.approx(expected)


@pytest.mark.parametrize("m", [4, 60])
def test_move_scores_equal_rescoring(m):
    posterior, labels = posterior_for(m)[1], np.arange(14) // 5
    state = posterior(labels)
    for node, target in np.ndindex(14, 3):
        moved = np.where(np.arange(14) == node, target, labels)
        assert posterior(moved).energy == pytest.approx(state.energy + state.changes[node, target])
