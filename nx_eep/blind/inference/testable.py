"""Rows on which the tests of fit keep their level.

The tests need the contrasts between class means to be independent from row to row, and of one
size. The deviations from those means may be distributed in any way.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from nx_eep._errors import warn
from nx_eep._floats import TINY
from nx_eep._inputs.partitions import Classes
from nx_eep._inputs.survey import scan_table, survey_of
from nx_eep._inputs.tables import Block
from nx_eep._typing import Array
from nx_eep.blind.moments.covariance import Covariance, table_covariance
from nx_eep.blind.moments.scatter import Cleaner
from nx_eep.blind.preprocessing.frequencies import band_weights
from nx_eep.blind.preprocessing.steps import FEWEST_ROWS
from nx_eep.blind.preprocessing.tables import BLOCK_ROWS, SAMPLE_ENTRIES

_FILLABLE = 0.01  # share of gaps that class means can stand in for without moving the level
_LEVEL_WINDOW = 60  # frequencies: they give a contrast's local size to within a tenth


def testable_rows(covariance: Covariance, classes: Classes, *, dependent: bool) -> Covariance:
    survey = covariance.survey
    complete = survey.readings.mean() >= (1 - _FILLABLE) * survey.rows
    if covariance.shared_rows is not None and not (dependent and complete):
        covariance = _on_complete_rows(covariance)
        complete = not covariance.survey.has_gaps
    if dependent and complete:
        return _mapped(covariance, partial(_frequencies, classes))
    return covariance


def _on_complete_rows(covariance: Covariance) -> Covariance:
    """The mean of a fixed part of a class is no class mean, so shared gaps would reject."""
    table, cleaner, runner = covariance.source
    count = table.fold(lambda b, _: len(_complete(cleaner.with_gaps(b))), runner, "complete rows")
    if count >= FEWEST_ROWS:
        return _mapped(covariance, _complete)
    warn(
        f"nodes miss rows together, and only {count} rows are complete, so even a true partition "
        "may be rejected; test the nodes that cover one period"
    )
    return covariance


def _complete(rows: Array) -> Array:
    return rows[~np.isnan(rows).any(axis=1)]


def _mapped(covariance: Covariance, step: Callable[[Array], Array]) -> Covariance:
    table, cleaner, runner = covariance.source
    blocks = table.in_blocks(max(SAMPLE_ENTRIES // covariance.size, BLOCK_ROWS), runner)
    table = blocks.mapped(partial(_after_cleaning, cleaner, step), covariance.nodes)
    survey = survey_of(scan_table(table, runner), np.arange(covariance.size))
    return table_covariance(table, survey, covariance.center, runner)


def _after_cleaning(cleaner: Cleaner, step: Callable[[Array], Array], block: Block) -> Array:
    return step(cleaner.with_gaps(block))


def _frequencies(classes: Classes, rows: Array) -> Array:
    """The cosine transform in time, whose rows are independent for any stationary series.

    Contrasts get one size at all frequencies, and deviations the weight of their band.
    """
    from scipy.fft import dct
    from scipy.ndimage import uniform_filter1d

    rows = rows[~np.isnan(rows).all(axis=1)]
    if len(rows) < 2:
        return rows[:0]
    seen, indicator = ~np.isnan(rows), classes.indicator()
    means = np.nan_to_num(rows) @ indicator / np.maximum(seen @ indicator, 1)
    deviations = np.where(seen, rows - means[:, classes.labels], 0)
    bands = band_weights(rows)
    amplitudes = np.ones(len(rows)) if bands is None else bands[0].copy()
    amplitudes[0] = 0  # the mean over time
    used = amplitudes > 0
    means, deviations = (dct(part, axis=0, norm="ortho")[used] for part in (means, deviations))

    common = (means @ classes.sizes / len(classes.labels))[:, None]
    axes = np.linalg.svd(means - common, full_matrices=False)[2][: len(classes.names) - 1]
    contrasts = (means - common) @ axes.T
    local = uniform_filter1d(contrasts**2, _LEVEL_WINDOW, axis=0, mode="reflect")
    contrasts *= np.sqrt(local.mean(axis=0) / np.maximum(local, TINY))
    return (common + contrasts @ axes)[:, classes.labels] + deviations * amplitudes[used, None]
