from contextlib import nullcontext

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from reference import as_table, blocks, class_table, with_gaps
from scipy import sparse

import nx_eep
from nx_eep._inputs.tables import LocalTable
from nx_eep._search import budget
from nx_eep.blind.eep import exact
from nx_eep.blind.table.moments.observations import TableSource


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, scheduler_kwargs={"dashboard": False}, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("method", ["auto", "kmeans"])
@pytest.mark.parametrize("n", [60, 4000])
def test_memory_maps_and_sparse_tables(method, n, tmp_path):
    table, truth = class_table(n, 150, 3)
    table[np.abs(table) < 1] = 0
    np.save(tmp_path / "table.npy", table.astype(np.float32))
    mapped = np.load(tmp_path / "table.npy", mmap_mode="r")
    for stored in mapped, sparse.csr_array(table), sparse.coo_matrix(table):
        assert nx_eep.blind_eep_extraction(stored, 3, method=method, seed=0) == truth


def test_a_float32_array_is_read_in_place(monkeypatch):
    table, fold = class_table(4000, 200, 3)[0].astype(np.float32), LocalTable.fold
    in_place = []

    def watched(self, task, *args, **options):
        def watch(block, number):
            in_place.append(block.dtype == np.float32 and np.shares_memory(block, table))
            return task(block, number)

        return fold(self, watch, *args, **options)

    monkeypatch.setattr(LocalTable, "fold", watched)
    for copying in "products", "single_precision", "copy":
        monkeypatch.setattr(TableSource, copying, property(lambda _: pytest.fail("copied")))
    nx_eep.blind_eep_extraction(table, 3, seed=0)
    assert set(in_place) == {True}


@pytest.mark.parametrize("copy_entries", [0, 10**7], ids=["streamed", "searched"])
def test_hard_data_on_many_nodes_forms_nothing_square(copy_entries, monkeypatch):
    monkeypatch.setattr(budget, "_COPY_ENTRIES", copy_entries)
    monkeypatch.setattr(budget, "_FACTORIZING_WORK", 0)
    monkeypatch.setattr(TableSource, "products", property(lambda _: pytest.fail("n x n")))
    table, truth = class_table(3300, 60, 3, noise=3)
    narrowed = pytest.warns(
        nx_eep.EEPWarning, match="link sparsely or outward.* may have been missed"
    )
    with nullcontext() if copy_entries else narrowed:
        model = nx_eep.BlindEEP(3, random_state=0).fit(table)
    accuracy = nx_eep.matched_accuracy(truth, model.partition_)
    assert 0.85 < accuracy < 0.99
    assert np.mean(list(model.confidence_.values())) == pytest.approx(accuracy, abs=0.03)


@pytest.mark.parametrize(("n", "noise", "most"), [(60, 0.5, 3), (3300, 0.5, 5), (3300, 4, 11)])
def test_dask_reads_each_chunk_a_few_times(n, noise, most):
    (table, truth), reads = class_table(n, 200, 3, noise), []
    lazy = da.from_array(table, chunks=(50, -1))
    lazy = lazy.map_blocks(lambda chunk: reads.append(1) or chunk, meta=table[:0])
    with dask.config.set(scheduler="synchronous"):
        found = nx_eep.blind_eep_extraction(lazy, 3, seed=0)
    assert nx_eep.matched_accuracy(truth, found) > 0.95
    assert 4 <= len(reads) <= 4 * most


def test_dask_arrays_on_a_cluster(client):
    table, truth = class_table(1600, 200, 3)
    lazy = da.from_array(with_gaps(table, 0.1), chunks=(100, 900))
    with dask.config.set(scheduler=client):
        model = nx_eep.BlindEEP(3, random_state=0).fit(lazy)
        assert model.partition_ == truth
        assert model.transform(lazy).shape == (200, 3)
        assert nx_eep.BlindEEP(3, random_state=0).partial_fit(lazy).partition_ == truth
        wrong = truth | {node: (node + 1) % 3 for node in range(20)}
        assert nx_eep.eep_goodness_of_fit(lazy, wrong, seed=0).pvalue < 0.01


