"""A pattern that repeats after a whole number of rows, such as a week of working hours."""

from dataclasses import dataclass

import numpy as np

from nx_eep._floats import TINY
from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.robust import STANDARD_ERRORS, mean, standardized, zero_filled
from nx_eep.blind.preprocessing.step import Sample, Step

_POOLED_COLUMNS = 64  # plenty for an autocorrelation
_FEWEST_PERIODS = 3  # the pattern then costs at most a third of the rows
_LEAST_SHARE = 0.02  # of the variance; an autoregression copes with a fainter cycle


@dataclass
class Cycle(Step):
    name = "cycles"
    span: int  # the period
    worth: float

    def apply(self, rows: Array) -> Array:
        """The same subtraction acts on every node, so an EEP stays intact."""
        if (later := len(rows) - self.span) < self.span:
            return rows
        # Measured about the trend, which would otherwise turn to stairs.
        slope = mean(rows[self.span :] - rows[:later]) / self.span
        for phase in range(self.span):
            times = np.arange(phase, len(rows), self.span)[:, None] - len(rows) / 2
            rows[phase :: self.span] -= mean(rows[phase :: self.span] - slope * times)
        return rows

    def describe(self, nodes: list[Node]) -> str:
        return f"subtracted each node's pattern that repeats every {self.span} rows"


def fit_cycle(sample: Sample) -> Cycle | None:
    """For the period at whose multiples the autocorrelation is highest."""
    from scipy.fft import irfft, next_fast_len, rfft

    # In the changes, a trend or a slow wave hardly shows. The autoregression removes those cheaply.
    changes = np.diff(max(sample.pooled(_POOLED_COLUMNS), key=len), axis=0)
    scores = zero_filled(standardized(changes)[0])
    m, periods = len(scores), np.arange(2, len(scores) // _FEWEST_PERIODS + 1)
    if len(periods) == 0:
        return None
    length = next_fast_len(2 * m, real=True)
    sums = irfft(np.sum(np.abs(rfft(scores, length, axis=0)) ** 2, axis=1), length)[:m]
    pairs = np.arange(m, 0, -1) * max(sums[0], TINY) / m
    shares = np.array([sums[p::p].sum() / pairs[p::p].sum() for p in periods])
    # By the lower end of each share, so that a period beats its multiples.
    best = int(np.argmax(shares - STANDARD_ERRORS * (1 - shares) * np.sqrt(2 * periods) / m))
    period = int(periods[best])
    # The error is that of a single series, since the nodes may all tell the same story.
    if shares[best] < max(_LEAST_SHARE, STANDARD_ERRORS * np.sqrt(2 * period) / m):
        return None
    return Cycle(period, 1 - period / m)
