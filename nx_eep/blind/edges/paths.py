"""Direct links, from a matrix that also holds the longer paths between nodes.

A transition matrix or a covariance is some function of the graph's own matrix: within one step, or
through a filter, a node also feels the neighbours of its neighbours. The function is unknown. Its
inverse is fitted as the mixture of a few terms that leaves most pairs of nodes without a link. That
is a smooth form of Segarra, Marques, Mateos and Ribeiro's spectral templates (2017).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyder, polyval, polyvander
from scipy.sparse.linalg import eigsh
from scipy.special import chdtrc

from nx_eep._floats import ROUNDING, TINY
from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._search.rounding import two_levels
from nx_eep._search.spectra import rim_eigenvalues
from nx_eep._typing import Array
from nx_eep.blind.table.moments.transition import Transition
from nx_eep.blind.table.statistics import LEVEL, LIKELY_ERRORS, STRICT_ERRORS, evenly_spaced

_FASTEST_MODE = 0.02  # of the top eigenvalue; the logarithm of a smaller one would be all noise
_MOST_LOGARITHM = 1.5  # noisy sensors and implicit steps call for a little more than it removes
_FITTED_NODES = 100  # their rows hold hundreds of links, for at most four coefficients
_COVARIANCE_DEGREE = 4  # in the logarithm of the eigenvalues
_ROUNDS = 5  # of choosing the links and refitting; they then no longer change
_OUTLYING = 2.0  # standard errors, from which a residual counts less and less (Cauchy's loss)
_ERROR_TERMS = 4  # they give the variances of a matrix function to a few percent
LARGE_SCORE = 2.5  # standard errors; one in 160 entries without a link is larger
TOLERANCE = 0.03  # of a link; components and sensors differ by about so much


class Estimate(NamedTuple):
    """The links between different nodes and their standard errors, each of shape (n, n)."""

    values: Array
    errors: Array


def links_of_transition(
    transition: Transition, first: Estimate, sign: int, runner: Runner
) -> Estimate:
    """Take the longer paths out of the `first` estimate of the entries of F, times the `sign`.

    A process that moves in discrete steps has none. For a flow, the logarithm removes them. The
    result lies between those two.
    """
    if not are_clear(first, LARGE_SCORE):
        return first
    step = sign * first.values + np.diag(transition.matrix.diagonal())
    identity = np.eye(len(step))
    values = rim_eigenvalues(step)
    shift = max(_FASTEST_MODE * np.abs(values).max() - values.real.min(), 0)
    centre = step.diagonal().mean() + shift
    try:
        logarithm = _logarithm(step + shift * identity, np.abs(values + shift), runner)
        bend = centre * np.linalg.inv(step + shift * identity) - identity
    except np.linalg.LinAlgError:
        return first
    residual = transition.residual
    precision = transition.precision
    bent_rows, bent_columns = runner.map(np.linalg.multi_dot, [(bend, residual), (precision, bend)])

    def errors(coefficients: Array, nodes: Array) -> Array:
        """An error dF moves f(F) by about (D dF + dF D) / 2, for the derivative D = f'(F)."""
        if len(coefficients) == 1:
            return first.errors[nodes]
        plain, beyond = coefficients
        slope = plain * identity + beyond * bend
        rows = (plain * residual + beyond * bent_rows) / residual.diagonal()[:, None]
        columns = (plain * precision + beyond * bent_columns) / precision.diagonal()
        by_row = np.sum(rows * slope, axis=1)
        by_column = np.sum(columns * slope, axis=0)
        both = np.outer(rows.diagonal(), columns.diagonal())
        factors = (by_row[:, None] + by_column + 2 * both) / 4
        return (first.errors * np.sqrt(np.maximum(factors, ROUNDING)))[nodes]

    terms = sign * np.array([step, centre * logarithm - step])
    return _direct_links(terms, errors, np.ones(2), bounds=(0, _MOST_LOGARITHM))


def _logarithm(matrix: Array, sizes: Array, runner: Runner) -> Array:
    """Return the logarithm of a `matrix` whose eigenvalues have these `sizes`, up to its diagonal.

    This is Pade's approximant in partial fractions (Higham, 2001). Unlike eigenvectors, which a
    directed graph may even lack, it needs only a few inverses.
    """
    pade_terms = 6  # they give four digits, if the eigenvalues differ at most fiftyfold

    identity = np.eye(len(matrix))
    excess = matrix / np.sqrt(sizes.min() * sizes.max()) - identity
    nodes, weights = leggauss(pade_terms)
    shares = ((nodes + 1) / 2).tolist()
    inverses = runner.map(lambda t: np.linalg.inv(identity + t * excess), shares, "longer paths")
    logarithm = np.zeros(matrix.shape)
    for weight, share, inverse in zip(weights / 2, shares, inverses, strict=True):
        logarithm += weight / share * (identity - inverse)
    return logarithm


