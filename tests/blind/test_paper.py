import numpy as np
import pytest
from reference import all_partitions, as_table, blocks, class_table, clear_case, with_gaps
from sklearn.cluster import KMeans

import nx_eep
from nx_eep._search import budget
from nx_eep.blind import paper
from nx_eep.blind.paper import SOLVERS
from nx_eep.blind.table.moments.eigenpairs import block_krylov


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize(
    ("sizes", "external"),
    [
        ([60] * 2, 1),
        ([60] * 3, 1),
        ([40] * 6, 1),
        ([40, 80, 80], [[0, 2, 2], [1, 0, 1], [1, 1, 0]]),
    ],
)
def test_recovers_a_planted_eep_in_any_node_order(method, sizes, external):
    for seed in range(3):
        G = nx_eep.planted_eep_graph(sizes, external, internal_degree=28, seed=seed)
        signals = nx_eep.low_pass_signals(G, 300, noise=0.001, seed=seed)
        shuffled = {v: signals[v] for v in np.random.default_rng(seed).permutation(len(G)).tolist()}
        found = nx_eep.blind_eep_extraction(shuffled, len(sizes), method=method, seed=0)
        assert nx_eep.matched_accuracy(blocks(G), found) == 1


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize("r", [2, 3, 4])
def test_reaches_the_brute_force_optimum(method, r):
    rng = np.random.default_rng(r)
    labellings = [list(p.values()) for p in all_partitions(range(8)) if max(p.values()) == r - 1]
    indicators = np.eye(r)[labellings]
    indicators /= np.sqrt(indicators.sum(axis=1, keepdims=True))
    for _ in range(15):
        planted = indicators[rng.integers(len(indicators))]
        points = planted @ np.linalg.qr(rng.standard_normal((r, r)))[0]
        points += 0.03 * rng.standard_normal(points.shape)
        best = np.sum(points**2) - np.sum((points.T @ indicators) ** 2, axis=(1, 2)).max()
        labels, converged = SOLVERS[method](points, r, rng)
        assert converged
        assert nx_eep.projection_cost(dict(enumerate(labels)), points) == pytest.approx(best)


@pytest.mark.parametrize("method", SOLVERS)
def test_always_gives_every_class_a_node(method):
    rng = np.random.default_rng(0)
    points = np.linalg.qr(rng.standard_normal((12, 9)))[0]
    assert set(SOLVERS[method](points, 9, rng)[0]) == set(range(9))


@pytest.mark.parametrize(
    ("method", "limit"), [("ep4orth", "_PENALTY_ROUNDS"), ("psnmf", "_PSNMF_ITERATIONS")]
)
def test_warns_when_unconverged(method, limit, monkeypatch):
    monkeypatch.setattr(paper, limit, 1)
    with pytest.warns(nx_eep.EEPWarning, match="did not converge"):
        nx_eep.blind_eep_extraction(clear_case()[1], 3, method=method, seed=0)


@pytest.mark.parametrize("method", SOLVERS)
def test_gaps_need_no_filling(method):
    table, truth = class_table(90, 200, 3)
    assert (
        nx_eep.blind_eep_extraction(with_gaps(table + 50, 0.3), 3, method=method, seed=0) == truth
    )


@pytest.mark.parametrize("n", [100, 900], ids=["dense", "iterative"])
def test_uncentred_kmeans_is_algorithm_two(n):
    table = class_table(n, 150, 3, noise=2)[0] + 3 * (np.arange(n) < n / 2)
    values, vectors = np.linalg.eigh(table.T @ table / 150)
    embedding = vectors[:, -3:]
    model = nx_eep.BlindEEP(3, method="kmeans", center=False, random_state=0).fit(table)
    assert np.allclose(model.eigenvalues_[:3], values[:-4:-1], rtol=1e-3)
    peer = KMeans(3, n_init=10, random_state=0).fit(embedding)
    assert nx_eep.projection_cost(model.partition_, embedding) <= 1.01 * peer.inertia_


def test_block_iteration_finds_repeated_eigenvalues():
    values = np.r_[5, 5, 5, 4, np.linspace(3, 0, 400)]
    found = block_krylov(lambda rows: rows * values, 404, 4, np.random.default_rng(0), 60)
    assert found.converged
    assert np.allclose(found.values, values[3::-1], rtol=1e-3)
    assert np.linalg.norm(found.vectors[4:]) < 0.01


def test_psnmf_in_row_blocks_is_the_same(monkeypatch):
    table = as_table(nx_eep.low_pass_signals(clear_case()[0], 60, noise=0.05, seed=0))
    whole = nx_eep.blind_eep_extraction(table, 3, method="psnmf", seed=0)
    monkeypatch.setattr(budget, "CACHED_ENTRIES", 125)
    assert nx_eep.blind_eep_extraction(table, 3, method="psnmf", seed=0) == whole


def test_psnmf_refuses_past_its_limit():
    with pytest.raises(ValueError, match=r"20,000.*kmeans"):
        nx_eep.blind_eep_extraction(np.empty((5, 20_001)), 2, method="psnmf")


def overlapping_classes(seed):
    """An orthonormal embedding of five unequal classes that touch."""
    rng, labels = np.random.default_rng(seed), np.repeat(range(5), [15, 25, 40, 50, 70])
    return np.linalg.qr(np.c_[np.ones(200), np.eye(5)[labels, 1:] + rng.normal(0, 0.2, (200, 4))])[
        0
    ]


@pytest.mark.parametrize("method", ["ep4orth", "psnmf"])
def test_the_iterations_close_most_of_the_way_from_the_start_to_the_optimum(method, monkeypatch):
    def cost():
        found = [(SOLVERS[method](x, 5, np.random.default_rng(0))[0], x) for x in points]
        return sum(nx_eep.projection_cost(dict(enumerate(labels)), x) for labels, x in found)

    points = [overlapping_classes(seed) for seed in range(6)]
    best, reached = (
        sum(KMeans(5, n_init=10, random_state=0).fit(x).inertia_ for x in points),
        cost(),
    )
    monkeypatch.setattr(paper, "_PENALTY_ROUNDS", 0)
    monkeypatch.setattr(paper, "_PSNMF_ITERATIONS", 0)
    assert reached - best < 0.3 * (cost() - best)
    assert reached < 1.03 * best


def test_the_penalty_makes_the_factor_orthonormal_and_non_negative():
    target = np.abs(overlapping_classes(0).T)
    factor, converged = paper._penalize(target / np.linalg.norm(target), paper._project(target))
    assert converged
    assert factor.min() >= 0
    assert np.allclose(factor @ factor.T, np.eye(5), atol=1e-6)


def test_ep4orth_does_not_depend_on_the_scale_of_the_embedding():
    points = overlapping_classes(0)
    small, large = (
        paper.solve_ep4orth(points * scale, 5, None)[0] for scale in (2.0**-10, 2.0**10)
    )
    assert np.array_equal(small, large)
