"""The preprocessed signals, for people who want to see or reuse them."""

from collections.abc import Iterable

import numpy as np

from nx_eep._inputs.options import read_flag, read_runner, require_memory
from nx_eep._inputs.signals import read_signals
from nx_eep._typing import Array, Node, Signals
from nx_eep.blind.table.preprocessing.plan import EXTRACTION_PLAN
from nx_eep.blind.table.recording import record_table


def preprocess_signals(
    signals: Signals,
    *,
    center: bool = True,
    nodelist: Iterable[Node] | None = None,
    signal: str = "signal",
    n_jobs: int | None = None,
    progress: bool = False,
) -> dict[Node, Array]:
    """Return the signals as the extraction sees them, after preprocessing.

    Parameters
    ----------
    signals : dict, graph, DataFrame or 2-D array
    center, nodelist, signal, n_jobs, progress
        As in :func:`blind_eep_extraction`.

    Returns
    -------
    dict
        ``{node: array}``, with NaN for gaps. Columns that carry no signal are left out. The arrays
        may be shorter than the input: empty and repeated rows are dropped, and so are the first
        rows if a filter in time needs them as its past.

    See Also
    --------
    BlindEEP : Its ``preprocessing_`` says which steps were taken.

    Examples
    --------
    Running totals come back as the changes that made them.

    >>> changes = np.random.default_rng(0).normal(size=(1000, 8))
    >>> prepared = nx_eep.preprocess_signals(changes.cumsum(axis=0))
    >>> len(prepared[0]), bool(np.corrcoef(prepared[0], changes[1:, 0])[0, 1] > 0.99)
    (999, True)
    """
    center = read_flag(center, "center")
    runner = read_runner(n_jobs, progress)
    table = read_signals(signals, nodelist, signal)
    with runner.working():
        recording = record_table(table, center, EXTRACTION_PLAN, runner)
        recording.warn_of_doubts()
        observations = recording.with_all_nodes().observations
        size = 2 * 8 * observations.size * observations.survey.rows
        require_memory(size, "a copy of the prepared signals", "pass fewer rows at a time")
        assert observations.rows is not None
        values = observations.rows.copy()
    values *= observations.unit
    return dict(zip(observations.nodes, np.ascontiguousarray(values.T), strict=True))
