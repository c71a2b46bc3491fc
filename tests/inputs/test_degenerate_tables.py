"""A finite table gives a result, or an error of our own."""

import traceback
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_eep

KINDS = {
    "noise": lambda Y, rng: Y,
    "binary": lambda Y, rng: (Y > 1.2) * 1.0,
    "copies": lambda Y, rng: Y[:, rng.integers(min(2, Y.shape[1]), size=Y.shape[1])],
    "rank one": lambda Y, rng: Y[:, :1] * Y[:1],
    "ramps": lambda Y, rng: np.arange(len(Y))[:, None] * np.sign(Y[:1]),
    "totals": lambda Y, rng: rng.poisson(np.exp(Y)).cumsum(axis=0) * 1.0,
    "scales": lambda Y, rng: Y * 10.0 ** rng.integers(-60, 60, Y.shape[1]),
}


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.sampled_from([2, 3, 5, 10, 25, 60])), draw(st.sampled_from([1, 2, 3, 5, 9, 20]))
    table = KINDS[draw(st.sampled_from(sorted(KINDS)))](rng.normal(size=shape), rng)
    gaps = rng.random(shape) < draw(st.sampled_from([0, 0.1, 0.6]))
    late = np.arange(shape[0])[:, None] < draw(st.booleans()) * rng.integers(
        shape[0], size=shape[1]
    )
    return np.where(gaps | late, draw(st.sampled_from([np.nan, -999])), table)


@contextmanager
def only_our_errors():
    try:
        yield
    except ValueError as error:
        origin = traceback.extract_tb(error.__traceback__)[-1]
        if type(error) is not ValueError or not (
            "nx_eep" in origin.filename and "raise" in origin.line
        ):
            raise


@pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")
@settings(max_examples=60)
@given(
    tables(), st.sampled_from([None, 2, 3]), st.sampled_from(["auto", "auto", "ep4orth", "psnmf"])
)
def test_no_raw_error_reaches_the_user(table, count, method):
    classes = {node: node % 2 for node in range(table.shape[1])}
    with only_our_errors():
        model = nx_eep.BlindEEP(count, method=method, random_state=0).fit(table)
        assert all(0 <= p <= 1 + 1e-9 for p in model.confidence_.values())
        assert count in (None, model.n_clusters_)
    with only_our_errors():
        assert 0 <= nx_eep.eep_goodness_of_fit(table, classes, seed=0).pvalue <= 1
    with only_our_errors():
        G = nx_eep.estimate_graph(table)
        assert all(weight > 0 for *_, weight in G.edges(data="weight"))
    with only_our_errors():
        Q = nx_eep.estimate_quotient_graph(table, classes)
        assert all(abs(value) <= 1 for *_, value in Q.edges(data="correlation"))
