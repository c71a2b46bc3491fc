"""The sample covariance as an operator, however the observations are stored."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nx_eep._floats import power_of_two
from nx_eep._inputs.survey import NEGLIGIBLE_GAPS, Survey
from nx_eep._inputs.tables import Table
from nx_eep._runner import Runner
from nx_eep._typing import Array, Node
from nx_eep.blind import budget
from nx_eep.blind.moments.scatter import Cleaner, Scatter, Source, TableScatter

_SHARED_ERRORS = 6.0  # standard errors: chance gives that to one pair of nodes in 500 million
_THIN_OVERLAP = 1 / 8  # of the typical count: about three times the typical error
_FEWEST_SAMPLES = 10  # with fewer, a correlation of 0.6 is no surprise


@dataclass
class Covariance:
    """The covariance of the signals divided by `unit`, with gaps corrected for."""

    nodes: list[Node]
    survey: Survey
    center: bool
    unit: float
    scatter: Scatter
    independent_share: float = 1.0  # what the rows are worth, if preprocessing has weighted them

    @property
    def size(self) -> int:
        return len(self.nodes)

    @property
    def is_decomposable(self) -> bool:
        """Whether the whole n x n matrix is known, and small enough for all its eigenpairs."""
        return budget.can_decompose(self.size) and self.scatter.whole

    @property
    def source(self) -> Source:
        """For callers that made this from a table, and so know that the rows were kept."""
        source = self.scatter.source()
        assert source is not None
        return source

    @cached_property
    def seen(self) -> Array:
        """The share of rows in which each node is observed.

        A node that is seen far less than most is left shrunk toward zero: scaled up, its noise
        would make an eigenvector of its own.
        """
        share = np.maximum(self.survey.readings, 1) / self.survey.rows
        return np.maximum(share, np.median(share) / 2) if self.survey.has_gaps else share

    @property
    def samples(self) -> int:
        """The degrees of freedom."""
        return max(round(self.survey.rows * self.independent_share), 2) - self.center

    @property
    def is_drawn_out(self) -> bool:
        """Whether many rows are worth only a few, so that any pattern among the nodes is chance."""
        return self.samples < min(_FEWEST_SAMPLES, self.survey.rows / 2)

    @cached_property
    def variances(self) -> Array:
        power = (self.survey.deviation / self.unit) ** 2
        return power if self.center else power + (self.survey.mean / self.unit) ** 2

    @cached_property
    def deviations(self) -> Array:
        """What to divide by for correlations. A node that never varied gets a typical value."""
        varies = self.variances > 0
        typical = np.median(self.variances[varies]) if varies.any() else 1.0
        return np.sqrt(np.where(varies, self.variances, typical))

    @cached_property
    def excess(self) -> Array:
        """What scaling for gaps adds to the diagonal, which misses one value and not two."""
        share = self.survey.readings / self.survey.rows
        return self.variances * share / self.seen * (1 / self.seen - 1)

    @cached_property
    def shared_rows(self) -> Array | None:
        """The number of rows that each pair of nodes shares, if they miss rows together."""
        if not self.survey.has_many_gaps or not budget.can_decompose(self.size):
            return None
        counts = self.scatter.pair_counts()
        return counts if counts is not None and gaps_are_shared(counts, self.survey.rows) else None

    def times(self, vectors: Array) -> Array:
        """`vectors` S, for row vectors."""
        if "matrix" in vars(self) or self.shared_rows is not None:
            return vectors @ self.matrix
        if not self.survey.has_gaps:
            return self.scatter.times(vectors) / self.survey.rows
        product = self.scatter.times(vectors / self.seen) / (self.seen * self.survey.rows)
        return product - vectors * self.excess

    @cached_property
    def matrix(self) -> Array:
        if not self.survey.has_gaps:
            return self.scatter.matrix() / self.survey.rows
        if (counts := self.shared_rows) is not None:
            return self.scatter.matrix() / np.maximum(counts, fewest_shared(counts))
        matrix = self.scatter.matrix() / np.outer(self.seen, self.seen * self.survey.rows)
        matrix[np.diag_indices(self.size)] -= self.excess
        return matrix

    def rescaled(self, chosen: Array, scale: Array) -> "Covariance":
        """The covariance of the `chosen` nodes, each multiplied by its `scale`."""
        survey = replace(
            self.survey,
            kept=self.survey.kept[chosen],
            readings=self.survey.readings[chosen],
            mean=self.survey.mean[chosen] * scale,
            deviation=self.survey.deviation[chosen] * scale,
        )
        unit = common_unit(survey, self.center)
        scatter = self.scatter.rescaled(survey, chosen, scale * (self.unit / unit))
        nodes = [self.nodes[i] for i in chosen]
        return replace(self, nodes=nodes, survey=survey, unit=unit, scatter=scatter)


def gaps_are_shared(pair_counts: Array, rows: int) -> bool:
    """Whether some pair shares more rows, or fewer, than independent gaps would leave it."""
    seen = pair_counts.diagonal() / rows
    surplus = np.abs(pair_counts - rows * np.outer(seen, seen))
    np.fill_diagonal(surplus, 0)
    variance = rows * np.outer(seen * (1 - seen), seen * (1 - seen)) + 1  # hypergeometric
    return bool(
        np.any(surplus > np.maximum(_SHARED_ERRORS * np.sqrt(variance), NEGLIGIBLE_GAPS * rows))
    )


def fewest_shared(pair_counts: Array) -> float:
    """Pairs that share fewer rows are left shrunk toward zero: their noise would dominate."""
    return max(_THIN_OVERLAP * float(np.median(pair_counts)), 1)


def common_unit(survey: Survey, center: bool) -> float:
    """A power of two near the largest signal, so that squares neither overflow nor vanish."""
    largest = max(survey.deviation.max(), 0 if center else np.abs(survey.mean).max())
    return float(power_of_two(largest))


def table_covariance(table: Table, survey: Survey, center: bool, runner: Runner) -> Covariance:
    unit = common_unit(survey, center)
    cleaner = Cleaner(survey.kept, survey.mean * center, unit)
    complete = len(survey.kept) == len(table.nodes)
    nodes = table.nodes if complete else [table.nodes[i] for i in survey.kept]
    return Covariance(nodes, survey, center, unit, TableScatter(table, survey, cleaner, runner))
