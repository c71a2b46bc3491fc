"""From noisy estimates of the links to their posterior means, among which classes are sought.

Estimates and their standard errors are arrays of shape (n, n). Entry (u, v) says how much node u
listens to node v.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from nx_eep._floats import LEAST_LOG_ODDS, TINY
from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind.edges.graph import are_mutual
from nx_eep.blind.edges.paths import LARGE_SCORE, Estimate, typical_link
from nx_eep.blind.table.moments.transition import Transition
from nx_eep.blind.table.statistics import STRICT_ERRORS

_NORMAL_SCORES = np.linspace(-3, 3, 9)  # of the log weights that stand for all
_COMPONENT_WIDTH = 0.5  # of the step between them, which makes their mixture smooth
_LEAST_SPREAD = 0.1  # of the log weights: what is left of longer paths spreads them so far
_WIDEST_SPREAD = 1.0  # of the log weights; the weakest edges are then a twentieth of a typical one
_FITTED_ENTRIES = 1000  # small ones, and as many large ones; they give the prior to a few percent
_UNEQUAL_ROWS = 0.1  # the squared variation that rows add if they differ by a third


class Links(NamedTuple):
    """What the rows say about each link."""

    weights: Array  # posterior means, in units of a typical link
    error_share: float  # the share of their variance that the rows leave unknown


class _Prior(NamedTuple):
    """A pair of nodes has no edge, or one whose weight is log-normal."""

    density: float  # the share of the pairs that have an edge
    median: float  # of the weights
    spread: float  # the standard deviation of their logarithms

    def components(self) -> tuple[Array, Array, Array]:
        """Return the shares, means and variances of its Gaussian mixture. No edge comes first."""
        shares = np.exp(-(_NORMAL_SCORES**2) / 2)
        means = self.median * np.exp(self.spread * _NORMAL_SCORES)
        step = self.spread * (_NORMAL_SCORES[1] - _NORMAL_SCORES[0])
        widths = _COMPONENT_WIDTH * np.tanh(step) * means
        all_shares = np.r_[1 - self.density, self.density * shares / shares.sum()]
        return all_shares, np.r_[0, means], np.r_[0, widths**2]

    def log_joint(self, values: Array, errors: Array) -> Array:
        """Return the entries' log probabilities less a constant, by component on a last axis."""
        shares, means, variances = self.components()
        totals = errors[..., None] ** 2 + variances
        return np.log(shares) - (np.log(totals) + (values[..., None] - means) ** 2 / totals) / 2


def transition_links(transition: Transition, direct: Estimate, runner: Runner) -> Links:
    """Return the posterior of the `direct` links of a transition matrix."""
    values, errors = _with_equal_links(*direct)
    is_mutual = not transition.is_directed and are_mutual(_widened(Estimate(values, errors)))
    if is_mutual:
        precisions = errors**-2
        values = (values * precisions + (values * precisions).T) / (precisions + precisions.T)
        errors = (precisions + precisions.T) ** -0.5
    return denoised_links(Estimate(values, errors), runner)


