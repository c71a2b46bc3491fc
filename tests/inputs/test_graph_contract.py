"""Every function that takes a graph or a partition gives the clean result, or names the fault."""

from collections import defaultdict
from decimal import Decimal
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference import GRAPH_CLASSES, blocks

import nx_eep

CLEAN = nx_eep.teng_li_graph()
TRUTH = blocks(CLEAN)


def _values(mapping):
    return np.ravel(list(mapping.values()))


def _refined(function):
    return lambda G, p, **o: _values(function(G, p, **o))


def _exponents(G, partition, **options):
    """Maps that halve their state, and are coupled too weakly to matter."""
    found = nx_eep.transverse_exponents(
        G,
        partition,
        lambda x: x / 2,
        np.positive,
        1,
        strength=0,
        discrete=True,
        duration=20,
        **options,
    )
    return _values(found)


# Each takes (G, partition, weight=...) and gives numbers.
ANY_GRAPH = {
    "is_eep": nx_eep.is_external_equitable_partition,
    "is_equitable": nx_eep.is_equitable_partition,
    "violations": lambda G, p, **o: len(nx_eep.eep_violations(G, p, **o)),
    "error": nx_eep.eep_error,
    "laplacian": lambda G, p, **o: nx_eep.quotient_laplacian(G, p, **o).toarray(),
    "quotient": lambda G, p, **o: nx.to_numpy_array(nx_eep.quotient_graph(G, p, **o)),
    "coarsest": _refined(nx_eep.coarsest_equitable_partition),
    "coarsest_eep": _refined(nx_eep.coarsest_external_equitable_partition),
    "blocks": lambda G, p, **o: [np.trace(b.matrix) for b in nx_eep.transverse_blocks(G, p, **o)],
    "exponents": _exponents,
}
SPECTRA = {
    "structural": lambda G, p, **o: nx_eep.structural_eigenvectors(G, p, **o)[0],
    "transverse": nx_eep.transverse_eigenvalues,
}
SEARCHES = {
    "levels": lambda G, _, **o: list(map(_values, nx_eep.eep_hierarchy(G, seed=0, **o))),
    "all": lambda G, _, **o: len(list(nx_eep.all_external_equitable_partitions(G, **o))),
    "approximate": lambda G, _, **o: _values(
        nx_eep.approximate_external_equitable_partition(G, min(3, len(G)), seed=0, **o)
    ),
}
FILTERING = {
    "sample": lambda G, _, **o: _values(nx_eep.low_pass_signals(G, 2, seed=0, **o)),
    "filter": lambda G, _, **o: _values(nx_eep.filter_signals(G, np.eye(len(G)), "weak", **o)),
    "ratio": lambda G, _, **o: nx_eep.low_pass_ratio(G, "weak", 1, **o),
}
UNWEIGHTED = {
    "indicator": lambda G, p: nx_eep.indicator_matrix(G, p).toarray(),
    "layout": lambda G, p: _values(nx_eep.partition_layout(G, p)),
    "drawing": lambda G, p: nx_eep.draw_partition(G, p).collections[0].get_facecolors(),
}
WEIGHTED = ANY_GRAPH | SPECTRA | SEARCHES | FILTERING
PARTITIONED = ANY_GRAPH | SPECTRA | UNWEIGHTED


def each(functions):
    return pytest.mark.parametrize("function", functions.values(), ids=functions)


def weighted(value, key="weight"):
    G = CLEAN.copy()
    nx.set_edge_attributes(G, dict.fromkeys(G.edges, value), key)
    return G


def test_the_contract_covers_every_function_of_a_graph():
    import inspect

    takes_weight = [
        name
        for name in nx_eep.__all__[2:]
        if "weight" in inspect.signature(getattr(nx_eep, name)).parameters
    ]
    assert len(takes_weight) == len(WEIGHTED) + 2  # repair and simulation have their own tests


@each(WEIGHTED | UNWEIGHTED)
def test_graph_forms(function):
    larger = CLEAN.copy()
    larger.add_edge(1, "extra")
    odd = [None.__class__, "1", 1, (2, 3), 2.5, frozenset({4}), b"x", -7, "$", (), 10**30]
    names = dict(zip(CLEAN, odd, strict=True))
    expected = function(CLEAN, TRUTH)
    for G in nx.MultiGraph(CLEAN), nx.freeze(CLEAN.copy()), larger.subgraph(CLEAN):
        assert np.allclose(function(G, TRUTH), expected)
    renamed = nx.relabel_nodes(CLEAN, names)
    assert np.allclose(function(renamed, blocks(renamed)), expected)


@each(ANY_GRAPH | SEARCHES)
@pytest.mark.parametrize("kind", GRAPH_CLASSES[1::2])
def test_directed_graphs(function, kind):
    assert np.allclose(function(kind(CLEAN), TRUTH), function(CLEAN, TRUTH))


