"""Jacobians of the user's functions, by differences with a step for each variable and node.

A function maps points of shape (variables, ...) to values of shape (outputs, ...).
"""

from collections.abc import Callable

import numpy as np

from nx_eep._floats import TINY
from nx_eep._typing import Array

Function = Callable[[Array], Array]

# The steps that are tried, beside the size of the state or 1. Their ratio is no whole number, or
# rounded differences could agree by chance.
_SHARES = np.exp(-np.arange(4.0, 56, 2))
_PREFERRED = 1e-6  # it rarely straddles a kink, and leaves ten digits after rounding
_SMALLEST = 1e-13  # of a variable, so that a step is not lost in it


class Differences:
    """Forward and backward differences with these `steps`, which have the shape of the points."""

    def __init__(self, steps: Array) -> None:
        self.steps = steps
        signs = np.eye(len(steps))
        signs = np.hstack([signs, -signs, 0 * signs[:, :1]])
        self.offsets = np.einsum("ip,i...->ip...", signs, steps)

    def __call__(self, function: Function, points: Array) -> tuple[Array, Array]:
        """Return the values, and their derivatives with shape (outputs, variables, ...).

        The smaller of the two differences counts. The other may cross a jump, as in a map modulo
        one, or leave the function's domain.
        """
        d = len(points)
        results = function(points[:, None] + self.offsets)
        changes = results - results[:, -1:]
        sizes = np.abs(changes)
        is_forward = sizes[:, :d] == np.fmin(sizes[:, :d], sizes[:, d:-1])
        return results[:, -1], np.where(is_forward, changes[:, :d], -changes[:, d:-1]) / self.steps


def fitted_differences(function: Function, points: Array) -> Differences:
    """Choose the steps at which the derivatives agree best with those at the next smaller step.

    A larger step feels the curvature, and a smaller one the rounding. Where that is depends on the
    units and on the precision of the function, so it is measured.
    """
    sizes = np.maximum(np.abs(points), 1)
    steps = np.multiply.outer(_SHARES, sizes)
    slopes = np.array([Differences(each)(function, points)[1] for each in steps])
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    totals = np.abs(slopes[1:]) + np.abs(slopes[:-1])
    changes = np.abs(np.diff(slopes, axis=0)) / (totals + TINY)
    is_lost = (totals == 0) & totals.any(axis=0)  # rounding has swallowed the step
    errors = np.sum(changes + is_lost, axis=1)
    errors[:-1] = np.maximum(errors[:-1], errors[1:] / 10)  # rounding grows no faster than that
    errors[steps[1:] < _SMALLEST * np.abs(points)] = np.inf
    is_good = errors <= errors.min(axis=0) + 10 * _PREFERRED
    distances = np.abs(np.log(steps[:-1] / sizes / _PREFERRED))
    best = np.argmin(np.where(is_good, distances, np.inf), axis=0)
    return Differences(_SHARES[best] * sizes)
