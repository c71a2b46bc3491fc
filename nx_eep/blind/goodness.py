"""A test of whether a partition is an EEP of the unseen graph."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from nx_eep._errors import EEPWarning, warn
from nx_eep._floats import TINY
from nx_eep._inputs.options import read_flag, read_preprocess, read_runner, read_seed, read_switch
from nx_eep._inputs.partitions import Classes
from nx_eep._inputs.tables import Block
from nx_eep._runner import without_warnings
from nx_eep._search import budget
from nx_eep._search.counts import dispersion
from nx_eep._typing import Array, Node, Partition, Seed, Signals
from nx_eep.blind.evidence import Evidence
from nx_eep.blind.given import classes_of, members_with_classes, read_table_and_partition
from nx_eep.blind.inference.partition_tests import (
    ROWS_PER_NODE,
    covariance_misfit,
    transition_misfit,
)
from nx_eep.blind.inference.resampling import resampling_test
from nx_eep.blind.table.moments.estimates import estimate_covariance
from nx_eep.blind.table.moments.observations import Observations, Reader
from nx_eep.blind.table.preprocessing.frequencies import Frequencies, fit_bands
from nx_eep.blind.table.preprocessing.plan import FEWEST_ROWS, Plan
from nx_eep.blind.table.preprocessing.rows import Volatility
from nx_eep.blind.table.recording import Recording, record_table

_FEWEST_SAMPLES = 4  # three rows have six orders, too few for a p-value under 0.05
_FILLABLE = 0.01  # class means can stand in for this share of gaps without moving the test's level
_LEVEL_WINDOW = 60  # so many frequencies give a contrast's local size to within a tenth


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

    Where :func:`estimate_graph` resolves the edges and finds them equal, the partition is checked
    on that graph. The statistic is then its :func:`eep_error`. The p-value is 1 for an EEP, and
    otherwise the chance that the graph is wrong.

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
    rng = read_seed(seed)
    runner = read_runner(n_jobs, progress)
    center = read_flag(center, "center")
    plan = Plan(equal_rows=True) if read_preprocess(preprocess) else None
    table, assignment = read_table_and_partition(signals, partition, nodelist, signal)
    with runner.working():
        recording = record_table(table, center, plan, runner, read_switch(dynamics, "dynamics"))
        classes = classes_of(table, assignment, recording.all_nodes.nodes)
        evidence = Evidence(recording)
        evidence.warn_of_times()
        if evidence.transition is None:
            recording.warn_of_doubts()
        return _test_edges(evidence, classes.labels) or _test_moments(evidence, classes, rng)


def pvalue_of_found_classes(
    evidence: Evidence, labels: Array, rng: np.random.Generator
) -> float | None:
    """Put the classes that an extraction has found, for all nodes or the members, to the test.

    Returns None if the rows are too few, or are gone and Wilks' test does not apply.
    """
    recording = evidence.recording
    observations = recording.observations
    if observations.samples < _FEWEST_SAMPLES:
        return None
    if recording.readings is None:
        if not _suits_wilks(observations):
            return None
        free_gains = recording.gains is not None
        return covariance_misfit(recording.covariance, labels, free_gains=free_gains).pvalue

    all_labels = labels
    if len(labels) < recording.all_nodes.size:
        all_labels = np.zeros(recording.all_nodes.size, dtype=np.intp)
        all_labels[recording.members] = labels
    classes = Classes(recording.all_nodes.nodes, all_labels, list(range(labels.max() + 1)))
    on_edges = _test_edges(evidence, all_labels)
    if on_edges is not None:  # the graph's own doubt may be over the verdict's level
        return float(on_edges.statistic == 0)
    with without_warnings(EEPWarning):  # the extraction has given them already
        # The extraction weights the rows by what they hold, and a test needs them of one size.
        if any(isinstance(step, Frequencies | Volatility) for step in recording.steps.on_rows):
            plan = Plan(equal_rows=True, keep_curves=True)
            table = recording.readings.table
            recording = record_table(
                table, observations.center, plan, recording.runner, recording.dynamics
            )
            evidence = Evidence(recording)
        return _test_moments(evidence, classes, rng).pvalue


def _test_moments(evidence: Evidence, classes: Classes, rng: np.random.Generator) -> GoodnessOfFit:
    """Test the `classes` of all the recording's nodes."""
    if evidence.transition is None:
        return _test_covariance(evidence.recording, classes, rng)
    if _is_trivial(classes):
        return GoodnessOfFit(0.0, 1.0)
    misfit = transition_misfit(evidence.transition, classes.labels)
    return GoodnessOfFit(misfit.statistic, misfit.pvalue)


def _test_edges(evidence: Evidence, labels: Array) -> GoodnessOfFit | None:
    """Count the neighbours, if the edges are resolved and equal. Only a wrong edge can mislead."""
    graph = evidence.resolved_graph
    if graph is None or not graph.is_countable:
        return None
    error = dispersion(graph.arcs, labels)
    return GoodnessOfFit(error, graph.doubt if error > 0 else 1.0)


