"""Redraw the result figures of Teng and Li (arXiv:2501.17757), and test the paper's claims.

Writes five paper_*.png files to the current folder, and prints a table of the claims. The paper
gives neither its graph's degrees nor its noise level; the constants below are ours.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy import stats
from scipy.linalg import expm
from scipy.optimize import linear_sum_assignment
from tqdm import tqdm

import nx_eep

EXTERNAL_DEGREE, INTERNAL_DEGREE, NOISE = 2, 20, 0.1
METHODS = {"kmeans": "K-means", "psnmf": "PSNMF", "ep4orth": "EP4Orth+", "auto": "nx_eep default"}
KMEANS, PSNMF, EP4ORTH, DEFAULT = range(4)
COST, GROUP, MATCHED, RIGHT, WRONG = 0, 1, 2, slice(3, 6), slice(6, 9)
DEFAULT_REPETITIONS = 20  # the default is no claim of the paper's, and slow where it finds nothing
TIE = 0.02  # costs tie if they differ by under 1% of their range, 0 to 2
COLOURS = ["#0072B2", "#009E73", "#D55E00", "black"]


class Experiment(NamedTuple):
    samples: dict  # for each filter
    repetitions: int
    bound_samples: list
    bound_repetitions: int


FULL = Experiment(
    {"strong": [50, 100, 200, 300, 500, 1000], "weak": [100, 300, 1000, 3000, 10_000]},
    200,
    [100, 300, 1000, 3000, 10_000, 30_000, 100_000],
    10,
)
QUICK = Experiment({"strong": [300, 1000], "weak": [300, 5000]}, 2, [300, 1000], 2)


def draw_graph(rng):
    G = nx_eep.hierarchical_eep_graph(
        378, [3], EXTERNAL_DEGREE, internal_degree=INTERNAL_DEGREE, seed=rng
    )
    return G, nx_eep.structural_eigenvectors(G, "block")[1]


def observe(G, m, graph_filter, rng):
    options = {"graph_filter": graph_filter, "noise": NOISE, "seed": rng, "n_jobs": 1}
    return np.column_stack(list(nx_eep.low_pass_signals(G, m, **options).values()))


def extract(table, method, seed):
    with warnings.catch_warnings(action="ignore", category=nx_eep.EEPWarning):
        return nx_eep.blind_eep_extraction(
            table, 3, method=method, center=False, seed=seed, n_jobs=1
        )


def score(G, structural, found):
    truth = nx.get_node_attributes(G, "block")
    table = stats.contingency.crosstab(list(truth.values()), list(found.values())).count
    table = table[:, linear_sum_assignment(-table)[1]]
    return [
        nx_eep.projection_cost(found, structural),
        nx_eep.group_accuracy(truth, found),
        nx_eep.matched_accuracy(truth, found),
        *table.diagonal(),
        *(table.sum(axis=0) - table.diagonal()),
    ]


def repetition(samples, seed):
    """{filter: scores by sample size and method}, on a fresh graph."""
    rng = np.random.default_rng(seed)
    G, structural = draw_graph(rng)
    results = {}
    for graph_filter, sizes in samples.items():
        tables = (observe(G, m, graph_filter, rng) for m in sizes)
        results[graph_filter] = [
            [
                score(G, structural, extract(table, method, seed))
                if method != "auto" or seed < DEFAULT_REPETITIONS
                else [np.nan] * WRONG.stop
                for method in METHODS
            ]
            for table in tables
        ]
    return results


def bound_repetition(sizes, seed):
    """By sample size: the error, that of the eigenvectors, and the bound (NaN where it is void)."""
    rng = np.random.default_rng(seed)
    G, structural = draw_graph(rng)
    L = nx.laplacian_matrix(G).toarray()
    true = expm(-20 / L.diagonal().max() * L) + NOISE**2 * np.eye(len(G))
    basis = np.array(list(structural.values()))
    weakest = np.linalg.eigvalsh(basis.T @ true @ basis)[0]
    rows = []
    for m in sizes:
        table = observe(G, m, "strong", rng)
        sample = table.T @ table / m
        values, vectors = np.linalg.eigh(sample)
        error = np.linalg.norm(sample - true, 2)
        gap = weakest - values[-4] - error
        bound = nx_eep.extraction_error_bound(3, gap, covariance_error=error) if gap > 0 else np.nan
        cost = nx_eep.projection_cost(extract(table, "kmeans", rng), structural)
        blur = nx_eep.projection_cost(nx.get_node_attributes(G, "block"), vectors[:, -3:])
        rows.append([np.sqrt(cost), np.sqrt(blur), bound])
    return rows


def interval(values):
    """The mean over repetitions, and the half-width of its 95% interval."""
    count = np.sum(~np.isnan(values), axis=0)
    error = np.nanstd(values, axis=0, ddof=1) / np.sqrt(count)
    return np.nanmean(values, axis=0), stats.t.ppf(0.975, count - 1) * error


def plot_curves(graph_filter, sizes, scores):
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
    titles = ["cost $F_c$", r"group accuracy $\gamma$", "matched accuracy"]
    mean, half = interval(scores)
    for measure, (ax, title) in enumerate(zip(axes, titles, strict=True)):
        for i, name in enumerate(METHODS.values()):
            style = {"color": COLOURS[i], "marker": "os^."[i], "fillstyle": "none", "lw": 1.2}
            ax.errorbar(sizes, mean[:, i, measure], half[:, i, measure], label=name, **style)
        ax.set(xscale="log", xlabel="samples", ylabel=title)
    axes[0].legend(frameon=False)
    runs = f"{len(scores)} repetitions ({min(len(scores), DEFAULT_REPETITIONS)} of the default)"
    figure.suptitle(f"{graph_filter.capitalize()} filter: {runs}, 95% intervals")
    figure.savefig(f"paper_{graph_filter}.png", dpi=100)


def plot_bars(graph_filter, sizes, scores):
    figure, axes = plt.subplots(1, 4, figsize=(11, 3), sharey=True, layout="constrained")
    means = np.nanmean(scores[:, sizes.index(300)], axis=0)
    for ax, name, mean in zip(axes, METHODS.values(), means, strict=True):
        right = ax.bar(["1", "2", "3"], mean[RIGHT], color="#56B4E9")
        wrong = ax.bar(["1", "2", "3"], mean[WRONG], bottom=mean[RIGHT], color="#E69F00")
        ax.bar_label(right, fmt="%.1f", label_type="center")
        ax.bar_label(wrong, [f"{count:.1f}" for count in mean[WRONG]])
        ax.set(title=name, xlabel="recovered class")
    axes[0].set(ylabel="nodes", ylim=(0, 1.15 * (means[:, RIGHT] + means[:, WRONG]).max()))
    figure.legend([wrong, right], ["wrong", "right"], loc="outside right center", frameon=False)
    figure.suptitle(f"{graph_filter.capitalize()} filter, 300 samples")
    figure.savefig(f"paper_{graph_filter}_bars.png", dpi=100)


def plot_bound(sizes, rows):
    figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
    error, blur, bound = np.mean(rows, axis=0).T
    ax.plot(sizes, bound, "k^-", label=r"bound $2\sqrt{2r}\,\|S-\Sigma\|_2/\delta$")
    ax.plot(sizes, blur, "s-", color=COLOURS[1], label="error of the top eigenvectors")
    ax.plot(sizes, error, "o-", color=COLOURS[0], label=r"measured $\sqrt{F_c}$, K-means")
    ax.axhline(np.sqrt(2), color="0.5", linestyle=":", label="largest possible error")
    ax.set(xscale="log", xlabel="samples", title=r"Strong filter; the bound needs $\delta > 0$")
    ax.legend(frameon=False)
    figure.savefig("paper_bound.png", dpi=100)


def print_claims(samples, scores):
    """Each claim as a paired difference in cost or gamma, averaged over the sample sizes."""

    def show(claim, difference, values, tie=False):
        mean, half = interval(values)
        holds = abs(mean) + half < TIE if tie else mean > half
        fails = abs(mean) - half > TIE if tie else mean < -half
        verdict = "holds" if holds else "does not hold" if fails else "not shown"
        print(f"| {claim} | {difference} | {mean:+.3f} ± {half:.3f} | {verdict} |")

    print("| claim | difference | mean, 95% interval | verdict |\n| --- | --- | --- | --- |")
    names = list(METHODS.values())
    for name, sizes in samples.items():
        for i in KMEANS, PSNMF, EP4ORTH:
            fall = scores[name][:, 0, i, COST] - scores[name][:, -1, i, COST]
            show(f"{name}: cost falls, {names[i]}", f"cost at {sizes[0]} less at {sizes[-1]}", fall)
    for name, worse, better, tie in [
        ("strong", PSNMF, KMEANS, True),
        ("strong", EP4ORTH, KMEANS, False),
        ("strong", EP4ORTH, PSNMF, False),
        ("weak", PSNMF, KMEANS, True),
        ("weak", EP4ORTH, KMEANS, True),
        ("weak", EP4ORTH, PSNMF, True),
    ]:
        cost = scores[name][..., COST].mean(axis=1)
        claim = f"{name}: {names[better]} {'ties' if tie else 'leads'} {names[worse]}"
        show(
            claim,
            f"cost of {names[worse]} less {names[better]}",
            cost[:, worse] - cost[:, better],
            tie,
        )
    for name in samples:
        gamma = scores[name][..., GROUP].mean(axis=1)
        for other in KMEANS, EP4ORTH:
            claim = f"{name}: PSNMF has a higher gamma than {names[other]}"
            show(claim, f"gamma of PSNMF less {names[other]}", gamma[:, PSNMF] - gamma[:, other])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two repetitions, at two sizes")
    samples, repetitions, bound_samples, bound_repetitions = (
        QUICK if parser.parse_args().quick else FULL
    )
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        results = pool.map(partial(repetition, samples), range(repetitions))
        runs = list(tqdm(results, "figures", repetitions))
    rows = [bound_repetition(bound_samples, s) for s in tqdm(range(bound_repetitions), "bound")]
    scores = {name: np.array([run[name] for run in runs]) for name in samples}
    for name, sizes in samples.items():
        plot_curves(name, sizes, scores[name])
        plot_bars(name, sizes, scores[name])
    plot_bound(bound_samples, rows)
    print_claims(samples, scores)


if __name__ == "__main__":
    main()
