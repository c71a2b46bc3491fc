"""Real tables with published classes.

Each folder under --tables has `signals.csv` (or `.csv.gz`), with row labels first and one column
per node, and `classes.csv`, with the columns `node` and `class`.
"""

import numpy as np
import pandas as pd
from common import accuracy, algorithm_two, header, row
from scipy.cluster.hierarchy import fcluster, ward
from scipy.spatial.distance import squareform
from sklearn.metrics import adjusted_rand_score

import nx_eep


def prepared_ward(table, r):
    """The peer: differences if the series wander, then Ward's linkage on 1 - |Spearman's rho|."""
    frame = pd.DataFrame(np.asarray(table))
    if frame.corrwith(frame.shift()).median() > 0.9:
        frame = frame.diff()[1:]
    ranks = frame.rank()
    correlation = ranks.corr() if ranks.isna().any(axis=None) else np.corrcoef(ranks.T)
    distances = squareform(1 - np.abs(np.nan_to_num(correlation)), checks=False)
    return fcluster(ward(np.sqrt(distances.clip(0))), r, "maxclust")


def run(options):
    columns = "paper", "peer", "default", "r found", "default at that r", "confidence", "kept"
    header("Real tables: adjusted Rand index", "table", "n", "m", "r", *columns)
    scores = []
    for folder in sorted(options.tables.iterdir()) if options.tables else []:
        table = pd.read_csv(next(folder.glob("signals.csv*")), index_col=0)
        table = table.loc[:, table.nunique() > 1]
        table = table.iloc[:, np.random.default_rng(options.seed).permutation(table.shape[1])]
        classes = pd.read_csv(folder / "classes.csv", dtype=str, keep_default_na=False)
        classes = classes.set_index("node")["class"].replace("Independent", "Democrat")  # by caucus
        truth = pd.factorize(classes[table.columns])[0]
        scores.append(measure(table, truth))
        row(folder.name, *table.shape[::-1], truth.max() + 1, *scores[-1])
    if scores:
        means = np.mean(scores, axis=0)
        row("mean", "", "", "", *means[:3], "", *means[4:])


def measure(table, truth):
    def fit(rows, count):
        return nx_eep.BlindEEP(count, random_state=0).fit(rows)

    r, middle, free = truth.max() + 1, len(table) // 2, fit(table, None)
    paper = algorithm_two(table.fillna(table.mean()).to_numpy(), r)
    found = paper, prepared_ward(table, r), fit(table, r).labels_, free.labels_
    *told, untold = (adjusted_rand_score(truth, labels) for labels in found)
    first, second = fit(table[:middle], r), fit(table[middle:], r)
    both = (first.labels_ >= 0) & (second.labels_ >= 0)
    kept = accuracy(first.labels_[both], second.labels_[both])
    return *told, free.n_clusters_, untold, np.mean([*first.confidence_.values()]), kept
