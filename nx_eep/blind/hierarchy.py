"""Nested partitions from signals on the nodes."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from nx_eep._inputs.partitions import write_partition
from nx_eep._inputs.signals import read_signals
from nx_eep._search.levels import DRAWS, recurring_cuts
from nx_eep._typing import Array, Node, Seed, Signals
from nx_eep.blind.pipeline import Request, extract_from_table
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.estimates import class_covariance
from nx_eep.blind.table.moments.wishart import wishart_draws

# A cut must survive 19 draws in 20 with a quarter of the rows. That is 3.3 standard errors, so
# classes that are equally far apart are seldom grouped by the luck of the sample.
_SUPPORT = 0.95
_SHARE_OF_ROWS = 1 / 4
# The next merge must join classes this much further apart. Otherwise, with enough rows, the
# slightest difference between equal couplings would make a level.
_LEAST_RISE = 1.15


def blind_eep_hierarchy(
    signals: Signals,
    *,
    center: bool = True,
    preprocess: bool | str = "auto",
    dynamics: bool | str = "auto",
    nodelist: Iterable[Node] | None = None,
    signal: str = "signal",
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> list[dict[Node, int]]:
    """Recover classes at every scale that the signals support, with no edges known.

    Parameters
    ----------
    signals : dict, graph, DataFrame or 2-D array
    center, preprocess, dynamics, nodelist, signal, seed, n_jobs, progress
        As in :func:`blind_eep_extraction`.

    Returns
    -------
    list of dict
        Partitions ``{node: class}``, coarsest first, without the single class. Each class of one
        is a union of classes of the next. The list is empty if the signals show no classes.

    See Also
    --------
    blind_eep_extraction : One level, with a given number of classes.
    eep_hierarchy : The levels of a graph whose edges are known.

    Notes
    -----
    The classes that :func:`blind_eep_extraction` chooses are always one of the levels. If they are
    no exact EEP, finer levels are added inside them wherever several clusterings agree best.
    Coarser levels come from average linkage on the variance of the difference of two class means:
    a cut of that tree is a level if sampling error could not have changed it.

    Examples
    --------
    >>> G = nx_eep.hierarchical_eep_graph(180, [2, 3], [1, 2], internal_degree=22, seed=0)
    >>> signals = nx_eep.low_pass_signals(G, 1000, noise=0.002, seed=0)
    >>> levels = nx_eep.blind_eep_hierarchy(signals, seed=0)
    >>> levels == [nx.get_node_attributes(G, name) for name in ("level_0", "level_1")]
    True
    """
    table = read_signals(signals, nodelist, signal)
    request = Request.read(
        len(table.nodes),
        center=center,
        preprocess=preprocess,
        dynamics=dynamics,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    found = extract_from_table(table, request)
    claim = found.claim
    if claim.count == 1:
        return []
    if claim.from_dynamics:  # the covariance of a directed network need not respect its classes
        return [write_partition(found.nodes, claim.labels)]

    recording = found.recording
    labels = claim.labels[recording.members]
    weights = 1 / np.bincount(labels)[labels]
    if claim.signs is not None and claim.model in ("groups", "directions"):
        weights *= claim.signs[recording.members] / recording.covariance.deviations
    averaging = sparse.csr_array((weights, labels, np.arange(len(labels) + 1)))
    with request.runner.working():
        merges = coarser_levels(class_covariance(recording.observations, averaging), request.rng)
    levels = [*(merge[claim.labels] for merge in merges), claim.labels, *claim.finer]
    by_count = {level.max(): level for level in levels}  # a finer level may have split nothing
    return [write_partition(found.nodes, level) for level in by_count.values()]


def coarser_levels(means: Covariance, rng: np.random.Generator) -> list[Array]:
    """Return the group of each class at every coarser level, the coarsest first.

    `means` is the covariance of the class means, which a parametric bootstrap redraws.
    """
    if means.size < 3:
        return []
    samples = max(int(_SHARE_OF_ROWS * means.samples), 1)
    draws = wishart_draws(means.matrix(), samples, DRAWS, rng)
    return recurring_cuts(
        _distances(means.matrix()), map(_distances, draws), lambda _: _SUPPORT, _LEAST_RISE
    )


def _distances(means: Array) -> Array:
    """Return the variance of the difference of each two class means."""
    return np.maximum(means.diagonal() + means.diagonal()[:, None] - means - means.T, 0)