def first_links_of_covariance(pairs: Eigenpairs, samples: float) -> Estimate:
    """Return the links if the filter is diffusion, whose inverse is the logarithm."""
    values = pairs.matrix(np.log(pairs.values))
    np.fill_diagonal(values, 0)
    return Estimate(values, np.full(values.shape, samples**-0.5))


def links_of_covariance(pairs: Eigenpairs, samples: float) -> Estimate:
    """Return the links behind a covariance with these eigenpairs, whatever the filter."""
    logs = np.log(pairs.values)
    unit = max(logs.std(), ROUNDING)
    t = (logs - logs.mean()) / unit
    terms = np.array([pairs.matrix(t**k) for k in range(1, _COVARIANCE_DEGREE + 1)])
    differences = t[:, None] - t
    is_tie = np.abs(differences) < np.sqrt(ROUNDING)
    # Sampling turns eigenvector i toward j by an angle with the variance 1 / (m * this^2).
    separations = np.where(is_tie, 1, 2 * np.sinh(unit * differences / 2))

    def errors(coefficients: Array, nodes: Array) -> Array:
        """By the delta method. Errors are independent in the basis of the eigenvectors."""
        polynomial = np.r_[0, coefficients]
        spectrum = polyval(t, polynomial)
        slopes = polyval(t, polyder(polynomial)) / unit
        variances = np.where(is_tie, slopes, (spectrum[:, None] - spectrum) / separations) ** 2
        if len(coefficients) > 1:  # the fit itself takes up the error of an outlying eigenvalue
            design = np.linalg.qr(polyvander(t, len(coefficients)))[0]
            variances[np.diag_indices(len(t))] *= 1 - np.sum(design**2, axis=1)
        squares = pairs.vectors**2
        total = squares[nodes] @ variances @ squares.T
        # The second term of the variance has no such product form, but the matrix is smooth.
        if budget.should_iterate(len(t), _ERROR_TERMS, costly=False):
            sizes, shapes = eigsh(variances, _ERROR_TERMS, v0=np.ones(len(t)))
        else:
            sizes, shapes = np.linalg.eigh(variances)
        for k in np.argsort(-np.abs(sizes))[:_ERROR_TERMS]:
            total += sizes[k] * ((pairs.vectors[nodes] * shapes[:, k]) @ pairs.vectors.T) ** 2
        return np.sqrt(np.maximum(total, ROUNDING * total.max()) / samples)

    # The first term undoes diffusion. The series of -1 / sqrt(s) undoes a resolvent.
    degrees = np.arange(1, len(terms) + 1)
    inverse_root = (-unit / 2) ** (degrees - 1) / np.cumprod(degrees)
    return _direct_links(terms, errors, inverse_root, bounds=(-np.inf, np.inf))


def typical_link(values: Array) -> float:
    """Return the mean of the entries that are nearer to that mean than to 0, as two-means would."""
    positive = values[values > 0]
    if len(positive) == 0:
        return TINY
    scaled = positive / positive.max()
    level = positive.max() * np.sum(scaled**3) / np.sum(scaled**2)
    for _ in range(2 * _ROUNDS):
        level = positive[positive > level / 2].mean()
    return float(level)


def are_clear(estimate: Estimate, errors: float = STRICT_ERRORS) -> bool:
    """Return whether a typical link stands so many standard `errors` above 0.

    Weaker links would draw the fit of the longer paths toward their noise.
    """
    return bool(typical_link(estimate.values) > errors * np.median(estimate.errors))


class _Mixture(NamedTuple):
    """A mixture of the terms, and what it makes of the pairs of different nodes."""

    coefficients: Array
    values: Array
    errors: Array
    is_link: Array
    loss: float


