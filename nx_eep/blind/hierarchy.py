"""Nested partitions from signals on the nodes."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from nx_eep._inputs.partitions import write_partition
from nx_eep._inputs.signals import read_signals
from nx_eep._runner import serial_blas
from nx_eep._typing import Node, Seed, Signals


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
    from nx_eep.blind.levels import coarser_levels  # slow to import
    from nx_eep.blind.moments.gram import class_covariance
    from nx_eep.blind.pipeline import extract, read_request, take_in

    table = read_signals(signals, nodelist, signal)
    options = "auto", center, preprocess, seed, n_jobs, progress, dynamics
    request = read_request(len(table.nodes), None, "", *options)
    recording, distinct = take_in(table, request)
    found = extract(recording, distinct, request)
    covariance, proposal = recording.covariance, found.choice.proposal
    if proposal.count == 1:
        return []
    if proposal.lagged:  # the covariance of a directed network need not respect its classes
        return [write_partition(found.nodes, proposal.labels)]
    labels = proposal.labels[recording.members]
    weights = 1 / np.bincount(labels)[labels]
    if proposal.signs is not None and found.choice.model == "groups":  # found in the correlations
        weights *= proposal.signs[recording.members] / covariance.deviations
    means = sparse.csr_array((weights, labels, np.arange(covariance.size + 1)))
    with serial_blas():
        merges = coarser_levels(*class_covariance(covariance, means), request.rng)
    levels = [*(merge[proposal.labels] for merge in merges), proposal.labels, *proposal.finer]
    by_count = {level.max(): level for level in levels}  # a finer level may have split nothing
    return [write_partition(found.nodes, level) for level in by_count.values()]
