"""A test of whether a partition is an EEP of the unseen graph."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nx_eep._inputs.options import read_runner, read_seed
from nx_eep._inputs.partitions import Classes
from nx_eep._inputs.tables import Block
from nx_eep._runner import native_threads
from nx_eep._typing import Array, Node, Partition, Seed, Signals
from nx_eep.blind.classed import read_classed_signals
from nx_eep.blind.covariance import SQUARE_LIMIT, Covariance, TableScatter

_RESAMPLES = 1999
_BLOCK_ROWS = 400
_MOST_CONTRASTS = 24


class GoodnessOfFit(NamedTuple):
    statistic: float
    pvalue: float


def eep_goodness_of_fit(
    signals: Signals,
    partition: Partition,
    *,
    center: bool = True,
    nodelist: Iterable[Node] | None = None,
    signal: str = "signal",
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> GoodnessOfFit:
    """Test the hypothesis that a partition is an EEP of the graph behind the signals.

    Under it, the differences between class means are uncorrelated with every node's deviation
    from its class mean.

    Parameters
    ----------
    signals : dict, graph, DataFrame or 2-D array
        Observations that were not used to choose `partition`.
    partition : dict, str or iterable of sets
    center, nodelist, signal, seed, n_jobs, progress
        As in :func:`blind_eep_extraction`.

    Returns
    -------
    named tuple
        ``statistic`` grows with the misfit, and a small ``pvalue`` rejects the partition.

    Notes
    -----
    The rows must be independent and Gaussian, with a white excitation and the same noise level
    at every node. Autocorrelated rows or unequal sensor gains reject even a true partition, and
    one that was chosen on the same rows passes too easily. Passing does not show that there is
    structure: pure noise fits every partition.

    With at least 1.5 observations per node and at most 3,000 nodes, the statistic is Rao's F
    approximation to Wilks' lambda. Otherwise the rows of the class means are permuted against
    the deviations, or, with gaps (which must fall at random), the signs of the rows'
    contributions are flipped. The statistic is then in standard deviations of 1,999 resamples,
    and the smallest p-value is 0.0005.

    Examples
    --------
    >>> G = nx_eep.teng_li_graph()
    >>> signals = nx_eep.low_pass_signals(G, 500, noise=0.01, seed=0)
    >>> truth = nx.get_node_attributes(G, "block")
    >>> nx_eep.eep_goodness_of_fit(signals, truth).pvalue > 0.05
    True
    >>> nx_eep.eep_goodness_of_fit(signals, truth | {11: 0}).pvalue < 0.001
    True
    """
    rng, runner = read_seed(seed), read_runner(n_jobs, progress)
    with native_threads(1):
        covariance, classes = read_classed_signals(
            signals, partition, nodelist, signal, center, runner
        )
        n, r, m = covariance.size, len(classes.names), covariance.samples
        if r in (1, n):  # always EEPs
            return GoodnessOfFit(0.0, 1.0)
        if m < 4:
            raise ValueError(f"too few observations to test a partition: {covariance.survey.rows}")
        if not covariance.survey.has_gaps and n <= SQUARE_LIMIT and m >= 1.5 * n:
            if result := _wilks(covariance, classes):
                return result
        return _resample(covariance, classes, int(rng.integers(2**63)))


def _wilks(covariance: Covariance, classes: Classes) -> GoodnessOfFit | None:
    """None if the covariance is too near singular."""
    from scipy.special import fdtrc

    n, r, m = covariance.size, len(classes.names), covariance.samples
    basis = classes.indicator(normalized=True).toarray()
    frame = np.linalg.qr(np.column_stack([np.ones(n), basis[:, 1:]]), mode="complete")[0][:, 1:]
    matrix = frame.T @ covariance.matrix @ frame
    p, q = r - 1, n - r
    whole = np.linalg.eigvalsh(matrix)
    if whole[0] < 1e-11 * whole[-1]:
        return None
    parts = np.linalg.slogdet(matrix[:p, :p])[1] + np.linalg.slogdet(matrix[p:, p:])[1]
    power = np.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * p + q * q > 5 else 1.0
    freedom = (m - (p + q + 1) / 2) * power - p * q / 2 + 1
    statistic = np.expm1(max(parts - np.log(whole).sum(), 0) / power) * freedom / (p * q)
    return GoodnessOfFit(float(statistic), float(fdtrc(p * q, freedom, statistic)))


def _resample(covariance: Covariance, classes: Classes, entropy: int) -> GoodnessOfFit:
    """Resample within blocks of rows and add up, so that one pass serves any table."""
    scatter = covariance.scatter
    assert isinstance(scatter, TableScatter)
    cleaner, gaps, center = scatter.cleaner, covariance.survey.has_gaps, covariance.center
    resample = _flip_signs if gaps else _permute

    def score_block(block: Block, number: int) -> Array:
        rng, values = np.random.default_rng([entropy, number]), cleaner.with_gaps(block)
        values = values[~np.isnan(values).all(axis=1)]
        pieces = np.array_split(values, max(1, len(values) // _BLOCK_ROWS))
        if gaps and center:
            pieces = [_recentre(rows, classes) for rows in pieces]
        scores = (resample(rows, classes, rng) for rows in pieces if len(rows) > 1)
        return sum(scores, np.zeros(_RESAMPLES + 1))

    scores = scatter.table.fold(score_block, scatter.runner, "resampling", rows=_BLOCK_ROWS)
    observed, resampled = scores[0], scores[1:]
    if resampled.std() <= 1e-12 * np.abs(scores).max():
        return GoodnessOfFit(0.0, 1.0)
    statistic = (observed - resampled.mean()) / resampled.std()
    return GoodnessOfFit(float(statistic), float(np.mean(scores >= observed)))


def _permute(rows: Array, classes: Classes, rng: np.random.Generator) -> Array:
    """The share of the class means that a ridge regression on the deviations explains.

    The first score is the observed one.
    """
    m, scores = len(rows), np.zeros(_RESAMPLES + 1)
    means = rows @ classes.indicator() / classes.sizes
    deviations = rows - means[:, classes.labels]
    kernel = deviations @ deviations.T
    if kernel.trace() <= 1e-24 * np.sum(rows**2):
        return scores
    hat = np.linalg.solve(kernel + kernel.trace() / m * np.eye(m), kernel)
    differences = means - means.mean(axis=1, keepdims=True)
    width = min(len(classes.names) - 1, _MOST_CONTRASTS, m // 2)
    orders = rng.permuted(np.tile(np.arange(m), (_RESAMPLES + 1, 1)), axis=1)
    orders[0] = np.arange(m)
    for direction in np.linalg.svd(differences, full_matrices=False)[0].T[:width]:
        scores += np.einsum("ij,ij->i", direction[orders] @ hat, direction[orders])
    return scores


def _recentre(rows: Array, classes: Classes) -> Array:
    """Centre each node's deviations. Its plain mean also holds class signal from uneven rows."""
    seen, indicator = ~np.isnan(rows), classes.indicator()
    counts, readings = np.maximum(seen @ indicator, 1), np.maximum(seen.sum(axis=0), 1)
    for _ in range(8):
        means = np.nan_to_num(rows) @ indicator / counts
        rows = rows - np.nansum(rows - means[:, classes.labels], axis=0) / readings
    return rows


