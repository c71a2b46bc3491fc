"""A test of whether a partition is an EEP of the unseen graph."""

from collections.abc import Iterable
from typing import NamedTuple

from nx_eep._inputs.options import read_flag, read_preprocess, read_runner, read_seed, read_switch
from nx_eep._runner import serial_blas
from nx_eep._typing import Array, Node, Partition, Seed, Signals
from nx_eep.blind import budget
from nx_eep.blind.inference.classed import read_table_and_partition, take_classed
from nx_eep.blind.inference.resampling import resampling_test
from nx_eep.blind.inference.testable import testable_rows
from nx_eep.blind.inference.wilks import wilks_test
from nx_eep.blind.moments.transition import Transition
from nx_eep.blind.preprocessing.steps import Plan

_FEWEST_SAMPLES = 4  # three rows have six orders, too few for a p-value under 0.05
_ROWS_PER_NODE = 1.5  # with fewer, the unregularized test has less power than resampling


class GoodnessOfFit(NamedTuple):
    statistic: float
    pvalue: float


def eep_goodness_of_fit(
    signals: Signals,
    partition: Partition,
    *,
    center: bool = True,
    preprocess: bool | str = "auto",
    dynamics: bool | str = "auto",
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
    center, preprocess, dynamics, nodelist, signal, seed, n_jobs, progress
        As in :func:`blind_eep_extraction`.

    Returns
    -------
    named tuple
        ``statistic`` grows with the misfit, and a small ``pvalue`` rejects the partition.

    Notes
    -----
    The excitation must be white, and the noise level the same at every node. Preprocessing deals
    with dependent rows, bad readings and gains; without it they reject even a true partition.
    Where nodes miss rows together, the complete rows are used. A partition that was chosen on
    the same rows passes too easily. Passing does not show that there is structure: pure noise
    fits every partition.

    The p-value joins two tests: one for misfit spread over all nodes, and one for the single
    worst node. With at least 1.5 observations per node and at most 3,000 nodes they are F tests,
    and the statistic is Rao's F for Wilks' lambda. Otherwise the rows of the class means are
    permuted against the deviations, or, with gaps (which must fall at random), the signs of the
    rows' contributions are flipped. The statistic is then in standard deviations of 1,999
    resamples, and the smallest p-value is 0.0005.

    Where the signals are read as dynamics, the hypothesis is that classmates listen alike to each
    other class. The graph may then be directed, and the excitation uneven or shared. The statistic
    is Wald's chi-squared over its degrees of freedom.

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
    plan = Plan(even=True) if read_preprocess(preprocess) else None
    table, assignment = read_table_and_partition(signals, partition, nodelist, signal)
    with serial_blas():
        recording, classes, _ = take_classed(
            table,
            assignment,
            read_flag(center, "center"),
            plan,
            runner,
            read_switch(dynamics, "dynamics"),
            if_needed=True,  # where the covariance holds, it has more power
        )
        if len(classes.names) in (1, len(classes.nodes)):  # always EEPs
            return GoodnessOfFit(0.0, 1.0)
        if recording.transition is not None:
            return _test_transition(recording.transition, classes.labels)
        covariance = testable_rows(
            recording.covariance, classes, dependent=recording.steps.dependent
        )
        n, m = covariance.size, covariance.samples
        if m < _FEWEST_SAMPLES:
            raise ValueError(f"too few observations to test a partition: {covariance.survey.rows}")
        result = None
        if not covariance.survey.has_gaps and budget.can_decompose(n) and m >= _ROWS_PER_NODE * n:
            result = wilks_test(
                covariance.matrix, m, classes, free_gains=recording.gains is not None
            )
        return GoodnessOfFit(*(result or resampling_test(covariance, classes, rng)))


def _test_transition(transition: Transition, labels: Array) -> GoodnessOfFit:
    from scipy.special import fdtrc

    deviance, freedom, worst_node = transition.misfit(labels)
    # Each node's kicks are measured on their own, so the classes pool that many estimates.
    overall = float(fdtrc(freedom, transition.freedom * len(labels), deviance / freedom))
    smaller = min(overall, worst_node)
    return GoodnessOfFit(deviance / freedom, smaller * (2 - smaller))  # Sidak's correction
