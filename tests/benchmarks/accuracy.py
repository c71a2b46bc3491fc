"""The default method beside the paper's, on the paper's ideal signals and on specimens."""

import numpy as np
from common import OTHER, STANDARD, accuracy, algorithm_two, header, row
from real import prepared_ward
from sklearn import datasets
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

import nx_eep


def run(options):
    columns = "paper", "peer", "default", "confidence", "finds r", "30% gaps"
    header("Planted graphs", "graph", "filter", "noise", "m", *columns)
    scores = []
    for cases in STANDARD, OTHER:
        for index, case in enumerate(cases):
            seeds = ([options.seed, index, trial] for trial in range(options.trials))
            scores.append(np.mean([measure(*case.observe(seed)) for seed in seeds], axis=0))
            row(case.name, case.graph_filter, str(case.noise), case.samples, *scores[-1])
    row("mean", "", "", "", *np.mean(scores, axis=0))

    header("Specimens: adjusted Rand index", "nodes", "n", "m", "paper", "default", "uncentred")
    for name, table, truth in real_tables():
        r = truth.max() + 1
        models = [nx_eep.BlindEEP(r, center=center, random_state=0) for center in (True, False)]
        found = [algorithm_two(table, r), *(model.fit(table).labels_ for model in models)]
        scores = [adjusted_rand_score(truth, labels) for labels in found]
        row(name, *table.shape[::-1], *scores)


def measure(table, truth):
    r = truth.max() + 1
    model = nx_eep.BlindEEP(r, random_state=0).fit(table)
    gappy = np.where(np.random.default_rng(0).random(table.shape) < 0.3, np.nan, table)
    return (
        accuracy(truth, algorithm_two(table, r)),
        accuracy(truth, prepared_ward(table, r)),
        accuracy(truth, model.partition_),
        np.mean(list(model.confidence_.values())),
        nx_eep.BlindEEP(random_state=0).fit(table).n_clusters_ == r,
        accuracy(truth, nx_eep.blind_eep_extraction(gappy, r, seed=0)),
    )


def real_tables():
    """scikit-learn's bundled data sets, with the specimens as nodes."""
    images, digits = datasets.load_digits(return_X_y=True)
    yield "handwritten digits", images[:600].T, digits[:600]
    for name, load in ("wines", datasets.load_wine), ("tumours", datasets.load_breast_cancer):
        features, classes = load(return_X_y=True)
        yield name, scale(features).T, classes
