"""Weights on frequencies. They act alike on all nodes, so an EEP stays intact."""

from dataclasses import dataclass

import numpy as np

from nx_eep._floats import TINY
from nx_eep._search.rounding import unit_rows
from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.robust import (
    STANDARD_ERRORS,
    mean,
    nonzero,
    pooled_scores,
    robust_spread,
    some_columns,
    standardized,
    zero_filled,
)
from nx_eep.blind.preprocessing.step import Sample, Step
from nx_eep.blind.preprocessing.volatility import POOLED_COLUMNS, tyler_metric

_BANDS = 16  # strength changes slowly with frequency, and is interpolated between them
_FEWEST_BANDS = 8  # fewer cannot measure their own noise
_EDGE_FACTOR = 2.0  # times the noise edge, which is itself estimated from only 16 bands
_BAND_ROWS = 24  # fewer cannot measure a band's correlations
_USUAL_ROWS = 1024  # they give a usual power to within a tenth
_LEAK_REACH = 200  # frequencies, beyond which a leak is under a hundred-thousandth of its line
_LEAST_GAIN = 0.1  # the share of information that band weights must gain


@dataclass
class Frequencies(Step):
    name = "frequencies"
    span = _BAND_ROWS
    amplitudes: Array  # for evenly spaced frequencies, from 0 to half a cycle a row
    worth: float

    def apply(self, rows: Array) -> Array:
        here, fitted = [np.arange(count) / count for count in (len(rows), len(self.amplitudes))]
        return filtered(rows, np.interp(here, fitted, self.amplitudes))

    def describe(self, nodes: list[Node]) -> str:
        return (
            "weighted each band of frequencies by the structure in it, which leaves the worth of "
            f"{self.worth:.0%} of the rows"
        )


class Lines(Frequencies):
    name = "leftover cycles"

    def describe(self, nodes: list[Node]) -> str:
        return "damped the few frequencies at which the autoregression left a cycle"


def fit_lines(sample: Sample) -> Lines | None:
    """An autoregression's notches are shallow where a drift and a slow cycle lie close together.

    What it leaves makes a test reject true classes, and passes for classes where there are none.
    """
    from scipy.fft import dct

    scores = pooled_scores(max(sample.pooled(POOLED_COLUMNS), key=len), POOLED_COLUMNS)
    spectrum = dct(scores - scores.mean(axis=1, keepdims=True), axis=0, norm="ortho")
    energies = np.einsum("ij,ij->i", spectrum @ tyler_metric(spectrum), spectrum)
    logs = np.log(np.maximum(energies, TINY))
    excess = logs - np.median(logs)
    lines = excess > STANDARD_ERRORS * robust_spread(excess[:, None], 0.5)[0]
    if not lines.any():
        return None
    # A line's power along its own pattern of nodes, over the usual power there. It leaks into the
    # frequencies around it with the inverse square of their distance; this is Wiener's filter.
    along = spectrum[:: len(spectrum) // _USUAL_ROWS + 1] @ unit_rows(spectrum[lines]).T
    powers = np.zeros(len(spectrum))
    powers[lines] = np.sum(spectrum[lines] ** 2, axis=1) / robust_spread(along, 0.5) ** 2
    distances = np.arange(-_LEAK_REACH, _LEAK_REACH + 1)
    leaks = np.convolve(powers, 1 / (1 + (2 * distances) ** 2))[_LEAK_REACH:-_LEAK_REACH]
    return Lines(1 / (1 + leaks), 1.0)


def fit_bands(sample: Sample) -> Frequencies | None:
    bands = band_weights(max(sample.pooled(POOLED_COLUMNS), key=len))
    return None if bands is None else Frequencies(*bands)


def band_weights(values: Array) -> tuple[Array, float] | None:
    """Amplitudes for the rows of the cosine transform, and the share of the rows that they keep.

    Under dynamics, or noise added after smoothing, the graph shows more at some frequencies. Each
    band is weighted by how strongly it holds the bands' common pattern of correlations, which is
    the matched filter for weak correlations. None if the bands are alike.
    """
    from scipy.fft import dct

    m, count = len(values), min(_BANDS, len(values) // _BAND_ROWS)
    if count < _FEWEST_BANDS:
        return None
    scores = standardized(some_columns(values, POOLED_COLUMNS))[0]
    spectrum = dct(zero_filled(scores - mean(scores.T)[:, None]), axis=0, norm="ortho")
    steps = np.arange(count + 1)
    # Narrower at the low end, where slow dynamics gather.
    edges = _BAND_ROWS * steps + (m - _BAND_ROWS * count) * steps**2 // count**2
    bands = np.split(spectrum, edges[1:-1])
    powers = nonzero(np.array([np.mean(band**2) for band in bands]))
    strengths = _band_strengths([b / np.sqrt(p) for b, p in zip(bands, powers, strict=True)])
    if strengths is None:
        return None
    position = np.arange(m), (edges[1:] + edges[:-1]) / 2
    weights = np.maximum(np.interp(*position, strengths), 0)
    share = weights.mean() ** 2 / np.mean(weights**2)  # Kish's effective sample size, over m
    if share > 1 - _LEAST_GAIN:
        return None
    return np.sqrt(weights / weights.mean() / np.interp(*position, powers) * powers.mean()), share


def _band_strengths(bands: list[Array]) -> Array | None:
    """The leading principal component of the bands' correlation patterns, if they differ."""
    count, roots = len(bands), np.sqrt([len(band) for band in bands])
    # Products of patterns from even and odd rows are unbiased, and what is asymmetric is noise.
    even, odd = (
        np.array([_off_diagonal(band[half::2]).ravel() for band in bands]) * roots[:, None]
        for half in (0, 1)
    )
    products = even @ odd.T
    unlike = np.eye(count) - np.outer(roots, roots) / (roots @ roots)
    contrasts = unlike @ products @ unlike
    noise_edge = 2 * np.sqrt(count) * np.std(contrasts - contrasts.T)  # of Wigner's semicircle
    if np.linalg.eigvalsh(contrasts + contrasts.T)[-1] <= _EDGE_FACTOR * noise_edge:
        return None
    leading = np.linalg.eigh(products + products.T)[1][:, -1]
    # Dynamics reverse the pattern at high frequencies. The low side is the low-pass filter.
    sign = np.sign((leading * np.abs(leading)) @ np.arange(count, 0, -1)) or 1.0
    return sign * leading / roots


def _off_diagonal(rows: Array) -> Array:
    """The covariance of rows that sum to zero, without what the nodes' variances explain."""
    covariance, n = rows.T @ rows / len(rows), rows.shape[1]
    variances = covariance.diagonal().copy()
    covariance += (variances + variances[:, None] - variances.mean()) / max(n - 1, 1)
    np.fill_diagonal(covariance, 0)
    return covariance


def independent_share(values: Array) -> float:
    """What dependent rows are worth for a covariance: Bartlett's formula, from their spectrum."""
    from scipy.fft import dct

    scores = pooled_scores(values, POOLED_COLUMNS)
    powers = np.mean(dct(scores, axis=0) ** 2, axis=1)
    return float(powers.mean() ** 2 / np.mean(powers**2))


def filtered(values: Array, amplitudes: Array) -> Array:
    """The rows with their frequencies scaled. Gaps stay gaps."""
    from scipy.fft import dct, idct

    spectrum = dct(zero_filled(values - mean(values)), axis=0, norm="ortho") * amplitudes[:, None]
    return np.where(np.isnan(values), np.nan, idct(spectrum, axis=0, norm="ortho"))
