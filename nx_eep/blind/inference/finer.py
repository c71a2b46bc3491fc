"""The test of whether a class may hold finer ones."""

import numpy as np

from nx_eep._floats import NEGLIGIBLE
from nx_eep._typing import Array
from nx_eep.blind.table.statistics import doubly_centred, lower_noise_edge, noise_edge


def has_inner_structure(block: Array, samples: float) -> bool:
    """Return whether the members of a class with the covariance `block` differ beyond noise.

    Finer classes would give the deviations from the class mean an eigenvalue outside the
    Marchenko-Pastur bulk. A matrix of links serves too: it passes if they are all equal.
    """
    dimension = len(block) - 1
    if dimension < 2:
        return False
    values = np.linalg.eigvalsh(doubly_centred(block + block.T))
    values = np.delete(values, np.abs(values).argmin())  # the constant vector's
    if np.abs(values).max() <= NEGLIGIBLE * np.abs(block).sum():
        return False
    highest = noise_edge(dimension, samples)
    lowest = max(lower_noise_edge(dimension, samples), -NEGLIGIBLE)
    mean = values.mean()
    return bool(values[-1] > highest * mean or values[0] < lowest * mean)