@each(WEIGHTED)
def test_weight_forms(function):
    expected = function(weighted(200), TRUTH)
    for value in np.uint8(200), Fraction(200), Decimal(200), 200.0, np.float32(200):
        assert np.allclose(function(weighted(value), TRUTH), expected)
    assert np.allclose(function(weighted(200, "w"), TRUTH, weight="w"), expected)
    assert np.allclose(function(CLEAN, TRUTH, weight=lambda u, v, data: 200), expected)
    assert np.allclose(function(weighted("x"), TRUTH, weight=None), function(CLEAN, TRUTH))
    assert np.allclose(function(weighted(Decimal("0.25")), TRUTH), function(weighted(0.25), TRUTH))


@each({name: f for name, f in WEIGHTED.items() if name not in ("is_equitable", "coarsest")})
def test_a_heavy_loop_loses_nothing(function):
    G = weighted(1e-3)
    expected = function(G, TRUTH)
    G.add_edge(3, 3, weight=1e16)
    assert np.allclose(function(G, TRUTH), expected, rtol=1e-9, atol=1e-15)


@each(WEIGHTED | UNWEIGHTED)
@pytest.mark.parametrize(
    "G",
    [nx.empty_graph(4), nx.disjoint_union(nx.cycle_graph(3), nx.empty_graph(2)), nx.path_graph(1)],
)
def test_bare_graphs(function, G):
    partition = dict(G.degree)
    if function is FILTERING["ratio"] and len(G) == 1:
        with pytest.raises(ValueError, match="num_classes"):
            function(G, partition)
    else:
        assert np.isfinite(function(G, partition)).all()


@each(WEIGHTED | UNWEIGHTED)
def test_the_null_graph_and_things_that_are_no_graph(function):
    with pytest.raises(nx.NetworkXPointlessConcept):
        function(nx.Graph(), {})
    with pytest.raises(TypeError, match="from_numpy_array"):
        function(np.eye(2), {0: 0, 1: 0})


@each(WEIGHTED)
@pytest.mark.parametrize("value", [np.nan, np.inf, None, "2", 1j, Decimal("NaN")])
def test_faulty_weights_name_the_edge(function, value):
    G = CLEAN.copy()
    G.edges[6, 7]["weight"] = value
    with pytest.raises(nx.NetworkXError, match=r"edge \(6, 7\) has weight"):
        function(G, TRUTH)


@each(WEIGHTED)
def test_a_weight_key_that_no_edge_has_gets_a_warning(function):
    with pytest.warns(nx_eep.EEPWarning, match="'wieght'"):
        function(CLEAN, TRUTH, weight="wieght")


@pytest.mark.parametrize(
    ("first", "second", "equal"),
    [
        ([2**53], [2**53 + 1], False),
        ([2**63 - 1, 2**63 - 1], [-2], False),
        ([10**30, 1], [10**30 + 1], True),
        ([0.1, 0.2], [0.3], True),
        ([1e-12], [2e-12], False),
        ([0.1, 0.2, -0.3], [0.0], True),
        ([Fraction(1, 3)] * 3, [1], True),
        ([Decimal("1.00000000000000000001")], [1], False),
        ([np.uint8(200), np.uint8(100)], [44], False),
    ],
)
def test_exactness(first, second, equal):
    G = nx.MultiGraph()
    G.add_weighted_edges_from([(0, 1, w) for w in first] + [(0, 2, w) for w in second])
    partition = [{0}, {1, 2}]
    assert nx_eep.is_external_equitable_partition(G, partition) == equal
    assert (nx_eep.eep_error(G, partition) == 0) == equal
    assert (nx_eep.eep_violations(G, partition) == []) == equal
    assert nx_eep.quotient_graph(G, partition).graph["is_eep"] == equal
    assert (nx_eep.coarsest_external_equitable_partition(G, partition)[2] == 1) == equal


@each(PARTITIONED)
def test_partition_forms(function):
    cells = nx_eep.partition_cells(TRUTH)
    forms = [
        "block",
        cells,
        (tuple(cell) for cell in cells),
        pd.Series(TRUTH),
        CLEAN.nodes(data="block"),
        {node: "abc"[TRUTH[node]] for node in reversed(TRUTH)},
        {node: ["z", 1, (0,)][label] for node, label in TRUTH.items()},
    ]
    for form in forms:
        assert np.allclose(function(CLEAN, form), function(CLEAN, TRUTH))


FAULTY_PARTITIONS = {
    r"missing from the partition: 11.*G\.subgraph": defaultdict(int, list(TRUTH.items())[:-1]),
    "not in the graph: 12": TRUTH | {12: 0},
    r"'1' \(str\) is not the same node as 1 \(int\)": {str(v): k for v, k in TRUTH.items()},
    "repeats 1": [set(CLEAN), {1}],
    "class 1 of the partition is empty": [set(CLEAN), set()],
    r"\{label: set of nodes\}": dict(enumerate(nx_eep.partition_cells(TRUTH))),
    r"looks like \{label": {"all": tuple(CLEAN)},
    "node 3 has the label nan": TRUTH | {3: np.nan},
    "not a set of nodes": list(TRUTH.values()),
    "'colour' is missing": "colour",
}


@each(PARTITIONED)
def test_faulty_partitions_are_refused_by_name(function):
    for message, partition in FAULTY_PARTITIONS.items():
        with pytest.raises(nx.NetworkXError, match=message):
            function(CLEAN, partition)
