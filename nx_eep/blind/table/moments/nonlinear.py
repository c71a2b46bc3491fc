"""Nodes with dynamics of their own, such as chaotic maps or masses on springs.

The model is x_u(t + 1) = f_u(x_u(t), x_u(t - 1)) + sum over v of F_uv h(x_v(t)) + e. Once the own
dynamics f and the coupling function h are fitted, what remains is a linear regression for F.
docs/derivations.md has the details, under "Nonlinear nodes". Readings have shape (m, n).
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import fdtrc

from nx_eep._floats import ROUNDING, TINY
from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind.table.statistics import LEVEL, evenly_spaced, nonzero, row_products

_DEGREE = 4  # of each node's own polynomial, which lets the nodes differ from the shared curve
_ROUNDS = 3  # of fitting the curves and the links in turn; more change no link by its error
_READINGS_PER_KNOT = 150  # they give the shared curve to a tenth of the noise
_MOST_KNOTS = 40  # enough to follow the kink of a tent map
_CURVE_READINGS = 50_000  # the shared curves are fitted to no more
PROBED_NODES = 12
_PROBED_ROWS = 5000
_MOMENTUM = 0.4  # squared partial correlation across two rows; noisy sensors give at most 0.25
OWN_TERMS = _DEGREE + 2  # the regressors that each node has to itself


class Triples(NamedTuple):
    """Three consecutive rows, m times over."""

    earlier: Array
    present: Array
    following: Array

    def select(self, rows: Array | slice, columns: Array | slice = slice(None)) -> "Triples":
        return Triples(*(part[rows][:, columns] for part in self))

    def centred(self) -> "Triples":
        return Triples(*(part - part.mean(axis=0) for part in self))


def nonlinear_share(triples: Triples) -> float:
    """Return the share of a linear fit's errors that a curve in each node's own reading explains.

    It is the median over a few nodes, and 0 for a node where chance could give as much.
    """
    m, n = triples.present.shape
    sample = triples.select(slice(_PROBED_ROWS), evenly_spaced(n, PROBED_NODES))
    linear = np.hstack([sample.earlier, sample.present])
    freedom = min(m, _PROBED_ROWS) - linear.shape[1] - _DEGREE
    if freedom < 1:
        return 0.0
    linear = (linear - linear.mean(axis=0)) / nonzero(linear.std(axis=0))
    basis = np.linalg.qr(np.column_stack([np.ones(len(linear)), linear]))[0]
    shares = []
    for readings, response in zip(sample.present.T, sample.following.T, strict=True):
        both = np.column_stack([_polynomials(readings)[:, 1:], response])
        both -= basis @ (basis.T @ both)
        before = both[:, -1]
        after = before - both[:, :-1] @ np.linalg.lstsq(both[:, :-1], before, rcond=None)[0]
        # White's correction: errors that grow with the reading would pass for a curve.
        fitted = before - after
        noise = (fitted**2 @ after**2) / max(fitted @ fitted, TINY)
        statistic = fitted @ fitted / (_DEGREE - 1) / max(noise, TINY)
        is_real = fdtrc(_DEGREE - 1, freedom, statistic) < LEVEL
        shares.append(fitted @ fitted / max(before @ before, TINY) if is_real else 0.0)
    return float(np.median(shares))


def has_momentum(triples: Triples) -> bool:
    """Return whether a node's own earlier reading says much about its next, given the present row.

    That is so for a mass on a spring, whose speed is not recorded.
    """
    m, n = triples.present.shape
    if m <= 2 * n:
        return False
    earlier, present, following = triples.centred()
    columns = evenly_spaced(n, PROBED_NODES)
    both = np.hstack([earlier[:, columns], following[:, columns]])
    both -= present @ np.linalg.lstsq(present.T @ present, present.T @ both, rcond=None)[0]
    before, after = np.split(both.T, 2)
    scale = row_products(before, before) * row_products(after, after)
    return bool(np.median(row_products(before, after) ** 2 / nonzero(scale)) > _MOMENTUM)


def linearized(triples: Triples, runner: Runner) -> Triples:
    """Return h of the earlier and the present rows, and the following ones less the own dynamics.

    The coupling function starts as the reading itself and as the node's own map, which is what
    most maps pass on. The one that fits better is then refined.
    """
    earlier, present, following = triples
    own_map = _shared_curve(present, following)
    starts = [np.eye(1, _DEGREE + 1, k)[0] for k in (0, _DEGREE)]
    fits = [_fit(triples, own_map, start) for start in starts]
    fit = min(fits, key=lambda each: each.loss)
    for _ in runner.track(range(_ROUNDS), _ROUNDS, "nonlinear nodes"):
        from_others = fit.sent @ _off_diagonal(fit.matrix).T
        # In a Laplacian, a node's own term differs with its degree. The rest is shared.
        own_weights = fit.matrix.diagonal() - fit.matrix.diagonal().mean()
        better_map = _shared_curve(present, following - from_others - fit.sent * own_weights)
        refit = _fit(triples, better_map, _coupling_function(triples, better_map, fit))
        if refit.loss >= fit.loss:
            break
        fit = refit
    sent_earlier = _coupling_terms(earlier, present, fit.own_map) @ fit.coupling
    return Triples(sent_earlier, fit.sent, following - fit.own).centred()


class _Curve(NamedTuple):
    """A function of one reading, held as its values on a fine grid."""

    readings: Array
    values: Array

    def __call__(self, readings: Array) -> Array:
        return np.interp(readings, self.readings, self.values)


class _Fit(NamedTuple):
    own_map: _Curve
    coupling: Array  # the coefficients of h on `_coupling_terms`
    sent: Array  # (m, n): h of the present readings, centred
    matrix: Array  # (n, n): F
    own: Array  # (m, n): what each node's own terms add, beyond F_uu h(x_u)
    loss: float  # the sum of the nodes' log residual variances


def _shared_curve(readings: Array, responses: Array) -> _Curve:
    """Fit one cubic spline to all nodes, by least squares."""
    from scipy.interpolate import BSpline

    rows = evenly_spaced(len(readings), max(_CURVE_READINGS // readings.shape[1], 1))
    x = readings[rows].ravel()
    count = int(np.clip(len(x) // _READINGS_PER_KNOT, 2, _MOST_KNOTS))
    low = readings.min()
    high = readings.max()
    # Halfway between even steps and quantiles: the ends are curved too, but hold few readings.
    shares = np.linspace(0, 1, count)
    inner = (np.quantile(x, shares[1:-1]) + low + (high - low) * shares[1:-1]) / 2
    knots = np.r_[[low] * 4, inner, [high] * 4]
    design = BSpline.design_matrix(x, knots, 3)
    gram = (design.T @ design).toarray()
    coefficients = np.linalg.lstsq(gram, design.T @ responses[rows].ravel(), rcond=None)[0]
    grid = np.linspace(low, high, _MOST_KNOTS * _READINGS_PER_KNOT)
    return _Curve(grid, BSpline(knots, coefficients, 3)(grid))


def _polynomials(readings: Array, scale: Array | None = None) -> Array:
    """Return Chebyshev's polynomials of degree 1 and up, along a new last axis.

    They span the range of `scale`, which by default is the readings' own.
    """
    scale = readings if scale is None else scale
    unit = 2 * (readings - scale.min()) / max(np.ptp(scale), TINY) - 1
    return chebvander(unit, _DEGREE)[..., 1:]


def _coupling_terms(readings: Array, scale: Array, own_map: _Curve) -> Array:
    """Return the (m, n, degree + 1) functions of which h is a mixture."""
    mapped = own_map(readings) / max(np.ptp(own_map.values), TINY)
    return np.concatenate([_polynomials(readings, scale), mapped[..., None]], axis=-1)


def _own_terms(triples: Triples, node: int, own_map: _Curve) -> Array:
    """Return the centred regressors that one node has to itself."""
    readings = triples.present[:, node]
    terms = np.column_stack([_polynomials(readings), own_map(readings), triples.earlier[:, node]])
    terms -= terms.mean(axis=0)
    return terms / nonzero(terms.std(axis=0))


def _fit(triples: Triples, own_map: _Curve, coupling: Array) -> _Fit:
    """Regress each node on h of all nodes and on its own terms, by Frisch and Waugh's theorem."""
    sent = _coupling_terms(triples.present, triples.present, own_map) @ coupling
    sent -= sent.mean(axis=0)
    basis, root = np.linalg.qr(sent)
    following = triples.following - triples.following.mean(axis=0)
    unexplained = following - basis @ (basis.T @ following)
    own = np.empty(sent.shape)
    for node in range(sent.shape[1]):
        terms = _own_terms(triples, node, own_map)
        # What the terms share with the node's own h stays on the diagonal of F.
        own_sent = sent[:, node]
        terms -= np.outer(own_sent, own_sent @ terms / max(own_sent @ own_sent, TINY))
        beyond = terms - basis @ (basis.T @ terms)
        coefficients = np.linalg.lstsq(beyond, unexplained[:, node], rcond=np.sqrt(ROUNDING))[0]
        own[:, node] = terms @ coefficients
        unexplained[:, node] -= beyond @ coefficients
    matrix = np.linalg.lstsq(root, basis.T @ (following - own), rcond=None)[0].T
    loss = np.log(np.maximum(unexplained.var(axis=0), TINY)).sum()
    return _Fit(own_map, coupling, sent, matrix, own, float(loss))


def _coupling_function(triples: Triples, own_map: _Curve, fit: _Fit) -> Array:
    """Return the coefficients of the h that best explains the rows with the links of `fit`."""
    terms = _coupling_terms(triples.present, triples.present, own_map)
    heard = _off_diagonal(fit.matrix) @ (terms - terms.mean(axis=0))  # (m, n, degree + 1)
    following = triples.following - triples.following.mean(axis=0)
    scatter = np.zeros((terms.shape[2] + 1,) * 2)
    for node in range(following.shape[1]):
        both = np.column_stack([heard[:, node], following[:, node]])
        own = _own_terms(triples, node, own_map)
        both -= own @ np.linalg.lstsq(own, both, rcond=np.sqrt(ROUNDING))[0]
        scatter += both.T @ both / max(both[:, -1] @ both[:, -1], TINY)
    coupling = np.linalg.lstsq(scatter[:-1, :-1], scatter[:-1, -1], rcond=np.sqrt(ROUNDING))[0]
    return coupling if coupling.any() else fit.coupling


def _off_diagonal(matrix: Array) -> Array:
    return matrix - np.diag(matrix.diagonal())
