"""Recovering an external equitable partition from signals on the nodes."""

from collections.abc import Iterable

from nx_eep._inputs.signals import read_signals
from nx_eep._typing import Node, Seed, Signals
from nx_eep.blind.pipeline import Request, extract_from_table


def blind_eep_extraction(
    signals: Signals,
    num_classes: int | None = None,
    *,
    method: str = "auto",
    center: bool = True,
    preprocess: bool | str = "auto",
    dynamics: bool | str = "auto",
    nodelist: Iterable[Node] | None = None,
    signal: str = "signal",
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> dict[Node, int]:
    """Recover the classes of an external equitable partition, with no edges known.

    Parameters
    ----------
    signals : dict, graph, DataFrame or 2-D array
        ``{node: sequence}``; a graph whose nodes carry a `signal` (its edges are not read); or
        a table with one row per observation and one column per node, which may be a memory map,
        a SciPy sparse matrix or a Dask collection. NaN marks a gap. Several recordings of the same
        nodes go in a list, or in an array of runs x rows x nodes.
    num_classes : int, optional
        By default it is chosen from the data, up to 40. Where EEPs nest, that is the finest
        one that the data support. For groups that are no EEP, it is the number that separates them
        best and most reliably. Signals with no structure give one class.
    method : {"auto", "exact", "groups", "kmeans", "ep4orth", "psnmf"}, default "auto"
        ``"auto"`` looks for an EEP, wherever its eigenvalues lie, and for groups of correlated
        nodes if the table has none. ``"exact"`` looks only for an EEP, and ``"groups"`` only for
        groups. The other three round the top eigenvectors of the covariance with one of the
        paper's solvers, and with ``center=False`` are its Algorithm 2. ``"psnmf"`` takes at most
        20,000 nodes.
    center : bool, default True
        Subtract each node's mean first.
    preprocess : {"auto", True, False}, default "auto"
        Undo what recording did to the signals, as far as they show a need: gap codes, spikes,
        trends, cycles, smoothing, volatility, long tails, gains and nodes of no class. The rows
        of a time series must be in order, or have dates. False takes the signals as they are.
        ``"auto"`` is True except for the paper's three methods.
    dynamics : {"auto", True, False}, default "auto"
        True reads the classes from how each row follows the one before, which suits directed
        networks and runs from a start. False reads the covariance alone. ``"auto"`` lets the
        evidence decide, and is False for ``method="groups"`` and the paper's three methods. In
        the dynamics, classmates listen alike to each other class: ``direction="out"``, if arcs
        point from a node to those it listens to.
    nodelist : iterable, optional
        The names of an array's columns, 0..n-1 by default. For signals that name their nodes,
        the ones to use.
    signal : str, default "signal"
        The node attribute to read if `signals` is a graph.
    seed : None, int, RandomState or Generator
    n_jobs : int, optional
        The number of threads: by default the cores, or your limit on BLAS if that is lower. The
        classes do not depend on it.
    progress : bool, default False
        Report progress on standard error, with a bar if tqdm is installed.

    Returns
    -------
    dict
        ``{node: class}``, with classes numbered by first appearance. Datetime, counter, empty
        and constant columns are left out.

    Warns
    -----
    EEPWarning
        If the signals show no class structure, a solver stops unconverged, columns are left
        out, or preprocessing finds gap codes, nodes of no class or pairs that share no row.

    See Also
    --------
    BlindEEP : The same, with a confidence for each node and the evidence.
    blind_eep_refinement : The many small classes of a graph's symmetry.
    eep_goodness_of_fit, estimate_quotient_graph

    References
    ----------
    W. Teng and Q. Li, "A matrix optimization method for blind extraction of external equitable
    partitions from low pass graph signals", arXiv:2501.17757.

    Examples
    --------
    >>> G = nx_eep.teng_li_graph()
    >>> signals = nx_eep.low_pass_signals(G, 500, noise=0.01, seed=0)
    >>> nx_eep.partition_cells(nx_eep.blind_eep_extraction(signals, 3, seed=0))
    [{1, 2}, {3, 4, 5}, {6, 7, 8, 9, 10, 11}]
    """
    table = read_signals(signals, nodelist, signal)
    request = Request.read(
        len(table.nodes),
        num_classes,
        method=method,
        center=center,
        preprocess=preprocess,
        dynamics=dynamics,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    found = extract_from_table(table, request)
    return dict(zip(found.nodes, found.claim.labels.tolist(), strict=True))
