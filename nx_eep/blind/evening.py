"""Setting aside the stray nodes of a covariance, and dividing the others by their gains."""

from typing import NamedTuple

import numpy as np

from nx_eep._errors import listing
from nx_eep._typing import Array, Operator
from nx_eep.blind import budget
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.preprocessing import nodes as node_steps

_SKETCH_WIDTH = 64  # measures a node's squared correlations to within 18%
_BALANCING_STEPS = 60  # a limit only: with the matrix at hand, balancing runs until it converges
_STREAMED_BALANCING_STEPS = 6  # each is a pass over the table


class Evened(NamedTuple):
    covariance: Covariance  # of the `members`
    members: Array
    gains: Array | None
    report: dict[str, str]
    doubts: tuple[str, ...] = ()


def even_nodes(whole: Covariance, row_sums: Array | None) -> Evened | None:
    report = {}
    if budget.is_small(whole.size, costly=whole.scatter.costly):
        whole.scatter.matrix()  # every product below, and the search, will use it
    if not row_sums_differ(whole, row_sums):
        return None  # neither gains nor strays leave them equal

    squares = _squared_correlations(whole)
    strays = node_steps.stray_nodes(squares, *_correlations(whole), _readings(whole))
    if len(suspects := np.flatnonzero(strays)) > 0 and (
        whole.is_decomposable or len(suspects) <= _SKETCH_WIDTH
    ):
        rows = _correlations(whole)[0](1.0 * (suspects[:, None] == np.arange(whole.size)))
        strays[suspects] = ~node_steps.has_a_partner(rows, suspects, _readings(whole))
    members, covariance = np.flatnonzero(~strays), whole
    doubts: tuple[str, ...] = ()
    if len(members) < whole.size:
        covariance = whole.rescaled(members, np.ones(len(members)))
        names = listing([whole.nodes[i] for i in np.flatnonzero(strays)], most=20)
        report["stray nodes"] = f"set aside nodes that are correlated with no other: {names}"
        doubts = (f"these nodes are correlated with no other, so they belong to no class: {names}",)

    gains = None
    if covariance is whole or row_sums_differ(covariance):
        steps = _BALANCING_STEPS if whole.is_decomposable else _STREAMED_BALANCING_STEPS
        gains = node_steps.gains(*_correlations(covariance), _readings(covariance), steps)
    if gains is not None:
        covariance = whole.rescaled(members, 1 / gains)
        least, most = (
            f"{gains[i]:.3g} ({covariance.nodes[i]!r})" for i in (gains.argmin(), gains.argmax())
        )
        report["gains"] = f"divided each node by its gain, from {least} to {most}"
    return Evened(covariance, members, gains, report, doubts)


def _readings(covariance: Covariance) -> Array:
    """The number of independent readings of each node."""
    return covariance.survey.readings * covariance.independent_share


def _correlations(covariance: Covariance) -> tuple[Operator, Array]:
    """The correlation matrix as an operator, and the standard deviations."""
    deviations = covariance.deviations
    return lambda vectors: covariance.times(vectors / deviations) / deviations, deviations


def row_sums_differ(covariance: Covariance, sums: Array | None = None) -> bool:
    sums = covariance.times(np.ones((1, covariance.size)))[0] if sums is None else sums
    return node_steps.row_sums_differ(sums, covariance.deviations, _readings(covariance))


def _squared_correlations(covariance: Covariance) -> Array:
    """Each node's sum of them with the other nodes: exact, or by Hutchinson's estimator."""
    (times, deviations), n = _correlations(covariance), covariance.size
    if covariance.is_decomposable:
        matrix = covariance.matrix / np.outer(deviations, deviations)
        return np.einsum("ij,ij->i", matrix, matrix) - matrix.diagonal() ** 2
    signs = np.random.default_rng(0).choice([-1.0, 1.0], size=(_SKETCH_WIDTH, n))
    return np.mean((times(signs) - signs) ** 2, axis=0)
