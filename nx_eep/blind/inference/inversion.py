"""From the covariance of the class sums back to the couplings, by inverting the filter.

docs/derivations.md has the formulas, under "Couplings".
"""

from typing import NamedTuple

import numpy as np

from nx_eep._errors import warn
from nx_eep._floats import ROUNDING, TINY
from nx_eep._inputs.filters import evaluate_filter
from nx_eep._inputs.partitions import Classes
from nx_eep._typing import Array, Response
from nx_eep.blind.inference.noise import Noise, infer_noise
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.moments.wishart import wishart_draws
from nx_eep.blind.recording import Recording

DRAWS = 200  # they give a standard error to within 5%
_EDGE_ERRORS = 3.0  # standard errors of a variance, beyond the Marchenko-Pastur edge
_EXPOSED = 0.02  # of an even share of a hidden mode; less moves a coupling by a few percent
_LEAST_SIGNAL = 1e-3  # share of a power that is left in a draw whose noise would exceed it
_LEAST_FALL = 1e-9  # of the gain at 0; a filter that falls by less is flat but for rounding
_EIGENVALUES = np.r_[0, np.geomspace(1e-20, 1e20, 100_001)]  # any unit of weight, in steps of 0.1%


class _Spectra(NamedTuple):
    """Of the covariance of the class sums. Along the first axis, bootstrap draws follow it."""

    constant: Array  # r: the eigenvector of the Laplacian's eigenvalue 0
    common: Array  # the variance along it
    powers: Array  # r - 1 other eigenvalues, ascending
    modes: Array  # r x (r - 1): their eigenvectors


def estimate_couplings(
    recording: Recording,
    classes: Classes,
    between: Array,
    m: int,
    response: Response | None,
    level: float | None,
) -> tuple[Array, Array]:
    """The r x r couplings, and their standard errors: infinite where noise hides them.

    `between` is the r x r covariance of the normalized class sums, from `m` samples.
    """
    rng = np.random.default_rng(0)  # the draws only measure the errors, so the result repeats
    covariance, r = recording.covariance, len(classes.names)
    constant, common, powers, modes = _bootstrap(covariance, classes, between, m, rng)
    inflation = (1 + np.sqrt((r - 2) / m)) ** 2 + _EDGE_ERRORS * np.sqrt(2 / m)  # by sampling
    if not common.min() > 0 or common[0] * inflation**2 < powers[0, -1]:
        warn(
            "the mean over all nodes varies less than the classes differ, which no low-pass "
            "filter allows (was it subtracted?), so no coupling is resolved"
        )
        return np.zeros((r, r)), np.full((r, r), np.inf)

    gain = None if response is None else _gain_at_zero(response) / covariance.unit
    if level is None:
        noise = infer_noise(covariance, between, common[0], gain)
    else:
        noise = Noise.exactly((level / covariance.unit) ** 2)
    floors = np.r_[noise.values @ noise.weights, rng.choice(noise.values, DRAWS, p=noise.weights)]
    passband = np.maximum(common - floors, ROUNDING * common + TINY)  # h(0)**2
    if gain is not None and noise.agrees(gain, common[0], m):
        passband[:] = gain**2
    elif gain is not None and not recording.is_rescaled:
        warn(
            "the signals' scale does not match graph_filter applied to an excitation of "
            "variance 1, so the scale is estimated from the mean over all nodes"
        )
    signal = np.maximum(powers - floors[:, None], _LEAST_SIGNAL * np.abs(powers) + TINY)
    eigenvalues = _invert(response, signal / passband[:, None])
    hidden = powers[0] <= noise.ceiling * inflation + ROUNDING * common[0]
    hidden |= np.isnan(eigenvalues).any(axis=0)
    eigenvalues[:, hidden] = 0
    symmetric_laplacians = (modes * eigenvalues[:, None, :]) @ modes.transpose(0, 2, 1)
    couplings = -symmetric_laplacians * constant / constant[:, None]

    unknown = _touched_pairs(modes[0][:, hidden])
    if response is None:
        largest = np.where(unknown | np.eye(r, dtype=bool), 0, np.abs(couplings[0])).max()
        couplings /= largest or 1.0
    return couplings[0], np.where(unknown, np.inf, couplings[1:].std(axis=0))


def _bootstrap(
    covariance: Covariance, classes: Classes, between: Array, m: int, rng: np.random.Generator
) -> _Spectra:
    from_gaps = np.diag(classes.indicator().T @ covariance.excess / classes.sizes)
    draws = np.r_[[between], wishart_draws(between + from_gaps, m, DRAWS, rng) - from_gaps]
    constant = np.sqrt(classes.sizes / covariance.size)
    others = np.linalg.qr(constant[:, None], mode="complete")[0][:, 1:]
    powers, modes = np.linalg.eigh(others.T @ draws @ others)
    return _Spectra(constant, draws @ constant @ constant, powers, others @ modes)


def _touched_pairs(hidden_modes: Array) -> Array:
    """r x r. Hidden modes mix freely, so they touch every pair of classes on which both load."""
    loadings = np.linalg.norm(hidden_modes, axis=1)
    return np.outer(loadings, loadings) > _EXPOSED / len(loadings)


def _gain_at_zero(response: Response) -> float:
    return abs(float(evaluate_filter(response, np.zeros(1))[0]))


def _invert(response: Response | None, shares: Array) -> Array:
    """The eigenvalues at which h**2 has these `shares` of its value at 0; NaN if there are none.

    An unknown filter is taken for diffusion, which gives them up to a common factor.
    """
    if response is None:
        return -np.log(shares)
    gains = np.abs(evaluate_filter(response, _EIGENVALUES, finite=False))
    falls = (gains[1:] <= gains[:-1] * (1 + ROUNDING)) & (gains[1:] > 0)
    length = 1 + int(np.logical_and.accumulate(falls).sum())
    if not gains[length - 1] < gains[0] * (1 - _LEAST_FALL):
        raise ValueError("graph_filter must decrease from the eigenvalue 0 on, to be inverted")
    losses = 2 * (np.log(gains[0]) - np.log(gains[:length]))
    return np.interp(-np.log(shares), losses, _EIGENVALUES[:length], right=np.nan)
