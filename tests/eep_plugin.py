"""Set-up for the tests and for the doctests of the package, the manual and the README."""

import gc
import os

import matplotlib
import networkx as nx
import numpy as np
import pytest
from hypothesis import settings

import nx_eep
from nx_eep.blind.inquiry import Inquiry

# For the test workers and the examples: their threads would fight over the same cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all the libraries that the tests have imported


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(np=np, nx=nx, nx_eep=nx_eep)


@pytest.fixture
def short_search(monkeypatch):
    """Only the exact model's first starts, for tests of something else. The rest are slow."""
    monkeypatch.setattr("nx_eep.blind.eep.exact.further_search", lambda best, *_: best)
    monkeypatch.setattr("nx_eep.blind.eep.background._SHARP_ROWS", np.inf)


@pytest.fixture
def asked(monkeypatch):
    """The names of the models that have proposed classes, in order."""
    names = []
    ask = Inquiry.ask

    def watched(self, model):
        is_new = model not in self.answers
        claim = ask(self, model)
        if is_new and claim is not None:
            names.append(model.__name__)
        return claim

    monkeypatch.setattr(Inquiry, "ask", watched)
    return names


@pytest.fixture
def no_search(asked):
    yield
    assert not {"search_covariance", "voted_groups"} & set(asked)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