def _is_trivial(classes: Classes) -> bool:
    """Return whether there is one class, or one for each node. Both are EEPs of every graph."""
    return len(classes.names) in (1, len(classes.nodes))


def _test_covariance(
    recording: Recording, classes: Classes, rng: np.random.Generator
) -> GoodnessOfFit:
    """Use Wilks' test where the covariance allows it, and otherwise resample the rows."""
    observations, classes = members_with_classes(recording, classes)
    if _is_trivial(classes):
        return GoodnessOfFit(0.0, 1.0)
    observations = _testable_rows(observations, classes, recording.steps.dependent)
    if observations.samples < _FEWEST_SAMPLES:
        raise ValueError(f"too few observations to test a partition: {observations.survey.rows}")
    if not _suits_wilks(observations):
        return GoodnessOfFit(*resampling_test(observations, classes, rng))
    covariance = estimate_covariance(observations, hold=True)
    misfit = covariance_misfit(covariance, classes.labels, free_gains=recording.gains is not None)
    return GoodnessOfFit(misfit.statistic, misfit.pvalue)


def _suits_wilks(observations: Observations) -> bool:
    enough_rows = observations.samples >= ROWS_PER_NODE * observations.size
    return enough_rows and observations.is_decomposable and not observations.survey.has_gaps


def _testable_rows(observations: Observations, classes: Classes, dependent: bool) -> Observations:
    """Return rows on which the tests keep their level.

    The tests need the contrasts between class means to be independent from row to row, and of one
    size. The deviations from those means may be distributed in any way.
    """
    survey = observations.survey
    nearly_complete = survey.readings.mean() >= (1 - _FILLABLE) * survey.rows
    if observations.shared_rows is not None and not (dependent and nearly_complete):
        observations = _on_complete_rows(observations)
        nearly_complete = not observations.survey.has_gaps
    if dependent and nearly_complete:
        return _transformed(observations, partial(_as_frequencies, classes))
    return observations


def _on_complete_rows(observations: Observations) -> Observations:
    """Drop the rows with gaps. The mean of a fixed part of a class is no class mean."""
    source = observations.rows
    assert source is not None
    read = partial(_read_and_transform, source.reader, _complete)
    count = source.table.fold(lambda block, _: len(read(block)), source.runner, "complete rows")
    if count >= FEWEST_ROWS:
        return _transformed(observations, _complete)
    warn(
        f"nodes miss rows together, and only {count} rows are complete, so even a true partition "
        "may be rejected; test the nodes that cover one period"
    )
    return observations


def _complete(rows: Array) -> Array:
    return rows[~np.isnan(rows).any(axis=1)]


def _transformed(observations: Observations, transform: Callable[[Array], Array]) -> Observations:
    """Return the observations with `transform` applied to each long block of their rows."""
    source = observations.rows
    assert source is not None
    blocks = source.table.in_blocks(budget.held_rows(observations.size), source.runner)
    read = partial(_read_and_transform, source.reader, transform)
    table = blocks.mapped(read, observations.nodes)
    columns = np.arange(observations.size)
    return Observations.scanned(table, columns, observations.center, source.runner)


def _read_and_transform(reader: Reader, transform: Callable[[Array], Array], block: Block) -> Array:
    return transform(reader.with_gaps(block))


def _as_frequencies(classes: Classes, rows: Array) -> Array:
    """Return the cosine transform in time, whose rows are independent for any stationary series.

    Contrasts get one size at all frequencies, and deviations get the weight of their band.
    """
    from scipy.fft import dct
    from scipy.ndimage import uniform_filter1d

    rows = rows[~np.isnan(rows).all(axis=1)]
    if len(rows) < 2:
        return rows[:0]
    seen = ~np.isnan(rows)
    indicator = classes.indicator()
    means = np.nan_to_num(rows) @ indicator / np.maximum(seen @ indicator, 1)
    deviations = np.where(seen, rows - means[:, classes.labels], 0)

    bands = fit_bands(rows)
    amplitudes = np.ones(len(rows)) if bands is None else bands.amplitudes
    used = amplitudes > 0
    used[0] = False  # the mean over time
    means = dct(means, axis=0, norm="ortho")[used]
    deviations = dct(deviations, axis=0, norm="ortho")[used] * amplitudes[used, None]

    common = (means @ classes.sizes / len(classes.labels))[:, None]
    axes = np.linalg.svd(means - common, full_matrices=False)[2][: len(classes.names) - 1]
    contrasts = (means - common) @ axes.T
    local_powers = uniform_filter1d(contrasts**2, _LEVEL_WINDOW, axis=0, mode="reflect")
    contrasts *= np.sqrt(local_powers.mean(axis=0) / np.maximum(local_powers, TINY))
    return (common + contrasts @ axes)[:, classes.labels] + deviations
