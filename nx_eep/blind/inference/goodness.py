"""A test of whether a partition is an EEP of the unseen graph."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nx_eep._inputs.options import read_runner, read_seed
from nx_eep._inputs.partitions import Classes
from nx_eep._runner import native_threads
from nx_eep._typing import Node, Partition, Seed, Signals
from nx_eep.blind.inference.classed import read_classed_signals
from nx_eep.blind.inference.resampling import resampling_test
from nx_eep.blind.moments.covariance import SQUARE_LIMIT, Covariance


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

    The p-value joins two tests: one for misfit spread over all nodes, and one for the single
    worst node. With at least 1.5 observations per node and at most 3,000 nodes they are F tests,
    and the statistic is Rao's F for Wilks' lambda. Otherwise the rows of the class means are
    permuted against the deviations, or, with gaps (which must fall at random), the signs of the
    rows' contributions are flipped. The statistic is then in standard deviations of 1,999
    resamples, and the smallest p-value is 0.0005.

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
        ample = not covariance.survey.has_gaps and n <= SQUARE_LIMIT and m >= 1.5 * n
        result = _wilks(covariance, classes) if ample else None
        return GoodnessOfFit(*(result or resampling_test(covariance, classes, rng)))


def _wilks(covariance: Covariance, classes: Classes) -> tuple[float, float] | None:
    """The statistic and p-value, or None if the covariance is too near singular."""
    from scipy.special import betainc, fdtrc

    n, r, m = covariance.size, len(classes.names), covariance.samples
    basis = classes.indicator(normalized=True).toarray()
    frame = np.linalg.qr(np.column_stack([np.ones(n), basis[:, 1:]]), mode="complete")[0][:, 1:]
    matrix = frame.T @ covariance.matrix @ frame
    p, q = r - 1, n - r
    whole = np.linalg.eigvalsh(matrix)
    if whole[0] < 1e-11 * whole[-1]:
        return None
    between, across, within = matrix[:p, :p], matrix[:p, p:], matrix[p:, p:]
    loss = np.linalg.slogdet(between)[1] + np.linalg.slogdet(within)[1] - np.log(whole).sum()
    power = np.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * p + q * q > 5 else 1.0
    freedom = (m - (p + q + 1) / 2) * power - p * q / 2 + 1
    statistic = np.expm1(max(loss, 0) / power) * freedom / (p * q)
    overall = fdtrc(p * q, freedom, statistic)

    # Each node's deviation, regressed on the contrasts.
    deviations = frame[classes.sizes[classes.labels] > 1, p:].T
    shared = across @ deviations
    explained = np.sum(shared * np.linalg.solve(between, shared), axis=0)
    worst = np.max(explained / np.sum(deviations * (within @ deviations), axis=0))
    single = q * betainc((m - p) / 2, p / 2, max(1 - worst, 0))
    smaller = min(overall, single)
    return float(statistic), float(smaller * (2 - smaller))  # Sidak's correction for two tests
