"""Guards against the limits of double precision. None of them decides a result."""

import numpy as np

from nx_eep._typing import Array

TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, away from zero
TINY_LENGTH = 1e-150  # the same for a number that may be squared
ROUNDING = 1e-12  # a smaller share of a sum, or of the top eigenvalue, is rounding error
NEGLIGIBLE = 1e-10  # the same for a result of many steps, such as a fit or a decomposition
LEAST_SHARE = 1e-3  # of its usual size: the floor for a divisor that an approximation may spoil
LEAST_LOG_ODDS = -50.0  # lower ones would lead to subnormal numbers, which are slow


def power_of_two(sizes: Array | float) -> Array:
    """The largest that is at most each size: a unit that can be divided by without rounding."""
    return np.ldexp(1.0, np.frexp(sizes)[1] - 1)
