"""The process is left as it was, and results do not depend on the threads."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from reference import as_table, class_table
from threadpoolctl import threadpool_info, threadpool_limits

import nx_eep
from nx_eep._inputs.options import read_runner
from nx_eep._inputs.signals import read_signals
from nx_eep._runner import Runner, interruptibly, serial_blas
from nx_eep.partitions import approximate


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_callers_limit_is_never_raised():
    seen = set()
    with threadpool_limits(1):
        assert read_runner(None).threads == 1
        nx_eep.low_pass_signals(
            nx.path_graph(5), 3, graph_filter=lambda x: seen.update(blas_threads()) or x, n_jobs=4
        )
    assert seen == {1}


def test_overlapping_limits_are_lifted_by_the_last_to_leave():
    first, second = serial_blas(), serial_blas()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__()
        assert blas_threads() == {1}
        second.__exit__()
        assert blas_threads() == {2}


def test_overlapping_calls_leave_the_warning_filters():
    table = class_table(30, 60, 3)[0]
    nx_eep.blind_eep_extraction(table, 3)  # imports add filters of their own
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda seed: nx_eep.blind_eep_extraction(table, 3, seed=seed), range(100)))
    assert warnings.filters == before


def test_results_do_not_depend_on_n_jobs(monkeypatch):
    monkeypatch.setattr("nx_eep._search.budget._THREADED_NODES", 0)
    G = nx_eep.planted_eep_graph([270] * 3, 1, internal_degree=6, seed=0)
    tables = [
        as_table(nx_eep.low_pass_signals(G, 700, noise=0.01, seed=0, n_jobs=n)) for n in (1, 3)
    ]
    assert np.array_equal(*tables)
    one, three = (nx_eep.BlindEEP(3, random_state=0, n_jobs=n).fit(tables[0]) for n in (1, 3))
    assert (one.confidence_, one.evidence_) == (three.confidence_, three.evidence_)
    monkeypatch.setattr(approximate, "_WHOLE_SPECTRUM", 0)
    search = nx_eep.approximate_external_equitable_partition
    assert search(nx.grid_2d_graph(15, 15), 3, seed=0, n_jobs=1) == search(
        nx.grid_2d_graph(15, 15), 3, seed=0, n_jobs=3
    )


def test_after_ctrl_c_other_threads_stop_at_their_next_block():
    table, visited, released = read_signals(np.zeros((80, 2))), [], threading.Event()

    def visit(block, number):
        visited.append(number)
        if number == 0:
            raise KeyboardInterrupt
        released.wait()
        return 0

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        table.in_blocks(1, Runner()).fold(visit, Runner(2), "")
    released.set()
    for thread in set(threading.enumerate()) - before:
        thread.join()
    assert len(visited) <= 3


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_progress_is_a_bar_if_tqdm_is_there(has_tqdm, capsys, monkeypatch):
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    table = class_table(30, 60, 3)[0]
    nx_eep.blind_eep_extraction(table, 3)
    assert capsys.readouterr() == ("", "")
    nx_eep.blind_eep_extraction(table, 3, progress=True)
    out, err = capsys.readouterr()
    assert (out, "%|" in err, "nx_eep: survey, 1/1" in err) == ("", has_tqdm, not has_tqdm)


@pytest.mark.parametrize("progress", [True, False])
def test_a_silent_stage_is_repeated_until_the_work_ends(progress, monkeypatch):
    lines, reminded = [], threading.Event()
    monkeypatch.setattr("nx_eep._runner._LONGEST_SILENCE", 0.01)
    monkeypatch.setattr(
        "nx_eep._runner._write", lambda line: lines.append(line) or len(lines) < 2 or reminded.set()
    )
    runner, before = Runner(progress=progress), set(threading.enumerate())
    with runner.working():
        runner.report("solving")
        reminded.wait(30 if progress else 0.1)
    for thread in set(threading.enumerate()) - before:
        thread.join()
    assert ("solving (still at work)" in lines, bool(lines)) == (progress, progress)


def test_a_long_call_leaves_the_main_thread_free_and_passes_on_its_error():
    assert interruptibly(lambda _: threading.current_thread(), None) is not threading.main_thread()
    with pytest.raises(np.linalg.LinAlgError):
        interruptibly(np.linalg.inv, np.zeros((2, 2)))


def test_the_last_of_two_threads_restores_blas_although_the_first_set_the_limit():
    def threads():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second, threadpool_limits(2):
        before = threads()
        for pool in first, second:
            pool.submit(serial_blas().__enter__).result()
        assert set(threads()) == {1}
        for pool in first, second:
            pool.submit(serial_blas().__exit__).result()
        assert threads() == before
