"""The test of whether a class may hold finer ones."""

import numpy as np

from nx_eep._floats import NEGLIGIBLE
from nx_eep._typing import Array
from nx_eep.blind.table.statistics import doubly_centred, lower_noise_edge, noise_edge


def inner_spectrum(block: Array) -> Array:
    """Return the ascending eigenvalues of the deviations from a class's mean, from its `block`."""
    values = np.linalg.eigvalsh(doubly_centred(block + block.T))
    values[np.abs(values) <= NEGLIGIBLE * np.abs(block).sum()] = 0
    return np.delete(values, np.abs(values).argmin())  # the constant vector's


def is_white(spectrum: Array, samples: float) -> bool:
    """Return whether an `inner_spectrum` is that of noise, so that the class holds no finer ones.

    Those would put an eigenvalue outside the Marchenko-Pastur bulk. A matrix of links can be
    tested too, and passes if they are all equal.
    """
    if len(spectrum) < 2:
        return True
    highest = noise_edge(len(spectrum), samples) * spectrum.mean()
    lowest = max(lower_noise_edge(len(spectrum), samples), 0) * spectrum.mean()
    return bool(lowest <= spectrum[0] and spectrum[-1] <= highest)
