"""The order of the steps on one block of rows. Each runs only if the block shows a need for it."""

from typing import NamedTuple

import numpy as np

from nx_eep._floats import power_of_two
from nx_eep._typing import Array
from nx_eep.blind.preprocessing import frequencies, readings, serial, volatility
from nx_eep.blind.preprocessing.notes import RowNotes
from nx_eep.blind.preprocessing.robust import mean

_QUIETEST = 0.05  # of the median spread; a row with less has nothing but rounding to lift
FEWEST_ROWS = 20  # too few to tell a wild reading or a trend from chance


class Plan(NamedTuple):
    """What is settled for the whole table, and not left to each block."""

    logged: frozenset[int] | None = None  # None lets the block decide
    whiten: bool = True  # whether dependent rows are filtered in time
    even: bool = False  # rows of one size, as a test needs, and not weighted by what they hold


def prepare_rows(block: Array, plan: Plan) -> tuple[Array, RowNotes]:
    """A centred float64 copy of the rows that hold a reading, as near to the model as they go."""
    values = np.array(block[~np.isnan(block).all(axis=1)], dtype=np.float64, order="C")
    if len(values) == 0:
        return values, RowNotes()
    enough = len(values) >= FEWEST_ROWS
    codes = readings.gap_codes(values) if enough else []
    values[np.isin(values, codes)] = np.nan

    high = np.fmax.reduce(values, axis=0, initial=-np.inf)
    varies = np.flatnonzero(high > np.fmin.reduce(values, axis=0, initial=np.inf))
    logged = plan.logged or frozenset()
    if plan.logged is None and enough:
        logged = frozenset(varies[readings.multiplicative_columns(values[:, varies])].tolist())
    levels = values[:, sorted(logged)]
    values[:, sorted(logged)] = np.log(np.where(levels > 0, levels, np.nan))
    notes = RowNotes(frozenset(codes), logged, int(np.count_nonzero(levels <= 0)))

    # In powers of two, so that squares neither overflow nor vanish, and nothing is rounded.
    series = values[:, varies]
    unit = power_of_two(np.fmax.reduce(np.abs(series), axis=0, initial=0))
    series /= unit
    if enough and len(varies) > 1:
        series, more = _level(series, plan)
        notes += more
    values = 0 * values[len(values) - len(series) :]  # flat columns keep only their gaps
    values[:, varies] = (series - mean(series)) * unit
    return values, notes


def _level(values: Array, plan: Plan) -> tuple[Array, RowNotes]:
    """Toward rows that are independent, Gaussian and of one size."""
    outliers, lags, ranked, lost = _remove_outliers(values), 0, False, 0.0
    dependent = serial.rows_are_dependent(values)
    if dependent and not plan.whiten:
        lost = len(values) * (1 - frequencies.independent_share(values))
    elif dependent:
        if ranked := readings.has_long_tails(values):  # a linear filter cannot undo skewed levels
            values = readings.normal_scores(values)
        values, lags, wild = _whiten(values)
        outliers += wild
    if (spreads := volatility.row_spreads(values)) is not None:
        # A quiet row may hold only noise, so it is not lifted without need.
        values = volatility.levelled(values, np.maximum(spreads, _QUIETEST if plan.even else 1))
        outliers += _remove_outliers(values)
    if readings.has_long_tails(values):
        values, ranked = readings.normal_scores(values), True
    if lags and (amplitudes := frequencies.leftover_cycles(values)) is not None:
        values = frequencies.filtered(values, amplitudes)
    if dependent and plan.whiten and not plan.even and (bands := frequencies.band_weights(values)):
        values, lost = frequencies.filtered(values, bands[0]), len(values) * (1 - bands[1])
    return values, RowNotes(
        outliers=outliers,
        lags=lags,
        volatile=spreads is not None,
        normal_scores=ranked,
        rows_lost=lost,
        dependent=dependent,
    )


def _remove_outliers(values: Array) -> int:
    """Turn them into gaps, in place, and count them."""
    wild = readings.outliers(values)
    values[wild] = np.nan
    return int(np.count_nonzero(wild))


def _whiten(values: Array) -> tuple[Array, int, int]:
    """The innovations, the order of their filter, and the number of outliers among them."""
    wild = np.zeros(values.shape, dtype=bool)
    # A trend hides spikes, which then echo through the filter: it runs again without them.
    # What is still wild after that is a jump in level.
    for _ in range(2):
        tame = np.where(wild, np.nan, values)
        coefficients = serial.fit_autoregression(tame)
        if len(coefficients) == 0:
            return values, 0, 0
        errors = serial.innovations(tame, coefficients)
        if 2 * np.count_nonzero(~np.isnan(errors)) < np.count_nonzero(~np.isnan(values)):
            return values, 0, 0  # most readings have no past to be predicted from
        found = readings.outliers(errors)
        wild |= found
        if not found.any():
            break
    errors[found] = np.nan
    return errors[len(coefficients) :], len(coefficients), int(np.count_nonzero(wild))
