"""The paths that only large tables take, forced on small ones and compared with the usual path."""

from functools import partial

import dask
import dask.array as da
import networkx as nx
import numpy as np
import pytest
from directed import CYCLE, INWARD, LAYERS, consensus, directed_graph, laplacian, step_matrix
from recorded import clean_table, record, totals
from reference import ask, blocks, class_table, with_gaps

import nx_eep
from nx_eep._inputs.signals import read_signals
from nx_eep._runner import Runner
from nx_eep._search import budget, links, spectra
from nx_eep.blind.edges import paths
from nx_eep.blind.eep import exact
from nx_eep.blind.groups.clustering import plain_groups, voted_groups
from nx_eep.blind.groups.spectral import streamed_groups
from nx_eep.blind.table.moments import eigenpairs, sums, tiles

G = nx_eep.planted_eep_graph([25] * 3, 1, internal_degree=7, seed=0)
BLOCK_MODEL = nx.stochastic_block_model([30] * 3, 0.2 * np.eye(3) + 0.015, seed=0)


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def fit(table, count=3, **options):
    return nx_eep.BlindEEP(count, random_state=0, **options).fit(table)


@pytest.mark.parametrize("step", [None, partial(np.multiply, 2)], ids=["plain", "mapped"])
def test_a_lazy_table_has_the_same_blocks_and_halves(step):
    values, runner = class_table(4, 101, 2)[0], Runner()
    table = read_signals(da.from_array(values, ((30, 0, 64, 7), -1)))
    if step:
        table, values = table.mapped(step, table.nodes), step(values)
    assert table.count_rows(runner) == 101
    first, second = (np.vstack(list(half.blocks(20, runner))) for half in table.halves(runner))
    assert np.array_equal(first, values[:50])
    assert np.array_equal(second, values[50:])


@pytest.mark.usefixtures("short_search")
def test_groups_are_replicated_on_a_lazy_table_as_on_a_local_one():
    table = clean_table(BLOCK_MODEL, 600, seed=0)
    local, lazy = fit(table), fit(da.from_array(table, (170, -1)))
    assert (lazy.verdict_, lazy.partition_) == ("approximate", local.partition_)
    assert lazy.confidence_ == pytest.approx(local.confidence_)


@pytest.mark.parametrize("store", [np.asarray, lambda table: da.from_array(table, (700, -1))])
@pytest.mark.usefixtures("short_search")
def test_groups_are_found_in_a_table_that_is_prepared_in_every_pass(store, monkeypatch):
    monkeypatch.setattr(budget, "_COPY_ENTRIES", 0)
    monkeypatch.setattr(budget, "can_hold", lambda n, m: False)
    monkeypatch.setattr(budget, "_HELD_ENTRIES", 0)
    model = fit(store(record(totals, BLOCK_MODEL, 1500, seed=0)))
    assert model.verdict_ == "approximate"
    assert nx_eep.matched_accuracy(blocks(BLOCK_MODEL), model.partition_) > 0.95
    assert np.mean([*model.confidence_.values()]) > 0.85


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("batch", [20, 300])
def test_a_sketch_keeps_clear_classes(gaps, batch, monkeypatch):
    monkeypatch.setattr(sums, "_MOST_SQUARE", 100)
    monkeypatch.setattr(budget, "_HELD_ENTRIES", 0)
    table, truth = class_table(150, 300, 3)
    model = nx_eep.BlindEEP(3, random_state=0)
    for rows in np.split(with_gaps(table + 5, gaps), 300 // batch):
        model.partial_fit(rows)
    assert model.partition_ == truth
    assert model.eigenvalues_[:3] == pytest.approx(fit(table).eigenvalues_[:3], rel=0.1)


def test_batches_get_the_quick_search(monkeypatch):
    monkeypatch.setattr(exact, "SpectralBackground", lambda _: pytest.fail("decomposed"))
    monkeypatch.setattr(budget, "_HELD_ENTRIES", 0)
    sparse = nx_eep.planted_eep_graph([140] * 3, 1, internal_degree=6, seed=0)
    signals = nx_eep.low_pass_signals(sparse, 400, noise=0.002, seed=0)
    model = nx_eep.BlindEEP(3, random_state=0).partial_fit(signals)
    assert (model.verdict_, model.partition_) == ("eep", blocks(sparse))


def test_a_narrowed_search_keeps_a_blurred_eep(monkeypatch):
    blurred = nx_eep.planted_eep_graph([80] * 3, 2, internal_degree=20, seed=0)
    signals = nx_eep.low_pass_signals(blurred, 3000, graph_filter="weak", noise=0.1, seed=0)
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 0)
    model = fit(signals)
    accuracy = nx_eep.matched_accuracy(blocks(blurred), model.partition_)
    assert "An exact EEP seems to exist" in model.summary()
    assert 0.85 < accuracy < 0.99


def test_streamed_classes_ignore_a_common_mode(monkeypatch):
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 0)
    table, truth = class_table(300, 100, 3, noise=2)
    table += 5 * np.random.default_rng(1).normal(size=(100, 1))
    found = ask(streamed_groups, table, 3)
    assert nx_eep.matched_accuracy(truth, dict(enumerate(found.labels))) > 0.97


