"""direction, edge_type and tolerance, against the definition."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from reference import (
    GRAPH_CLASSES,
    all_partitions,
    blocks,
    numbered,
    quasi_stable_colouring,
    random_graph,
)

import nx_eep
from nx_eep._search import splitting
from nx_eep._search.dispersion import DispersionEnergy
from nx_eep.partitions import tolerant

CHECKS = {True: nx_eep.is_external_equitable_partition, False: nx_eep.is_equitable_partition}
REFINE = {
    True: nx_eep.coarsest_external_equitable_partition,
    False: nx_eep.coarsest_equitable_partition,
}
each_kind = pytest.mark.parametrize("kind", GRAPH_CLASSES)
each_direction = pytest.mark.parametrize("direction", ["out", "in", "both"])


def counts(G, partition, external, direction="out", edge_type=None):
    found = {node: Counter() for node in G}
    for u, v, data in G.edges(data=True):
        arcs = {(u, v, "out"), (v, u, "in" if G.is_directed() else "out")}
        for tail, head, way in arcs:
            counted = not G.is_directed() or direction in (way, "both")
            if counted and not (external and partition[tail] == partition[head]):
                found[tail][partition[head], data.get(edge_type), way] += data.get("weight", 1)
    return found


def widest_spread(G, partition, external, **options):
    rows = counts(G, partition, external, **options)
    pairs = [(rows[u], rows[v]) for u, v in combinations(G, 2) if partition[u] == partition[v]]
    return max((abs(a[key] - b[key]) for a, b in pairs for key in [*a, *b]), default=0)


def naive_refinement(G, partition, external, **options):
    while widest_spread(G, partition, external, **options):
        rows = counts(G, partition, external, **options)
        partition = numbered(
            {v: (partition[v], frozenset(i for i in rows[v].items() if i[1])) for v in G}
        )
    return numbered(partition)


def cases(kind, weights, count=25, n=9):
    rng = np.random.default_rng(0)
    for _ in range(count):
        G = random_graph(kind, n, rng.integers(1, 2 * n), weights, rng)
        for *_, data in G.edges(data=True):
            data["sign"] = [None, ("x", 1), "-"][rng.integers(3)]
        yield G, dict(enumerate(rng.integers(2, size=n).tolist()))


@each_kind
@each_direction
@pytest.mark.parametrize("edge_type", [None, "sign"])
@pytest.mark.parametrize("weights", [[1], [0.5, -0.5, 1.0]], ids=["hashed", "worklist"])
def test_checks_and_refinement_follow_the_definition(kind, direction, edge_type, weights):
    options = {"direction": direction, "edge_type": edge_type}
    for G, initial in cases(kind, weights, count=12):
        for external in True, False:
            found = REFINE[external](G, initial, **options)
            assert found == naive_refinement(G, initial, external, **options)
            assert CHECKS[external](G, found, **options)
            spread = widest_spread(G, initial, external, **options)
            assert CHECKS[external](G, initial, tolerance=spread, **options)
            assert not spread or not CHECKS[external](
                G, initial, tolerance=spread - 0.25, **options
            )
        is_eep = not widest_spread(G, initial, True, **options)
        assert (nx_eep.eep_error(G, initial, **options) == 0) == is_eep
        assert (nx_eep.eep_violations(G, initial, **options) == []) == is_eep


@each_kind
@each_direction
@pytest.mark.parametrize("external", [True, False])
@pytest.mark.parametrize(("weights", "tolerance"), [([1, 2, -1], 1), ([0.5, 0.75, 2.0], 0.8)])
def test_refining_with_a_tolerance_stays_within_it(kind, direction, external, weights, tolerance):
    options = {"direction": direction, "edge_type": "sign" if direction == "in" else None}
    for G, initial in cases(kind, weights, count=3, n=14):
        found = REFINE[external](G, initial, tolerance=tolerance, **options)
        assert widest_spread(G, found, external, **options) <= tolerance
        assert len({(found[v], initial[v]) for v in G}) == len(set(found.values()))


def test_hashing_alone_refines_a_random_graph(monkeypatch):
    monkeypatch.setattr(splitting, "Refiner", lambda *_, **__: pytest.fail("worklist"))
    G = nx.gnm_random_graph(60, 70, seed=0)
    initial = {v: v % 2 for v in G}
    for external in True, False:
        assert REFINE[external](G, initial) == naive_refinement(G, initial, external)


def regular_classes():
    G = nx_eep.planted_eep_graph(
        [30] * 3, [[0, 1, 4], [1, 0, 3], [4, 3, 0]], internal_degree=0, seed=0
    )
    for k, degree in enumerate([2, 6, 8]):
        G.add_edges_from(
            (u + 30 * k, v + 30 * k) for u, v in nx.random_regular_graph(degree, 30, seed=k).edges
        )
    return G


def test_a_planted_partition_comes_back_whole():
    G, rng = regular_classes(), np.random.default_rng(0)
    for *_, data in G.edges(data=True):
        data["weight"] = rng.normal(1, 1e-6)
    assert max(nx_eep.coarsest_equitable_partition(G).values()) == 89
    assert nx_eep.coarsest_equitable_partition(G, tolerance=1e-4) == blocks(G)
    G.remove_edges_from(list(G.edges)[::120])
    assert nx_eep.coarsest_equitable_partition(G, weight=None, tolerance=1) == blocks(G)


def test_a_noisy_chain_is_folded_without_a_round_for_each_node(monkeypatch):
    rounds, split = [], tolerant._split_widest
    monkeypatch.setattr(tolerant, "_split_widest", lambda *args: rounds.append(1) or split(*args))
    G, rng = nx.path_graph(1000), np.random.default_rng(0)
    nx.set_edge_attributes(G, {edge: rng.normal(1, 1e-6) for edge in G.edges}, "weight")
    found = nx_eep.coarsest_equitable_partition(G, tolerance=1e-4)
    assert found == {v: min(v, 999 - v) for v in G}
    assert len(rounds) < 400


@pytest.mark.parametrize("tolerance", [1, 2, 4])
@pytest.mark.parametrize("G", [nx.karate_club_graph(), nx.les_miserables_graph()], ids=len)
def test_no_more_classes_than_plain_quasi_stable_colouring(G, tolerance):
    found = nx_eep.coarsest_equitable_partition(G, weight=None, tolerance=tolerance)
    A = nx.to_scipy_sparse_array(G, weight=None)
    assert max(found.values()) <= quasi_stable_colouring(A, tolerance).max()


def test_a_tolerance_is_in_the_weights_own_units():
    G = nx.Graph([(0, 1, {"weight": Decimal("0.1")}), (0, 2, {"weight": Decimal("0.4")})])
    holds = [CHECKS[True](G, [{0}, {1, 2}], tolerance=t) for t in (0.3, Decimal("0.3"), 0.29, 1e30)]
    assert holds == [True, True, False, True]
    with pytest.raises(ValueError, match="tolerance"):
        CHECKS[True](G, [{0}, {1, 2}], tolerance=-1)


def test_violations_name_the_layer_and_respect_the_tolerance():
    G = nx.MultiDiGraph([(0, v, {"sign": "+"}) for v in (1, 2, 2, 3, 3, 3, 3)])
    found = nx_eep.eep_violations(
        G, [{0}, {1, 2, 3}], direction="both", edge_type="sign", tolerance=1
    )
    assert found == [(3, 1, 0, 4, 1, "+", "in")]
    G.add_edge(3, 0)
    with pytest.raises(nx.NetworkXError, match=r"edge \(3, 0\) has no attribute 'sign'"):
        nx_eep.eep_error(G, [{0}, {1, 2, 3}], edge_type="sign")


@each_kind
@each_direction
def test_enumeration_in_each_direction(kind, direction):
    for G, _ in cases(kind, [1], count=3, n=5):
        expected = [
            p for p in all_partitions(G) if not widest_spread(G, p, True, direction=direction)
        ]
        found = nx_eep.all_external_equitable_partitions(G, direction=direction)
        assert sorted(tuple(p.values()) for p in found) == sorted(
            tuple(p.values()) for p in expected
        )


@each_direction
def test_the_approximate_search_scores_the_error_of_its_direction(direction):
    G, partition = next(cases(nx.DiGraph, [1, 2], n=8))
    found = nx_eep.approximate_external_equitable_partition(
        G, 2, min_size=3, direction=direction, seed=0
    )
    halves = [p for p in all_partitions(G) if max(p.values()) == 1 and 3 <= sum(p.values()) <= 5]
    errors = [nx_eep.eep_error(G, p, direction=direction) for p in [found, *halves]]
    assert errors[0] == pytest.approx(min(errors))
    G.remove_edges_from(nx.selfloop_edges(G))
    energy = DispersionEnergy(nx.to_scipy_sparse_array(G, dtype=float), 2, both=True)
    state = energy(np.array(list(partition.values())))
    moved = nx_eep.eep_error(G, partition | {0: 1 - partition[0]}, direction="both")
    assert state.energy + state.changes[0].sum() == pytest.approx(moved**2)


@each_kind
@pytest.mark.parametrize("direction", ["out", "in"])
def test_the_quotient_with_loops_is_the_divisor_matrix(kind, direction):
    for G, initial in cases(kind, [1, 2], count=8):
        found = nx_eep.coarsest_equitable_partition(G, initial, direction=direction)
        Q = nx_eep.quotient_graph(G, found, self_loops=True, direction=direction)
        A, B, H = nx.to_numpy_array(G), nx.to_numpy_array(Q), nx_eep.indicator_matrix(G, found)
        A, B = (A.T, B.T) if direction == "in" and G.is_directed() else (A, B)
        assert np.array_equal(A @ H, H @ B)
        L = nx_eep.quotient_laplacian(G, found, direction=direction).toarray()
        assert np.array_equal(L, np.diag(B.sum(axis=1)) - B)
    with pytest.raises(ValueError, match="'out' or 'in' for a quotient"):
        nx_eep.quotient_graph(G, found, direction="both")


def test_float32_weights_get_their_own_rounding():
    a, b, c = np.float32([0.1, 0.2, 0.3])
    G = nx.DiGraph(
        [("u", "x", {"weight": a}), ("u", "y", {"weight": b}), ("v", "x", {"weight": c})]
    )
    partition = {"u": 0, "x": 1, "y": 1, "v": 0}
    assert CHECKS[True](G, partition)
    assert REFINE[True](G, partition) == partition
    assert partition in list(nx_eep.all_external_equitable_partitions(G))


def test_a_heavy_edge_changes_no_other_answer():
    G = nx.MultiDiGraph(
        [(1, 0, {"weight": w}) for w in (1e12, -1e12, 1.0)] + [(2, 0), (3, 0), (3, 0)]
    )
    assert not CHECKS[True](G, [{0}, {1, 2, 3}])
    assert [v.node for v in nx_eep.eep_violations(G, [{0}, {1, 2, 3}])] == [3]
    G = nx_eep.planted_eep_graph([20] * 3, 1, internal_degree=8, seed=0)
    G.edges[next(edge for edge in G.edges if max(edge) < 20)]["weight"] = 1e12
    assert nx_eep.approximate_external_equitable_partition(G, 3, seed=0) == blocks(G)


@pytest.mark.parametrize("unit", [Decimal(1) / 3, Fraction(1, 3**50), 10**30, 10**400, 2**61])
@pytest.mark.parametrize("seed", range(3))
def test_a_tolerance_works_with_exact_weights_of_any_size(unit, seed):
    G = nx.gnm_random_graph(30, 70, seed=seed)
    nx.set_edge_attributes(G, unit, "scaled")
    for find, check in [
        (nx_eep.coarsest_equitable_partition, nx_eep.is_equitable_partition),
        (
            partial(nx_eep.coarsest_external_equitable_partition, leaders=[0]),
            nx_eep.is_external_equitable_partition,
        ),
    ]:
        found = find(G, weight="scaled", tolerance=unit)
        assert check(G, found, weight="scaled", tolerance=unit)
        assert check(G, found, tolerance=1)
        assert max(found.values()) <= 1.3 * max(find(G, tolerance=1).values())
    assert not nx_eep.eep_violations(G, found, weight="scaled", tolerance=unit)
    assert check(G, found, tolerance=10**400)