def denoised_links(estimate: Estimate, runner: Runner) -> Links:
    """Find the posterior of each link, by empirical Bayes. Most come out as nearly 0 or 1."""
    denoised_entries = 2**13  # at a time, so that their components stay in cache

    estimate = _widened(estimate)
    n = len(estimate.values)
    between = ~np.eye(n, dtype=bool)
    unit = typical_link(estimate.values) + float(np.median(estimate.errors))
    errors = estimate.errors / unit
    values = np.maximum(estimate.values / unit, -LARGE_SCORE * errors)  # no prior reaches lower
    prior = _fit_prior(values[between], errors[between])
    _, means, variances = prior.components()

    weights = np.empty((n, n))
    squares = np.empty((n, n))

    def denoise(rows: slice) -> None:
        logs = prior.log_joint(values[rows], errors[rows])
        shares = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), LEAST_LOG_ODDS))
        shares /= shares.sum(axis=-1, keepdims=True)
        trust = variances / (variances + errors[rows, :, None] ** 2)
        posterior_means = means + trust * (values[rows, :, None] - means)
        weights[rows] = np.sum(shares * posterior_means, axis=-1)
        squares[rows] = np.sum(shares * (posterior_means**2 + (1 - trust) * variances), axis=-1)

    height = max(denoised_entries // n, 1)
    runner.each(denoise, [slice(top, top + height) for top in range(0, n, height)], "links")
    entries = np.maximum(weights[between], 0)
    unknown = np.mean(squares[between] - weights[between] ** 2)
    error_share = float(unknown / max(unknown + entries.var(), TINY))
    per_link = entries.mean() / max(np.mean(entries**2), TINY)
    weights = np.maximum(weights, 0) * between * per_link
    return Links(weights, error_share)


def _widened(estimate: Estimate) -> Estimate:
    """Widen the errors if the negative entries, which are no links, scatter more than they allow.

    This is Efron's empirical null. A few far-out entries do not count: they are links that inhibit.
    """
    scores = estimate.values / estimate.errors
    squares = scores[scores < 0] ** 2
    if len(squares) == 0:
        return estimate
    robust = np.median(squares) / ndtri(3 / 4) ** 2
    squares = squares[squares < STRICT_ERRORS**2 * robust]
    inflation = squares.mean() / (1 + np.sqrt(2 / len(squares)))  # less its own standard error
    return estimate._replace(errors=estimate.errors * np.sqrt(max(inflation, 1)))


def _fit_prior(values: Array, errors: Array) -> _Prior:
    """Maximize the marginal likelihood of these entries, which are in units of a typical link."""
    from scipy.optimize import minimize

    # Evenly spaced ranks stand for all the small entries, and others for all the large ones.
    scores = values / errors
    order = np.argsort(scores)
    chosen = []
    counts = []
    for part in np.split(order, [np.searchsorted(scores[order], LARGE_SCORE)]):
        runs = min(len(part), _FITTED_ENTRIES)
        middles = (np.arange(runs) + 1 / 2) * len(part) / max(runs, 1)
        chosen.append(part[middles.astype(np.intp)])
        counts.append(np.full(runs, len(part) / max(runs, 1)))
    sample = np.concatenate(chosen)
    repeats = np.concatenate(counts)

    def prior_at(point: Array) -> _Prior:
        return _Prior(expit(point[0]), np.exp(point[1]), point[2])

    def loss(point: Array) -> float:
        logs = prior_at(point).log_joint(values[sample], errors[sample])
        peaks = logs.max(axis=1)
        odds = np.exp(np.maximum(logs - peaks[:, None], LEAST_LOG_ODDS))
        return float(-repeats @ (peaks + np.log(odds.sum(axis=1))) / len(values))

    rarest = 1 / (len(values) + 2)
    density = np.clip(np.mean(values > 1 / 2), rarest, 1 - rarest)
    # An edge that is weaker than the errors explains nothing, and would make any pair an edge.
    weakest = np.log(np.median(errors))
    bounds = [
        (logit(rarest), -logit(rarest)),
        (min(weakest, 0), 1),
        (_LEAST_SPREAD, _WIDEST_SPREAD),
    ]
    starts = [[logit(density), 0, spread] for spread in (_LEAST_SPREAD, _WIDEST_SPREAD / 2)]
    best = minimize(loss, min(np.array(starts), key=loss), method="L-BFGS-B", bounds=bounds)
    return prior_at(best.x)


def _with_equal_links(values: Array, errors: Array) -> tuple[Array, Array]:
    """Divide each row by the size of its own links, if that makes all links much more alike.

    Nodes that average their neighbours, as voters do, listen less to each the more they have.
    """
    variances = errors**2 * (values != 0)
    # Unbiased estimates of each row's sums of the true links, their squares and their cubes.
    first = values.sum(axis=1)
    second = np.sum(values**2 - variances, axis=1)
    third = np.sum(values**3 - 3 * values * variances, axis=1)
    true_squares = np.maximum(values**2 - variances, 0)
    second_errors = np.sqrt(2 * np.sum(variances * (variances + 2 * true_squares), axis=1))
    known = (first > 0) & (second > STRICT_ERRORS * second_errors)
    if known.mean() < 1 / 2:
        return values, errors
    sizes = np.full(len(values), np.median(second[known] / first[known]))
    sizes[known] = second[known] / first[known]

    def variation(scale: Array) -> float:
        """The squared coefficient of variation of the links, each weighted by its size."""
        return float((first @ scale) * (third @ scale**3) / (second @ scale**2) ** 2 - 1)

    # Rows with one link each can always be made alike. So most must have more, or else their sums
    # must be steadier than their links, as averaging makes them.
    has_several = np.median(first[known] / sizes[known]) > 3 / 2
    strong_sums = np.sum(values * (values > sizes[:, None] / 2), axis=1)[known]
    averages = has_several or strong_sums.std() < sizes[known].std() / 2
    if not averages or variation(np.ones(len(sizes))) - variation(1 / sizes) < _UNEQUAL_ROWS:
        return values, errors
    return values / sizes[:, None], errors / sizes[:, None]