def test_dask_frames_on_a_cluster(client):
    G, h = nx_eep.teng_li_graph(), nx_eep.heat_filter(0.1)
    table = as_table(nx_eep.low_pass_signals(G, 20_000, graph_filter=h, noise=0.05, seed=0))
    frame = pd.DataFrame(table, columns=[f"n{node}" for node in G])
    truth = dict(zip(frame, blocks(G).values(), strict=True))
    lazy = dd.from_pandas(frame, npartitions=5)
    lazy = dd.concat([lazy, lazy[lazy["n1"] > 99]])  # with empty partitions
    with dask.config.set(scheduler=client):
        assert nx_eep.blind_eep_extraction(lazy, 3, seed=0) == truth
        fit = nx_eep.eep_goodness_of_fit(lazy, truth)
        Q = nx_eep.estimate_quotient_graph(lazy, truth, graph_filter=h)
        with pytest.raises(ValueError, match="column 'n1' holds the text"):
            nx_eep.blind_eep_extraction(lazy.assign(n1="broken"), 3)
    assert fit == pytest.approx(nx_eep.eep_goodness_of_fit(frame, truth))
    assert [round(weight) for _, _, weight in Q.edges(data="weight")] == [3, 2, 2, 1]


@pytest.mark.parametrize(
    ("external", "internal", "h", "rows", "store"),
    [
        (1, 6, "strong", 400, lambda table: da.from_array(table, (90, -1))),
        (12, 1, nx_eep.heat_filter(0.1), 1500, np.asarray),
    ],
    ids=["sparse", "outward"],
)
def test_the_search_needs_no_eigendecomposition(external, internal, h, rows, store, monkeypatch):
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 0)
    monkeypatch.setattr(budget, "_SMALL_NODES", 0)
    monkeypatch.setattr(budget, "_WHOLE_SPECTRUM_NODES", 0)
    monkeypatch.setattr(exact, "SpectralBackground", lambda _: pytest.fail("decomposed"))
    G = nx_eep.planted_eep_graph([140] * 3, external, internal_degree=internal, seed=0)
    table = as_table(nx_eep.low_pass_signals(G, rows, graph_filter=h, noise=0.002, seed=0))
    with dask.config.set(scheduler="synchronous"):
        model = nx_eep.BlindEEP(random_state=0).fit(store(table))
    assert (model.verdict_, model.partition_) == ("eep", blocks(G))


def test_a_narrowed_search_that_finds_nothing_says_what_it_may_have_missed(monkeypatch):
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 0)
    table = np.random.default_rng(0).normal(size=(300, 240))
    table[:, 1:] += 0.2 * table[:, :-1]  # pure noise would get no search
    with pytest.warns(
        nx_eep.EEPWarning, match="no class structure.*inside the spectrum.* may have"
    ):
        assert set(nx_eep.blind_eep_extraction(table, seed=0).values()) == {0}


def test_the_budget_follows_the_machines_memory(monkeypatch):
    monkeypatch.setattr(budget, "usable_memory", lambda: 2**34)
    assert budget.can_factorize(10_000, 8000)
    assert not budget.can_factorize(40_000, 8000)
    monkeypatch.setattr(budget, "usable_memory", lambda: 2**30)
    assert not budget.can_factorize(10_000, 8000)


def test_gains_and_uncorrelated_nodes_are_found_by_products_alone(monkeypatch):
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 0)
    monkeypatch.setattr(budget, "_SMALL_NODES", 0)
    monkeypatch.setattr(TableSource, "products", property(lambda _: pytest.fail("n x n")))
    (table, truth), rng = class_table(300, 500, 3), np.random.default_rng(1)
    table = np.c_[table * rng.lognormal(0, 0.5, 300), rng.normal(size=500)]
    with pytest.warns(nx_eep.EEPWarning, match="no class: 300$"):
        model = nx_eep.BlindEEP(3, random_state=0).fit(table)
    assert truth.items() < model.partition_.items()
    assert model.verdict_ == "clear"


CHUNKINGS = {
    "one row": lambda table: da.from_array(table, (1, -1)),
    "tiles": lambda table: da.from_array(table, (17, 5)),
    "sparse": lambda table: da.from_array(table, (20, -1)).map_blocks(sparse.csr_matrix),
    "unknown rows": lambda table: (lazy := da.from_array(table, (20, 12)))[lazy[:, 0] < 99],
}


@pytest.mark.parametrize("chunking", CHUNKINGS)
def test_any_chunking_gives_the_local_result(chunking):
    table, truth = class_table(36, 40, 3)
    lazy, wrong = CHUNKINGS[chunking](table), truth | {0: 1, 1: 2}
    with dask.config.set(scheduler="synchronous"):
        assert nx_eep.blind_eep_extraction(lazy, 3, seed=0) == truth
        found = nx_eep.eep_goodness_of_fit(lazy, wrong, seed=0)
    assert found == pytest.approx(nx_eep.eep_goodness_of_fit(table, wrong, seed=0))
    assert found.pvalue < 0.01


def test_an_unknown_number_of_columns_is_named():
    lazy = da.from_array(class_table(6, 9, 2)[0])
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        nx_eep.blind_eep_extraction(lazy[:, lazy[0] < 99])