def _flip_signs(rows: Array, classes: Classes, rng: np.random.Generator) -> Array:
    """How far the rows agree on the covariances between deviations and class means.

    Each row estimates them from its observed entries, with mean zero under the hypothesis.
    """
    labels, sizes, indicator = classes.labels, classes.sizes, classes.indicator()
    seen, values = ~np.isnan(rows), np.nan_to_num(rows)
    counts = seen @ indicator
    means = values @ indicator / np.maximum(counts, 1)
    usable = (counts > 2) | (counts == sizes)
    deviations = (values - means[:, labels]) * (seen & usable[:, labels])
    squares = deviations**2
    if squares.sum() <= 1e-24 * np.sum(values**2):
        return np.zeros(_RESAMPLES + 1)
    # The mean of part of a class leans toward each node in that part, by exactly this much.
    lean = ((sizes - counts) / (sizes * np.maximum(counts - 2, 1)))[:, labels] * seen
    lean *= squares - (squares @ indicator / np.maximum(counts, 1))[:, labels]
    scale = (squares.mean(axis=0) + squares.mean()) ** -0.5
    present = counts > 0
    width = present.sum(axis=1, keepdims=True)
    differences = (means - means.sum(axis=1, keepdims=True) / width) * present

    kernel = np.zeros((len(rows), len(rows)))
    for k in np.argsort(-sizes, kind="stable")[:_MOST_CONTRASTS]:
        estimates = deviations * differences[:, [k]] - lean * (
            (labels == k) - present[:, [k]] / width
        )
        estimates *= scale
        kernel += estimates @ estimates.T
    np.fill_diagonal(kernel, 0)
    signs = rng.choice([-1.0, 1.0], size=(_RESAMPLES + 1, len(rows)))
    signs[0] = 1
    return np.einsum("ij,ij->i", signs @ kernel, signs)
