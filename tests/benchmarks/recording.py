"""Planted graphs with signals as people record them, and the level of the test of fit."""

from functools import partial

import numpy as np
import recorded
from common import accuracy, algorithm_two, header, planted, row
from real import prepared_ward

import nx_eep

GRAPHS = [
    planted([50] * 3, 2, 12),
    planted([40] * 4, 1, 6),
    planted([30, 120], [[0, 8], [2, 0]], [14, 3]),
    planted([50] * 3, 12, 1),
]
ROWS = 2000
KINDS = {
    "clean": partial(recorded.clean_table, rows=ROWS),
    **{
        f.__name__.replace("_", " "): partial(recorded.record, f, rows=ROWS)
        for f in recorded.RECORDINGS
    },
    "consensus": partial(recorded.trajectory, rows=5 * ROWS),
}


def run(options):
    header("Recorded signals", "recording", "paper", "peer", "as is", "default", "confidence")
    scores = []
    for name, kind in KINDS.items():
        scores.append(np.mean([measure(*observe(kind, options.seed, k)) for k in range(8)], axis=0))
        row(name, *scores[-1])
    row("mean", *np.mean(scores, axis=0))

    header("Test of fit: share rejected at 5%", "recording", "true partition", "a tenth wrong")
    for name in "clean", "smoothing", "seasons and drift", "bursts", "consensus":
        rates = [
            np.mean([rejects(KINDS[name], options.seed, k, wrong) for k in range(trials)])
            for wrong, trials in ((0, 60), (0.1, 8))
        ]
        row(name, *rates)


def observe(kind, seed, trial):
    """The trials take the graphs in turn."""
    G = GRAPHS[trial % len(GRAPHS)](1000 * seed + trial)
    return kind(G, seed=1000 * seed + trial), np.array([k for _, k in G.nodes(data="block")])


def measure(table, truth):
    r = truth.max() + 1
    as_is, model = (
        nx_eep.BlindEEP(r, preprocess=p, random_state=0).fit(table) for p in (False, True)
    )
    found = (
        algorithm_two(np.nan_to_num(table), r),
        prepared_ward(table, r),
        as_is.labels_,
        model.labels_,
    )
    return *(accuracy(truth, labels) for labels in found), np.mean([*model.confidence_.values()])


def rejects(kind, seed, trial, wrong):
    table, labels = observe(kind, seed, trial)
    moved = np.random.default_rng(trial).permutation(len(labels)) < wrong * len(labels)
    partition = dict(enumerate((labels + moved) % (labels.max() + 1)))
    return nx_eep.eep_goodness_of_fit(table, partition, seed=0).pvalue < 0.05
