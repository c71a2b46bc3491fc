import networkx as nx
import numpy as np
import pytest
from reference import as_table, dense_laplacian
from scipy.linalg import expm

import nx_eep


def test_sample_covariance_approaches_the_model():
    G = nx_eep.teng_li_graph()
    h = nx_eep.heat_filter(0.2)
    Y = as_table(nx_eep.low_pass_signals(G, 200_000, graph_filter=h, noise=0.5, seed=0))
    expected = expm(-0.4 * dense_laplacian(G)) + 0.25 * np.eye(11)
    assert np.abs(Y.T @ Y / len(Y) - expected).max() < 0.01


def test_low_rank_and_given_excitations():
    G = nx.cycle_graph(10)
    low = nx_eep.low_pass_signals(G, 50, graph_filter="weak", excitation=3, seed=0)
    assert np.linalg.matrix_rank(as_table(low)) == 3
    given = nx_eep.low_pass_signals(G, 10, excitation=np.eye(10))
    assert np.allclose(as_table(given), expm(-5 * dense_laplacian(G)))
    with pytest.raises(ValueError, match="10 observations"):
        nx_eep.low_pass_signals(G, 4, excitation=np.eye(10))


def test_threads_do_not_change_the_result_and_progress_is_opt_in(capsys):
    G = nx.cycle_graph(5000)
    quiet = nx_eep.low_pass_signals(G, 100, noise=0.1, seed=0, n_jobs=1)
    assert capsys.readouterr() == ("", "")
    loud = nx_eep.low_pass_signals(G, 100, noise=0.1, seed=0, n_jobs=3, progress=True)
    assert "filtering" in capsys.readouterr().err
    assert np.array_equal(as_table(quiet), as_table(loud))


def test_refusals():
    with pytest.raises(ValueError, match="memory"):
        nx_eep.low_pass_signals(nx.path_graph(3), 10**12)
    with pytest.raises(nx.NetworkXNotImplemented, match="to_undirected"):
        nx_eep.low_pass_signals(nx.DiGraph([(0, 1)]), 1)
    with pytest.raises(nx.NetworkXError, match=r"edge \(0, 1\) has a negative weight"):
        nx_eep.low_pass_signals(nx.Graph([(0, 1, {"weight": -1})]), 1)
