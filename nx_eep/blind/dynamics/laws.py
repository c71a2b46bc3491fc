"""Whether series follow from the rows before them, or each have innovations of their own.

An innovation is what a linear filter of a series' own past leaves of its next reading. In a network
that follows a law, that is sensor noise, or is explained by the other nodes or by a curve. Rows
have shape (m, n), with NaN for gaps.
"""

from math import comb

import numpy as np

from nx_eep._typing import Array
from nx_eep.blind.claim import Check
from nx_eep.blind.table.moments.nonlinear import PROBED_NODES
from nx_eep.blind.table.statistics import evenly_spaced, mean, standard_scores

_LAGS = 8  # of a series' own past; they undo a smoothing filter
# A follower has this share of its innovations explained by other nodes. In ordinary series that
# lead each other, the share stays under a third.
_LINEAR_SHARE = 0.5
_CURVED_SHARE = 0.2  # curves explain this much in a map, and under 0.1 in ordinary series
_NOISE_GAIN = 3.0  # predicting from noisy readings multiplies their noise by up to this
_SMOOTH = 1e-3  # of its spread; without noise, a flow has less at the highest frequencies


def check_lawful(rows: Array, labels: Array, noise: float) -> Check:
    """Check that most nodes follow a law, given their clusters and the sensors' `noise`."""
    clusters = [rows[:, labels == k] for k in range(labels.max() + 1)]
    states = np.column_stack([_row_means(members) for members in clusters])
    states -= mean(states)
    innovations = np.column_stack([_innovations(series) for series in states.T])
    # Nobody copies most columns of a table, so there a smooth series is no filtered noise.
    is_mostly_paired = np.mean(np.bincount(labels)[labels] > 1) > 1 / 2

    def is_lawful(node: int) -> bool:
        series = rows[:, node] - np.nanmean(rows[:, node])
        floor = _SMOOTH * np.nanstd(series) * is_mostly_paired
        return _is_regular(series, noise, floor) or _is_driven(states, innovations, labels[node])

    has_readings = np.flatnonzero(~np.isnan(rows).all(axis=0))
    probed = has_readings[evenly_spaced(len(has_readings), PROBED_NODES)]
    lawful = sum(map(is_lawful, probed))
    finding = f"{lawful} of {len(probed)} nodes follow from the rows before, as in a network"
    return Check(2 * lawful >= len(probed), finding)


def _row_means(values: Array) -> Array:
    """Return the mean of each row, or NaN for one without a reading."""
    return np.where(np.isnan(values).all(axis=1), np.nan, mean(values.T))


def _innovations(series: Array, most_lags: int = _LAGS, least_share: float = 0.7) -> Array:
    """Return those of a centred series, with NaN where a reading or its past is missing.

    The filter is the longest that leaves the `least_share` of the rows, and has at least one lag.
    """
    from numpy.lib.stride_tricks import sliding_window_view

    for lags in range(most_lags, 0, -1):
        windows = sliding_window_view(np.r_[np.full(lags, np.nan), series], lags + 1)
        is_complete = ~np.isnan(windows).any(axis=1)
        if is_complete.sum() > max(4 * lags, least_share * len(series)):
            break
    errors = np.full(len(series), np.nan)
    errors[is_complete] = _residuals(series[is_complete], windows[is_complete, :-1])
    return errors


def _is_regular(series: Array, noise: float, floor: float) -> bool:
    """Return whether a series is smooth or periodic, but for this `noise` or less than `floor`."""
    order = 6
    differences = np.diff(series, order) / np.sqrt(comb(2 * order, order))  # noise keeps its size
    roughness = np.sqrt(mean(differences**2)) or np.inf  # 0 means that gaps leave nothing
    innovation = np.sqrt(mean(_innovations(series, least_share=0.2) ** 2)) or np.inf
    irregularity = min(roughness, innovation)
    # A random walk is smooth too, but its last reading says all that can be known.
    has_momentum = innovation < 0.9 * np.sqrt(mean(np.diff(series) ** 2))
    is_noise = noise / 2 < irregularity < _NOISE_GAIN * noise
    return bool(irregularity < floor or (is_noise and has_momentum))


def _is_driven(states: Array, innovations: Array, k: int) -> bool:
    """Return whether cluster `k` follows the others, or passes on a curve of its own state."""
    from scipy.stats import rankdata

    is_known = ~np.isnan(innovations[1:, k])
    if is_known.sum() < 3 * _LAGS:
        return False
    following = innovations[1:][is_known]
    present = np.hstack([states, innovations])[:-1][is_known]
    if _explained_share(following[:, [k]], present) > _LINEAR_SHARE:
        return True
    ranks = rankdata(present[:, k]) / len(present)
    curves = np.cos(np.pi * ranks[:, None] * np.arange(1, min(len(ranks) // 12, 32) + 1))
    return _explained_share(_residuals(curves, present[:, [k]]), following) > _CURVED_SHARE


def _residuals(responses: Array, regressors: Array) -> Array:
    design = np.column_stack([np.ones(len(regressors)), regressors])
    return responses - design @ np.linalg.lstsq(design, responses, rcond=None)[0]


def _explained_share(responses: Array, candidates: Array) -> float:
    """Return the top squared canonical correlation with the best `candidates`, beyond chance.

    It takes as many as the rows can fit, and as leave half of the rows without a gap.
    """
    from scipy.linalg import orth

    fits = np.sum((orth(standard_scores(responses)).T @ standard_scores(candidates)) ** 2, axis=0)
    ranked = np.argsort(-fits)[: len(responses) // 8]
    is_complete = np.logical_and.accumulate(~np.isnan(candidates[:, ranked]), axis=1)
    kept = int(np.sum(is_complete.mean(axis=0) >= 1 / 2))
    rows = is_complete[:, kept - 1]
    if kept == 0 or not fits.any():
        return 0.0
    first = orth(standard_scores(responses[rows]))
    second = orth(standard_scores(candidates[np.ix_(rows, ranked[:kept])]))
    # Wachter's edge. The candidates were chosen for their fit, so they count twice.
    p = first.shape[1] / len(first)
    q = min(2 * kept, candidates.shape[1]) / len(first)
    chance = (np.sqrt(p * (1 - q)) + np.sqrt(q * (1 - p))) ** 2
    found = np.max(np.linalg.svd(first.T @ second, compute_uv=False), initial=0) ** 2
    return float((found - chance) / (1 - chance))
