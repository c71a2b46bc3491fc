"""Weights on frequencies. They act alike on all nodes, so an EEP stays intact.

A frequency is a row of the cosine transform of the table along time.
"""

from dataclasses import dataclass

import numpy as np

from nx_eep._floats import TINY
from nx_eep._search import budget
from nx_eep._search.rounding import unit_rows
from nx_eep._typing import Array, Node
from nx_eep.blind.table.preprocessing.rows import tyler_metric
from nx_eep.blind.table.preprocessing.step import Sample, Step
from nx_eep.blind.table.statistics import (
    POOLED_COLUMNS,
    STANDARD_ERRORS,
    evenly_spaced,
    mean,
    nonzero,
    robust_spread,
    row_products,
    standard_scores,
    standardized,
    zero_filled,
)

# The strength of a graph changes slowly with frequency, so these are enough. Under half as many
# cannot measure their own noise.
_BANDS = 16
_BAND_ROWS = 24  # fewer cannot measure a band's correlations
_LEAST_GAIN = 0.1  # the share of information that band weights must gain
_LEAK_REACH = 200  # frequencies, beyond which a leak is under a hundred-thousandth of its line


@dataclass
class Frequencies(Step):
    """Each band of frequencies is weighted by the structure in it."""

    name = "frequencies"
    span = _BAND_ROWS
    amplitudes: Array  # for evenly spaced frequencies, from 0 to half a cycle a row
    effective_share: float = 1.0

    def apply(self, rows: Array) -> Array:
        from scipy.fft import dct, idct

        fitted = np.arange(len(self.amplitudes)) / len(self.amplitudes)
        amplitudes = np.interp(np.arange(len(rows)) / len(rows), fitted, self.amplitudes)
        spectrum = dct(zero_filled(rows - mean(rows)), axis=0, norm="ortho")
        filtered = idct(spectrum * amplitudes[:, None], axis=0, norm="ortho")
        return np.where(np.isnan(rows), np.nan, filtered)

    def describe(self, nodes: list[Node]) -> str:
        return (
            "weighted each band of frequencies by the structure in it, which leaves an effective "
            f"sample size of {self.effective_share:.0%} of the rows"
        )


class LeftoverCycles(Frequencies):
    """The few frequencies at which an autoregression left a cycle are damped."""

    name = "leftover cycles"

    def describe(self, nodes: list[Node]) -> str:
        return "damped the few frequencies at which the autoregression left a cycle"


def fit_leftover_cycles(sample: Sample) -> LeftoverCycles | None:
    """Find the spectral lines that are left, and fit Wiener's filter against them.

    An autoregression's notches are shallow where a drift and a slow cycle lie close together. What
    it leaves makes a test reject true classes, and passes for classes where there are none.
    """
    from scipy.fft import dct

    scores = standard_scores(max(sample.pooled(), key=len))
    spectrum = dct(scores - scores.mean(axis=1, keepdims=True), axis=0, norm="ortho")
    energies = row_products(spectrum @ tyler_metric(spectrum), spectrum)
    log_energies = np.log(np.maximum(energies, TINY))
    excess = log_energies - np.median(log_energies)
    lines = excess > STANDARD_ERRORS * robust_spread(excess[:, None], 0.5)[0]
    if not lines.any():
        return None

    # A line's power along its own pattern of nodes, over the usual power along that pattern.
    usual = spectrum[:: len(spectrum) // budget.BLOCK_ROWS + 1] @ unit_rows(spectrum[lines]).T
    powers = np.zeros(len(spectrum))
    powers[lines] = np.sum(spectrum[lines] ** 2, axis=1) / robust_spread(usual, 0.5) ** 2
    # It leaks into the frequencies around it with the inverse square of their distance.
    distances = np.arange(-_LEAK_REACH, _LEAK_REACH + 1)
    leaks = np.convolve(powers, 1 / (1 + (2 * distances) ** 2))[_LEAK_REACH:-_LEAK_REACH]
    return LeftoverCycles(1 / (1 + leaks))


def fit_bands(values: Array) -> Frequencies | None:
    """Weight the bands of the consecutive (m, n) rows `values`. None if the bands are alike.

    Under dynamics, or noise added after smoothing, the graph shows more at some frequencies. Each
    band is weighted by how strongly it holds the bands' common pattern of correlations, which is
    the matched filter for weak correlations.
    """
    from scipy.fft import dct

    m, n = values.shape
    count = min(_BANDS, m // _BAND_ROWS)
    if 2 * count < _BANDS:
        return None
    scores = standardized(values[:, evenly_spaced(n, POOLED_COLUMNS)])
    spectrum = dct(zero_filled(scores - mean(scores.T)[:, None]), axis=0, norm="ortho")
    # The bands are narrower at the low end, where slow dynamics gather.
    steps = np.arange(count + 1)
    edges = _BAND_ROWS * steps + (m - _BAND_ROWS * count) * steps**2 // count**2
    bands = np.split(spectrum, edges[1:-1])
    powers = nonzero(np.array([np.mean(band**2) for band in bands]))
    strengths = _band_strengths([b / np.sqrt(p) for b, p in zip(bands, powers, strict=True)])
    if strengths is None:
        return None

    middles = (edges[1:] + edges[:-1]) / 2
    weights = np.maximum(np.interp(np.arange(m), middles, strengths), 0)
    share = _effective_share(weights)
    if share > 1 - _LEAST_GAIN:
        return None
    relative_powers = np.interp(np.arange(m), middles, powers) / powers.mean()
    return Frequencies(np.sqrt(weights / weights.mean() / relative_powers), share)


def _band_strengths(bands: list[Array]) -> Array | None:
    """Return the leading principal component of the bands' correlation patterns, if they differ."""
    count = len(bands)
    roots = np.sqrt([len(band) for band in bands])
    # Products of patterns from even and odd rows are unbiased, and what is asymmetric is noise.
    even = np.array([_pattern(band[0::2]) for band in bands]) * roots[:, None]
    odd = np.array([_pattern(band[1::2]) for band in bands]) * roots[:, None]
    products = even @ odd.T
    centring = np.eye(count) - np.outer(roots, roots) / (roots @ roots)
    contrasts = centring @ products @ centring
    # The edge of Wigner's semicircle is estimated from few bands, so twice it must be passed.
    edge = 2 * np.sqrt(count) * np.std(contrasts - contrasts.T)
    if np.linalg.eigvalsh(contrasts + contrasts.T)[-1] <= 2 * edge:
        return None
    leading = np.linalg.eigh(products + products.T)[1][:, -1]
    # Dynamics reverse the pattern at high frequencies. The low side is the low-pass filter.
    sign = np.sign((leading * np.abs(leading)) @ np.arange(count, 0, -1)) or 1.0
    return sign * leading / roots


def _pattern(rows: Array) -> Array:
    """Return the flattened covariance of rows that sum to zero, less what variances explain."""
    m, n = rows.shape
    covariance = rows.T @ rows / m
    variances = covariance.diagonal().copy()
    covariance += (variances + variances[:, None] - variances.mean()) / max(n - 1, 1)
    np.fill_diagonal(covariance, 0)
    return covariance.ravel()


def dependent_share(values: Array) -> float:
    """Return the effective sample size of dependent rows over their number (Bartlett's formula)."""
    from scipy.fft import dct

    return _effective_share(np.mean(dct(standard_scores(values), axis=0) ** 2, axis=1))


def _effective_share(weights: Array) -> float:
    """Return Kish's effective sample size for these weights, over their number."""
    return float(weights.mean() ** 2 / np.mean(weights**2))