def test_an_iteration_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(budget, "_SMALL_NODES", 0)
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 0)
    monkeypatch.setattr(eigenpairs, "_MOST_PASSES", 2)
    with pytest.warns(nx_eep.EEPWarning) as caught:
        fit(np.random.default_rng(0).normal(size=(200, 100)), method="kmeans")
    assert any("eigenvectors did not converge" in str(each.message) for each in caught)


@pytest.mark.parametrize("external", [CYCLE, LAYERS, INWARD], ids=["cycle", "layers", "inward"])
def test_the_rim_of_the_links_spectrum_is_enough_to_start_from(external, monkeypatch):
    monkeypatch.setattr(budget, "_WHOLE_SPECTRUM_NODES", 0)
    H = directed_graph(external, 200, 2 if external is LAYERS else 8)
    A = nx.to_numpy_array(H)
    rim, whole = spectra.rim_eigenvalues(A), np.linalg.eigvals(A)
    assert np.abs(rim).max() == pytest.approx(np.abs(whole).max(), rel=0.02)
    energy = links.LinkEnergy(A)
    found = links.search_links(energy, spectra.LinkSpectra(A), 3, np.random.default_rng(0))
    assert energy.links.dtype == np.float32
    assert nx_eep.matched_accuracy(blocks(H), dict(enumerate(found.labels))) > 0.98


def test_exact_links_keep_the_inside_of_their_spectrum(monkeypatch):
    monkeypatch.setattr(budget, "_WHOLE_SPECTRUM_NODES", 0)
    H = directed_graph(CYCLE, 200)
    A = nx.to_numpy_array(H)
    rng = np.random.default_rng(0)
    found = links.search_links(links.LinkEnergy(A), spectra.LinkSpectra(A), 3, rng)
    assert nx_eep.matched_accuracy(blocks(H), dict(enumerate(found.labels))) > 0.98


def test_longer_paths_are_fitted_on_some_rows_and_removed_from_all(monkeypatch):
    monkeypatch.setattr(paths, "_FITTED_NODES", 10)
    H = directed_graph(CYCLE, 10)
    found = nx_eep.estimate_graph(consensus(H, 30_000))
    assert (found.graph["resolved"], set(found.edges)) == (True, set(H.edges))


@pytest.mark.parametrize("external", [CYCLE, LAYERS], ids=["complex", "defective"])
def test_the_logarithm_of_a_step_is_the_laplacian(external):
    H = directed_graph(external, 10, internal=0)
    step = step_matrix(H, 1.0)
    found = paths._logarithm(step, np.abs(np.linalg.eigvals(step)), Runner())
    pairs = ~np.eye(30, dtype=bool)
    assert found[pairs] == pytest.approx(-laplacian(H)[pairs], abs=1e-4)


@pytest.mark.parametrize("threads", [1, 2])
def test_an_inverse_as_a_triangular_root(threads, monkeypatch):
    monkeypatch.setattr(budget, "_THREADED_NODES", 0)
    rows = np.random.default_rng(0).normal(size=(400, 300))
    matrix, inverse = rows.T @ rows, np.linalg.inv(rows.T @ rows)
    assert tiles.product(rows[:3], matrix, Runner(threads)) == pytest.approx(rows[:3] @ matrix)
    root = tiles.InverseRoot.of(matrix, Runner(threads))
    assert root.diagonal == pytest.approx(inverse.diagonal())
    assert root.times(rows[:3]) == pytest.approx(rows[:3] @ inverse)


@pytest.mark.parametrize("reversed_share", [0, 0.2])
def test_groups_of_a_sample_extend_to_all_nodes(reversed_share, monkeypatch):
    monkeypatch.setattr(budget, "CLUSTERED_NODES", 50)
    rng = np.random.default_rng(0)
    table, truth = class_table(160, 500, 4, noise=1)
    signs = np.where(rng.random(160) < reversed_share, -1, 1)
    for model in plain_groups, voted_groups:
        found = ask(model, table * signs)
        assert nx_eep.matched_accuracy(truth, dict(enumerate(found.labels))) == 1
        assert np.array_equal(found.signs, signs)
        assert np.array_equal(found.memberships.argmax(axis=1), found.labels)


@pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")
@pytest.mark.parametrize("kind", ["sharp", "blurred", "groups", "nothing"])
def test_the_thorough_search_follows_the_quick_one_unless_that_was_sure(kind, monkeypatch):
    rng, decomposed = np.random.default_rng(0), []
    thorough = exact.SpectralBackground
    monkeypatch.setattr(exact, "SpectralBackground", lambda c: decomposed.append(1) or thorough(c))
    monkeypatch.setattr(exact, "further_search", lambda best, *_: best)
    loadings = rng.uniform(0.5, 2, 240)
    table = {
        "sharp": class_table(240, 400, 3, noise=1)[0],
        "blurred": class_table(240, 400, 3, noise=5)[0],
        "groups": class_table(240, 400, 3, noise=0)[0] * loadings + rng.normal(size=(400, 240)),
        "nothing": rng.normal(size=(400, 240)),
    }[kind]
    fit(table, method="exact")
    assert bool(decomposed) == (kind in ("blurred", "nothing"))
