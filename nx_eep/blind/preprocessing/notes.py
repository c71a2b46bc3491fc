"""What version 0.2 stored about the rows of `partial_fit`. Its pickles name this class."""

from dataclasses import dataclass

import numpy as np

from nx_eep.blind.preprocessing.codes import Codes
from nx_eep.blind.preprocessing.logarithms import Logarithms
from nx_eep.blind.preprocessing.steps import Steps


@dataclass(frozen=True)
class RowNotes:
    gap_codes: frozenset[float] = frozenset()
    logged: frozenset[int] = frozenset()  # positions of columns
    outliers: int = 0
    lags: int = 0
    volatile: bool = False
    normal_scores: bool = False
    rows_lost: float = 0.0
    dependent: bool = False
    recentred: bool = False

    def steps(self, n: int) -> Steps:
        """Those that later rows of the `n` nodes must get as well."""
        steps = Steps()
        if self.gap_codes:
            steps.on_readings.append(Codes({code: np.ones(n, bool) for code in self.gap_codes}))
        if self.logged:
            steps.on_readings.append(Logarithms(np.isin(np.arange(n), list(self.logged))))
        return steps

    def report(self) -> dict[str, str]:
        """Of the other steps."""
        steps = {
            "outliers": self.outliers and f"treated {self.outliers:,} wild readings as gaps",
            "dependent rows": self.lags and f"filtered by an autoregression of order {self.lags}",
            "levels": self.recentred and "the means move between batches; centred each run of rows",
            "volatility": self.volatile and "rows differ in spread; divided each by its own",
            "long tails": self.normal_scores and "replaced readings by their normal scores",
            "frequencies": self.rows_lost and "weighted each band by the structure in it",
        }
        return {step: text for step, text in steps.items() if isinstance(text, str)}
