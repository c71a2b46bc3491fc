"""How far chance alone moves the eigenvalues of a correlation matrix."""

import numpy as np

EIGENGAP = 1.5  # neighbouring eigenvalues of a bulk differ by far less than this factor
_TRACY_WIDOM_UNITS = 3.0  # noise passes that about twice in a thousand times


def noise_edge(n: int, samples: float) -> float:
    """What the top eigenvalue of the correlations of `n` independent nodes stays under.

    It is the Marchenko-Pastur edge plus a few Tracy-Widom units (Johnstone's scaling).
    """
    roots = np.sqrt([n, samples])
    tracy_widom = (1 / roots).sum() ** (1 / 3) / roots.sum()
    return float(roots.sum() ** 2 / samples * (1 + _TRACY_WIDOM_UNITS * tracy_widom))
