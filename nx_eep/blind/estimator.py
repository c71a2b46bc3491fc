"""Blind extraction as a scikit-learn estimator."""

from traceback import walk_stack
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from nx_eep._errors import warn
from nx_eep._inputs.names import canonical
from nx_eep._inputs.options import read_flag, read_runner
from nx_eep._inputs.partitions import explain_mismatch
from nx_eep._inputs.signals import has_node_names, is_list_of_recordings, read_signals
from nx_eep._inputs.tables import Table, dense
from nx_eep._runner import serial_blas
from nx_eep._typing import Array, Node, Seed, Signals
from nx_eep.blind.batches import Accumulator
from nx_eep.blind.means import class_means, node_totals, reflect
from nx_eep.blind.pipeline import Extraction, Request, extract_from_table
from nx_eep.blind.released import migrate_estimator
from nx_eep.blind.summary import record_of, summarize
from nx_eep.blind.table.preprocessing.readings import gap_codes

_RESULTS = (
    "partition_",
    "labels_",
    "n_clusters_",
    "confidence_",
    "memberships_",
    "signs_",
    "verdict_",
    "evidence_",
    "eigenvalues_",
    "preprocessing_",
    "_record",
)


class BlindEEP(TransformerMixin, BaseEstimator):
    """Recover an external equitable partition of the columns of a table.

    This is the estimator behind :func:`blind_eep_extraction`. As in
    ``sklearn.cluster.FeatureAgglomeration``, the nodes are the features, and :meth:`transform`
    gives each class's mean. ``X`` may have any form that the function's `signals` may.

    Parameters
    ----------
    n_clusters : int, optional
        The number of classes; by default it is chosen from the data.
    method : {"auto", "exact", "groups", "kmeans", "ep4orth", "psnmf"}, default "auto"
    center : bool, default True
    preprocess : {"auto", True, False}, default "auto"
    dynamics : {"auto", True, False}, default "auto"
    random_state : None, int, RandomState or Generator
    n_jobs : int, optional
    progress : bool, default False
        As in :func:`blind_eep_extraction`.

    Attributes
    ----------
    partition_ : dict
        ``{node: class}``.
    labels_ : ndarray of shape (n_features,)
        The class of each column, or -1 for one that was left out.
    n_clusters_ : int
    confidence_ : dict
        Each node's share in its own class, from ``memberships_``.
    memberships_ : dict
        ``{node: array of n_clusters_ shares}``, which sum to 1. For an exact EEP, or classes read
        from dynamics, a share is a posterior probability. For classes read from eigenvectors it is
        a probability under a Gaussian mixture on them. For groups it is the share of ten
        clusterings, five on each half of the rows, that put the node there, after one random ballot
        is added; that measures stability, and is no probability. Classes from refinement by tests
        have shares of 0 and 1. If the model does not fit the data, or the verdict is ``"none"``,
        shares are moved toward a guess.
    signs_ : dict
        ``{node: 1 or -1}``; -1 for a node that follows its class in reverse, as a reworded item
        of a questionnaire does. Most of each class has 1.
    verdict_ : {"clear", "eep", "approximate", "none"}
        How the classes were reached: they lie plainly apart; they pass
        :func:`eep_goodness_of_fit`, and no node is likely to be misplaced; they stand out but are
        not shown to be an exact EEP; or no structure was found. :meth:`summary` says more.
    evidence_ : dict
        For each number of classes that the winning model tried, its score against a single class:
        the log odds, or for groups their silhouette or the clusterings' agreement. Two classes and
        one class fewer than the result are always among them.
    eigenvalues_ : ndarray
        The leading eigenvalues of the sample covariance after preprocessing, largest first.
    preprocessing_ : dict
        ``{step: sentence}``: what was found and done, in order. Empty for clean signals.
    n_features_in_ : int
    feature_names_in_ : ndarray
        Set only if every column is named by a string.

    Examples
    --------
    >>> G = nx_eep.planted_eep_graph([40, 40, 40], 1, internal_degree=15, seed=0)
    >>> signals = nx_eep.low_pass_signals(G, 200, noise=0.01, seed=0)
    >>> model = nx_eep.BlindEEP(random_state=0).fit(signals)
    >>> model.n_clusters_, min(model.confidence_.values()) > 0.99
    (3, True)
    >>> model.transform(signals).shape
    (200, 3)
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        method: str = "auto",
        center: bool = True,
        preprocess: bool | str = "auto",
        dynamics: bool | str = "auto",
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.method = method
        self.center = center
        self.preprocess = preprocess
        self.dynamics = dynamics
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Signals, y: object = None) -> Self:
        """Find the classes.

        Parameters
        ----------
        X : signals
            One row per observation and one column per node.
        y : ignored

        Returns
        -------
        self
        """
        table = read_signals(X)
        request = Request.read(len(table.nodes), *self._options())
        found = extract_from_table(table, request)
        self._batches: Accumulator | None = None
        self._plain_means = False
        self._remember_columns(table, has_node_names(X))
        self._publish(found, request, None)
        return self

    def partial_fit(self, X: Signals, y: object = None) -> Self:
        """Add a batch of observations. The classes are found when a result is next read.

        The estimator holds up to four million readings, and until then gives what :meth:`fit`
        gives on all the batches. After that it preprocesses long stretches and keeps only their
        sums: an n x n matrix up to 3,000 nodes, and a sketch of 128 x n numbers beyond. It then
        reads the covariance alone, and warns if dynamics may have been missed. A batch continues
        the one before, unless it is a list of recordings, even of one, or its times were unsorted.

        Parameters
        ----------
        X : signals
            Any number of rows, for the same nodes as before.
        y : ignored

        Returns
        -------
        self
        """
        table = read_signals(X)
        batches = getattr(self, "_batches", None)
        if self.__sklearn_is_fitted__():
            nodes = list(self.partition_) if batches is None else batches.nodes
            order = self._positions(table, has_node_names(X), nodes)
            if batches is None:
                warn("fit keeps no observations, so partial_fit starts afresh with this batch")
        request = Request.read(len(table.nodes), *self._options())
        is_first = batches is None
        if batches is None:
            batches = Accumulator(table.nodes)
            order = np.arange(len(table.nodes))
        with serial_blas():
            batches.add(table, order, request, separate=is_list_of_recordings(X))
        if is_first:
            self._plain_means = False
            self._remember_columns(table, has_node_names(X))
        self._batches = batches
        self._fitted_options = self._options()
        for name in _RESULTS:
            self.__dict__.pop(name, None)
        return self

    def transform(self, X: Signals) -> Array:
        """Return the mean of each class in each observation.

        Parameters
        ----------
        X : signals
            Named columns may come in any order.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
            A node with the sign -1 is first reflected about its mean in the fitted data. Gaps, and
            the codes for them that the fit found, are skipped; a class with no value in a row has
            NaN there.
        """
        check_is_fitted(self)
        table = read_signals(X)
        order = self._positions(table, has_node_names(X), list(self.partition_))
        labels = self.labels_[self.labels_ >= 0]
        runner = read_runner(self.n_jobs)
        means = class_means(table, order, labels, self._mirrors, self._codes, runner)
        chosen = getattr(self, "_sklearn_output_config", {}).get("transform")
        if table.index is not None and (chosen or get_config()["transform_output"]) == "pandas":
            import pandas as pd

            return pd.DataFrame(means, index=table.index)  # set_output knows only frames
        return means

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns of :meth:`transform`: ``blindeep0`` and so on.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the fitted columns.

        Returns
        -------
        ndarray of str

        Examples
        --------
        >>> nx_eep.BlindEEP(2).fit({"a": [1, 5, 2], "b": [3, 0, 9]}).get_feature_names_out()
        array(['blindeep0', 'blindeep1'], dtype=object)
        """
        check_is_fitted(self)
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)  # for its checks
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{k}" for k in range(self.n_clusters_)], dtype=object)

    def inverse_transform(self, X: Any) -> Array:
        """Give each node the value of its class, reflected back if the node's sign is -1.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_clusters) or (n_clusters,)

        Returns
        -------
        ndarray of shape (n_samples, n_features) or (n_features,)
            In the order of the fitted columns, with NaN in those that were left out.

        Examples
        --------
        >>> signals = {"a": [1, 5, 2, 7], "b": [3, 0, 9, 4], "c": [1, 5, 2, 7]}
        >>> nx_eep.BlindEEP(2).fit(signals).inverse_transform([10, 20])
        array([10., 20., 10.])
        """
        check_is_fitted(self)
        values = dense(X) if sparse.issparse(X) else np.asarray(X)
        values = values.astype(np.float32 if values.dtype == np.float32 else np.float64)
        if values.ndim not in (1, 2) or values.shape[-1] != self.n_clusters_:
            raise ValueError(
                f"X has shape {values.shape}, but BlindEEP is expecting {self.n_clusters_} "
                "features as input: one column per class"
            )
        kept = self.labels_ >= 0
        spread = np.full((*values.shape[:-1], len(kept)), np.nan, dtype=values.dtype)
        spread[..., kept] = reflect(values[..., self.labels_[kept]], self._mirrors)
        return spread

    def summary(self, *, details: bool = False) -> str:
        """Return the result as one screen of text.

        It gives the verdict, each class's size and most typical members, the doubtful and the
        reversed nodes, what preprocessing did, and one next step.

        Parameters
        ----------
        details : bool, default False
            Add the checks behind the verdict, the models that lost, and why this number of
            classes was chosen.

        Returns
        -------
        str
            It shows without quotes at a prompt or in a notebook.

        Examples
        --------
        >>> signals = nx_eep.low_pass_signals(nx_eep.teng_li_graph(), 500, noise=0.01, seed=0)
        >>> nx_eep.BlindEEP(3, random_state=0).fit(signals).summary()
        3 classes among 11 nodes, from 500 rows
        Verdict 'eep': the classes are an exact EEP, within the error of the data.
        ...
        """
        check_is_fitted(self)
        return summarize(self, self._record, self._columns, read_flag(details, "details"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = migrate_estimator(state)
        super().__setstate__(state)
        if not self.__sklearn_is_fitted__():
            return
        self._fitted_options = state.get("_fitted_options") or self._options()
        # Pickling makes a new object of each NaN in a name.
        self._columns = list(map(canonical, state["_columns"]))
        for name in {"partition_", "confidence_", "memberships_", "signs_"} & state.keys():
            setattr(self, name, {canonical(node): value for node, value in state[name].items()})
        if self._batches is not None:
            self._batches.nodes = list(map(canonical, self._batches.nodes))

    def __getattr__(self, name: str) -> Any:
        """After `partial_fit`, the first result to be read runs the extraction."""
        batches = vars(self).get("_batches")
        if name not in _RESULTS or batches is None or _is_being_displayed():
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        try:
            request = Request.read(len(batches.nodes), *self._fitted_options)
            found, totals = batches.extract(request)
            self._publish(found, request, totals)
        except ValueError as error:  # NotFittedError is one too, and also lets hasattr answer
            raise NotFittedError(f"the batches so far give no result: {error}") from error
        return vars(self)[name]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_columns")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _options(self) -> tuple[Any, ...]:
        """Return the arguments of `Request.read` that follow the size."""
        return (
            self.n_clusters,
            "n_clusters",
            self.method,
            self.center,
            self.preprocess,
            self.random_state,
            self.n_jobs,
            self.progress,
            self.dynamics,
        )

    def _publish(self, found: Extraction, request: Request, totals: Array | None) -> None:
        """Set the results. `totals` are as from `node_totals`, and needed if the rows are gone."""
        claim = found.claim
        nodes = found.nodes
        self.partition_ = dict(zip(nodes, claim.labels.tolist(), strict=True))
        self.labels_ = np.array([self.partition_.get(column, -1) for column in self._columns])
        self.n_clusters_ = claim.count
        self.confidence_ = dict(zip(nodes, claim.confidence.tolist(), strict=True))
        shares = _certain(claim.labels) if claim.memberships is None else claim.memberships
        self.memberships_ = dict(zip(nodes, shares, strict=True))
        self.verdict_ = found.claim.verdict
        self.evidence_ = {count: float(value) for count, value in claim.scores.items()}
        self.eigenvalues_ = found.eigenvalues
        self.preprocessing_ = found.preprocessing

        # An estimator from before version 0.3 goes on taking plain means, with no signs or codes.
        signs = claim.signs
        if signs is None or self._plain_means:
            signs = np.ones(len(nodes), dtype=np.intp)
        self.signs_ = dict(zip(nodes, signs.tolist(), strict=True))
        self._codes = {} if self._plain_means else gap_codes(found.recording.steps)
        self._mirrors = np.full(len(nodes), np.nan)
        with serial_blas():
            self._record = record_of(found, given=request.count is not None)
            if signs.min() < 0:
                if totals is None:
                    assert found.recording.readings is not None
                    totals = node_totals(*found.recording.readings, self._codes, request.runner)
                sums, counts = totals
                self._mirrors[signs < 0] = (sums / np.maximum(counts, 1))[signs < 0]

    def _remember_columns(self, table: Table, named: bool) -> None:
        self._columns = table.columns
        self._named = named
        self.n_features_in_ = len(table.columns)
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(column, str) for column in table.columns):
            self.feature_names_in_ = np.array(table.columns, dtype=object)

    def _positions(self, table: Table, named: bool, wanted: list[Node]) -> Array:
        """Return where `wanted` stand among the table's nodes: by name if both sides have names."""
        names = table.nodes
        if not (named and self._named):
            if len(table.columns) != self.n_features_in_:
                raise ValueError(
                    f"X has {len(table.columns)} features, but BlindEEP is expecting "
                    f"{self.n_features_in_} features as input: one column per node"
                )
            fitted_name = dict(zip(table.columns, self._columns, strict=True))
            names = [fitted_name[name] for name in names]
        position = {name: i for i, name in enumerate(names)}
        if not set(wanted) <= set(names) <= set(self._columns):
            spare = set(self._columns).difference(wanted)
            given = [name for name in names if name not in spare]
            raise ValueError(explain_mismatch(given, wanted, "X", "the fitted data"))
        return np.array([position[node] for node in wanted])


def _certain(labels: Array) -> list[Array]:
    """Return each node's row of the identity matrix.

    The rows are read-only windows on one vector, since there may be as many classes as nodes.
    """
    r = labels.max() + 1
    rows = list(sliding_window_view(np.eye(1, 2 * r - 1, r - 1)[0], r)[::-1])
    return [rows[label] for label in labels.tolist()]


def _is_being_displayed() -> bool:
    """scikit-learn's diagram reads every attribute, and the output's names, to list them."""
    return any(frame.f_code.co_name == "estimator_html_repr" for frame, _ in walk_stack(None))