def _direct_links(
    terms: Array,
    errors_of: Callable[[Array, Array], Array],
    series: Array,
    bounds: tuple[float, float],
) -> Estimate:
    """Mix the (k, n, n) `terms` into the sparsest matrix, with as few of them as will do.

    `errors_of` gives the standard errors for the first few coefficients, in the rows of some nodes.
    `series` is a guess at the coefficients. Equal links settle the mixture best, above all in a
    dense graph, but are assumed only if they fit. The `bounds` are on the ratio of each further
    coefficient to the first.
    """
    n = terms.shape[1]
    is_pair = ~np.eye(n, dtype=bool)
    nodes = np.arange(n)
    is_fitted = np.isin(nodes, evenly_spaced(n, _FITTED_NODES))
    entries = terms[:, is_pair & is_fitted[:, None]]

    def mixture(coefficients: Array, equal: bool) -> _Mixture:
        values = coefficients @ entries[: len(coefficients)]
        errors = errors_of(coefficients, nodes[is_fitted])[is_pair[is_fitted]]
        is_link = _likely_links(values, errors, equal)
        residuals = np.where(is_link, (values - values[is_link].mean()) * equal, values)
        loss = _OUTLYING**2 * np.log1p((residuals / errors / _OUTLYING) ** 2).sum()
        return _Mixture(
            coefficients, values, errors, is_link, loss + LIKELY_ERRORS**2 * len(coefficients)
        )

    first_errors = errors_of(np.ones(1), nodes[is_fitted])[is_pair[is_fitted]]
    if are_equal(entries[0], first_errors):  # a complete graph has no longer paths
        return Estimate(terms[0] * is_pair, errors_of(np.ones(1), nodes))

    for equal in True, False:
        best = mixture(np.ones(1), equal)
        for degree in range(2, len(terms) + 1):
            so_far = np.pad(best.coefficients, (0, degree - len(best.coefficients)))
            for start in so_far, series[:degree]:
                fitted = _sparsest(entries[:degree], best.errors, start, equal)
                if fitted[0] > 0:
                    fitted[1:] = np.clip(fitted[1:] / fitted[0], *bounds) * fitted[0]
                    best = min(best, mixture(fitted, equal), key=lambda each: each.loss)
        if equal and are_equal(best.values[best.is_link], best.errors[best.is_link]):
            break
    links = np.tensordot(best.coefficients, terms[: len(best.coefficients)], axes=1)
    return Estimate(links * is_pair, errors_of(best.coefficients, nodes))


def are_equal(values: Array, errors: Array) -> bool:
    """Test all the `values` together and the furthest alone, each at the usual level."""
    if len(values) < 2:
        return True
    weights = 1 / (errors**2 + (TOLERANCE * values.mean()) ** 2)
    squares = weights * (values - np.average(values, weights=weights)) ** 2
    overall = chdtrc(len(values) - 1, squares.sum())
    return bool(min(overall, len(values) * chdtrc(1, squares.max())) > LEVEL)


def _likely_links(values: Array, errors: Array, equal: bool) -> Array:
    """Return the upper cluster, and with unequal links more of them if the rest is mostly not 0.

    In a dense graph, paths lift the pairs without a link far above 0, so that is no fixed centre.
    """
    is_link = two_levels(values)
    while not equal and np.median((values / errors)[~is_link]) > _OUTLYING:
        rest = ~is_link
        if are_equal(values[rest], errors[rest]):
            break
        is_link[rest] = two_levels(values[rest])
    return is_link


def _sparsest(entries: Array, errors: Array, coefficients: Array, equal: bool) -> Array:
    """Refit the `coefficients` of the (k, pairs) `entries` by reweighted least squares.

    The links keep their lead over the other entries, and those are drawn toward 0.
    """
    for _ in range(_ROUNDS):
        values = coefficients @ entries
        is_link = _likely_links(values, errors, equal)
        level = values[is_link].mean()
        scores = (values - level * is_link) / errors
        counted = ~is_link | equal
        spread = max(np.median(np.abs(scores[~is_link])), 1)
        weights = counted / (1 + (scores / spread / _OUTLYING) ** 2) / errors**2
        means = entries[:, is_link].mean(axis=1)
        deviations = entries - np.outer(means, is_link)
        scatter = (deviations * weights) @ deviations.T
        scatter += np.eye(len(means)) * max(ROUNDING * scatter.trace(), TINY)
        leads = means - entries[:, ~is_link].mean(axis=1)
        direction = np.linalg.solve(scatter / scatter.trace(), leads)
        coefficients = direction * (coefficients @ leads) / (direction @ leads)
    return coefficients
