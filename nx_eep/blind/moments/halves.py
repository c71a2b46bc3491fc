"""The scatter matrices of the first and the second half of the rows."""

from dataclasses import replace

import numpy as np

from nx_eep._inputs.survey import scan_table, survey_of
from nx_eep._inputs.tables import Table
from nx_eep._runner import Runner
from nx_eep.blind.moments.covariance import Covariance, table_covariance
from nx_eep.blind.moments.gram import Gram, gram_in_memory
from nx_eep.blind.moments.wishart import wishart_draws

_FEWEST_SAMPLES = 3  # in a half; fewer give every correlation the size 1


def half_grams(covariance: Covariance, gram: Gram, rng: np.random.Generator) -> list[Gram]:
    """Consecutive halves, so that a change over time counts as well; none if they are too short.

    Where the rows were not kept, halves are simulated from `gram`: a parametric bootstrap.
    """
    if gram.samples < 2 * _FEWEST_SAMPLES:
        return []
    if (source := covariance.scatter.source()) is None:
        return [_simulated(gram, rng) for _ in range(2)]
    table, _, runner = source
    halves = [_gram_of(half, covariance, runner) for half in table.halves(runner)]
    return [] if None in halves else [half for half in halves if half is not None]


def _gram_of(table: Table, whole: Covariance, runner: Runner) -> Gram | None:
    survey = survey_of(scan_table(table, runner), whole.survey.kept)
    if survey.rows <= _FEWEST_SAMPLES or np.count_nonzero(survey.deviation) < 2:
        return None
    half = table_covariance(table, survey, whole.center, runner)
    return gram_in_memory(replace(half, independent_share=whole.independent_share))


def _simulated(gram: Gram, rng: np.random.Generator) -> Gram:
    samples = int(gram.samples / 2)
    return Gram(wishart_draws(gram.square, samples, 1, rng)[0], samples)
