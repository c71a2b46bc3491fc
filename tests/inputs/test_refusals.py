"""Each slip in an argument gets an error that names it."""

import dask.array as da
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference import class_table

import nx_eep

G = nx_eep.teng_li_graph()
TABLE = class_table(4, 30, 2, noise=0)[0]
FRAME = pd.DataFrame(TABLE, columns=list("abcd"))


def extract(signals, count=2, **options):
    return lambda: nx_eep.blind_eep_extraction(signals, count, **options)


def check(partition, **options):
    return lambda: nx_eep.is_external_equitable_partition(G, partition, **options)


def plant(*arguments, **options):
    return lambda: nx_eep.planted_eep_graph(*arguments, **options)


REFUSALS = {
    ValueError: {
        "node 'a' is nested": extract({"a": [[1], [2, 3]], "b": [1, 2]}),
        "too large for a float": extract({"a": [10**400, 1, 2], "b": [1, 2, 3]}),
        "nodelist names 'z'": extract(FRAME, nodelist=["a", "z"]),
        "rows have unequal lengths": extract([[1, 2, 3], [1, 2]]),
        "no rows": extract(da.zeros((0, 4))),
        "n_jobs cannot be 0": extract(TABLE, n_jobs=0),
        "holds NaN or an infinite": lambda: nx_eep.projection_cost([{0}, {1}], [[1.0], [np.inf]]),
        "3 values for 11 nodes": lambda: nx_eep.draw_signal(G, [1, 2, 3]),
        "every value is a gap": lambda: nx_eep.draw_signal(G, [np.nan] * 11),
        "sizes is empty": plant([], 1),
        "a 2 x 2 matrix": plant([4, 4], [1, 1, 1]),
        "non-negative whole numbers": plant([4, 4], 0.5),
        "one number, or 2": plant([4, 4], 1, internal_degree=[1, 1, 1]),
        "each of the 2 levels": lambda: nx_eep.hierarchical_eep_graph(40, [2, 2], [1, 1, 1]),
        "does not divide into 3": lambda: nx_eep.hierarchical_eep_graph(40, [3], 1),
        "nodelist has 1 nodes": lambda: nx_eep.partition_from_indicator(np.eye(2), nodelist="a"),
        "too few observations for 4": lambda: nx_eep.estimate_quotient_graph(
            TABLE[:3], [{0}, {1}, {2}, {3}]
        ),
        r"inf\) in column 0": lambda: (
            nx_eep.BlindEEP(2, random_state=0).fit(TABLE).transform([[np.inf, 1, 2, 3]])
        ),
    },
    TypeError: {
        "must be numeric": extract(da.from_array(np.full((5, 3), "a"))),
        "names no axis": extract([FRAME["a"], FRAME["b"]]),
        "seed must be": extract(TABLE, seed="1"),
        "center must be True or False": extract(TABLE, center="no"),
        "noise must be a real number": lambda: nx_eep.low_pass_signals(G, 5, noise="0.1"),
        "graph_filter": lambda: nx_eep.low_pass_signals(G, 5, graph_filter=3),
        "call .compute": lambda: nx_eep.filter_signals(G, da.ones((2, 11)), "weak"),
        "edge_type must be the name": check("block", edge_type=["sign"]),
        "sizes must be a sequence": plant(8, 1),
    },
    nx.NetworkXError: {
        "3 is not a partition": check(3),
        "cannot be a node": check([[[1, 2]], [3]]),
        "a row per node": lambda: nx_eep.partition_from_indicator(np.ones(3)),
        "nodelist names 99": lambda: nx_eep.draw_partition(G, "block", nodelist=[99]),
        "pos has no position": lambda: nx_eep.draw_partition(G, "block", pos={1: (0, 0)}),
        "no arc of the quotient": lambda: nx_eep.draw_quotient(
            nx_eep.quotient_graph(G, "block"), edgelist=[(0, 2)]
        ),
    },
}


@pytest.mark.parametrize(
    ("error", "message"), [(error, text) for error, calls in REFUSALS.items() for text in calls]
)
def test_the_error_names_the_cause(error, message):
    with pytest.raises(error, match=message):
        REFUSALS[error][message]()
