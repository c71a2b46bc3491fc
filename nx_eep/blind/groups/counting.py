"""How many groups there are: the number on which the voters agree best."""

import numpy as np

from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind.groups.consensus import vote
from nx_eep.blind.groups.similarities import Similarities

_RESTARTS = 2  # of each k-means: only the voters' unanimity is wanted here
_TIE = 0.02  # a smaller lead in unanimity is within what another seed would change
_PEAK = 0.75  # on a random graph the unanimity mostly stays under this
_OVERSHOOT = 3  # counts are tried up to this many times the factors, which miss small classes
_PATIENCE = 2  # and this far beyond the best


def choose_count(
    similarities: Similarities, rng: np.random.Generator, runner: Runner
) -> tuple[int, tuple[Array, ...]]:
    """The largest count that ties for the highest unanimity, and the labels of finer levels."""
    unanimities: dict[int, float] = {}
    labels = {}
    counts = range(2, similarities.most + 1)
    for count in runner.track(counts, len(counts), "counting"):
        result = vote(similarities, count, rng, _RESTARTS)
        unanimity = result.unanimity
        if unanimities and unanimity > max(unanimities.values()):  # a lead may be luck: vote again
            unanimity = (unanimity + vote(similarities, count, rng, _RESTARTS).unanimity) / 2
        unanimities[count], labels[count] = unanimity, result.labels
        highest = max(unanimities.values())
        best = max(r for r, value in unanimities.items() if value >= highest - _TIE)
        if count >= max(_OVERSHOOT * similarities.factors, best + _PATIENCE):
            break
    return best, tuple(labels[r] for r in finer_peaks(unanimities, best))


def finer_peaks(unanimities: dict[int, float], best: int) -> list[int]:
    """Counts past `best` that beat the count before them, every later one, and chance."""
    last = max(unanimities)
    return [
        r
        for r in range(best + 1, last)
        if unanimities[r] > max(_PEAK, *(unanimities[k] for k in (r - 1, *range(r + 1, last + 1))))
    ]
