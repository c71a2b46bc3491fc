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
    center, preprocess, nodelist, signal, seed, n_jobs, progress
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
    It starts from the classes that :func:`blind_eep_extraction` chooses. If those are no exact
    EEP, finer levels are added wherever several clusterings agree best, and each finer class joins
    the coarser one that holds most of it. Coarser levels come from average linkage on the variance
    of the difference of two class means: a cut of that tree is a level if sampling error could not
    have changed it.

    Examples
    --------
    >>> G = nx_eep.hierarchical_eep_graph(180, [2, 3], [1, 2], internal_degree=22, seed=0)
    >>> signals = nx_eep.low_pass_signals(G, 1000, noise=0.002, seed=0)
    >>> levels = nx_eep.blind_eep_hierarchy(signals, seed=0)
    >>> levels == [nx.get_node_attributes(G, name) for name in ("level_0", "level_1")]
    True
    """
    from nx_eep.blind.groups.levels import coarser_levels, nested  # slow to import
    from nx_eep.blind.moments.gaps import class_covariance
    from nx_eep.blind.pipeline import extract, placed_with_strays, read_request, take_in

    table = read_signals(signals, nodelist, signal)
    options = "auto", center, preprocess, seed, n_jobs, progress
    request = read_request(len(table.nodes), None, "", *options)
    intake, distinct = take_in(table, request)
    found = extract(intake, distinct, request)
    if found.finding.count == 1:
        return []
    covariance, finding = intake.covariance, found.finding
    levels = nested([finding.labels[intake.members], *finding.finer])
    weights = 1 / np.bincount(levels[0])[levels[0]]
    if finding.verdict == "approximate":  # such groups are found in the correlations
        weights /= covariance.deviations
    means = sparse.csr_array((weights, levels[0], np.arange(covariance.size + 1)))
    with serial_blas():
        merges = coarser_levels(*class_covariance(covariance, means), request.rng)
        levels = [*(merge[levels[0]] for merge in merges), *levels]
        finest = placed_with_strays(levels[-1], intake)
    # A stray follows a member of its finest class all the way up.
    examples = np.unique(levels[-1], return_index=True)[1]
    return [write_partition(found.nodes, level[examples][finest]) for level in levels]
