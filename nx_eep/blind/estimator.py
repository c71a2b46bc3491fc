"""Blind extraction as a scikit-learn estimator."""

from functools import partial
from traceback import walk_stack
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from nx_eep._errors import listing, warn
from nx_eep._inputs.names import canonical
from nx_eep._inputs.options import read_runner
from nx_eep._inputs.partitions import explain_mismatch
from nx_eep._inputs.signals import has_node_names, read_signals
from nx_eep._inputs.tables import Block, Table, dense
from nx_eep._runner import serial_blas
from nx_eep._typing import Array, Node, Seed, Signals
from nx_eep.blind.incremental import Accumulator
from nx_eep.blind.pipeline import (
    Extraction,
    extract_from_batches,
    extract_from_table,
    read_request,
)

_RESULTS = (
    "partition_",
    "labels_",
    "n_clusters_",
    "confidence_",
    "verdict_",
    "evidence_",
    "eigenvalues_",
    "preprocessing_",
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
    method : {"auto", "kmeans", "ep4orth", "psnmf"}, default "auto"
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
        Each node's probability of being in the right class.
    verdict_ : {"clear", "eep", "approximate", "none"}
        How the classes were reached: plain in the leading eigenvectors; supported by the
        likelihood of an exact EEP; groups that stand out but are not shown to be an exact EEP;
        or no structure found.
    evidence_ : dict
        For each number of classes that the winning model tried, its score against a single class:
        the log odds, or for groups the clusterings' agreement times the silhouette.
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
        found = extract_from_table(table, read_request(len(table.nodes), *self._options()))
        self._batches: Accumulator | None = None
        self._remember_columns(table, has_node_names(X))
        self._publish(found)
        return self

    def partial_fit(self, X: Signals, y: object = None) -> Self:
        """Add a batch of observations. The classes are found when a result is next read.

        Rows that need preprocessing wait until they form a run of up to 2,048, which is then
        treated on its own. Up to 3,000 nodes the estimator keeps the n x n matrix of products
        (three of them if there are gaps), and agrees with :meth:`fit` on a clean table. Beyond
        that it keeps a sketch of 128 x n numbers, and agrees wherever the classes show in the
        leading eigenvectors.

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
        request, first = read_request(len(table.nodes), *self._options()), batches is None
        if batches is None:
            batches, order = Accumulator(table.nodes), np.arange(len(table.nodes))
        with serial_blas():
            batches.add(table, order, request.center, request.preprocess, request.runner)
        if first:
            self._remember_columns(table, has_node_names(X))
        self._batches, self._fitted_options = batches, self._options()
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
            Gaps are skipped; a class with no value in a row has NaN there.
        """
        check_is_fitted(self)
        table, nodes = read_signals(X), list(self.partition_)
        order = self._positions(table, has_node_names(X), nodes)
        indicator = sparse.eye_array(self.n_clusters_, format="csr")[
            self.labels_[self.labels_ >= 0]
        ]
        task = partial(_class_means, nodes, order, indicator)
        means = np.concatenate(table.fold(task, read_runner(self.n_jobs), "class means", rows=8))
        chosen = getattr(self, "_sklearn_output_config", {}).get("transform")
        if table.index is not None and (chosen or get_config()["transform_output"]) == "pandas":
            import pandas as pd

            return pd.DataFrame(means, index=pd.Index(table.index))  # set_output knows only frames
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
        """Give each node the value of its class.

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
        return np.where(self.labels_ >= 0, values[..., self.labels_], np.nan)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "preprocess" not in state:  # pickled before it existed, so taking signals as they are
            state = state | {"preprocess": False}
            if "partition_" in state:
                state["preprocessing_"] = {}
        super().__setstate__({"dynamics": False} | state)  # older ones read the covariance alone
        if not self.__sklearn_is_fitted__():
            return
        self._fitted_options = state.get("_fitted_options") or self._options()
        # Pickling makes a new object of each NaN in a name.
        self._columns = list(map(canonical, state["_columns"]))
        for name in {"partition_", "confidence_"} & state.keys():
            setattr(self, name, {canonical(node): value for node, value in state[name].items()})
        if self._batches is not None:
            self._batches.nodes = list(map(canonical, self._batches.nodes))

    def __getattr__(self, name: str) -> Any:
        """After `partial_fit`, the first result to be read runs the extraction."""
        batches = vars(self).get("_batches")
        if name not in _RESULTS or batches is None or _is_being_displayed():
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        try:
            request = read_request(len(batches.nodes), *self._fitted_options)
            self._publish(extract_from_batches(batches, request))
        except ValueError as error:  # NotFittedError is one too, and also lets hasattr answer
            raise NotFittedError(f"the batches so far give no result: {error}") from error
        return vars(self)[name]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_columns")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _options(self) -> tuple[Any, ...]:
        method = self.n_clusters, "n_clusters", self.method, self.center, self.preprocess
        return *method, self.random_state, self.n_jobs, self.progress, self.dynamics

    def _publish(self, found: Extraction) -> None:
        proposal = found.choice.proposal
        self.partition_ = dict(zip(found.nodes, proposal.labels.tolist(), strict=True))
        self.labels_ = np.array([self.partition_.get(column, -1) for column in self._columns])
        self.n_clusters_ = proposal.count
        self.confidence_ = dict(zip(found.nodes, proposal.confidence.tolist(), strict=True))
        self.verdict_ = found.choice.verdict
        self.evidence_ = {count: float(value) for count, value in proposal.scores.items()}
        self.eigenvalues_ = found.eigenvalues
        self.preprocessing_ = found.preprocessing

    def _remember_columns(self, table: Table, named: bool) -> None:
        self._columns, self._named = table.columns, named
        self.n_features_in_ = len(table.columns)
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(column, str) for column in table.columns):
            self.feature_names_in_ = np.array(table.columns, dtype=object)

    def _positions(self, table: Table, named: bool, wanted: list[Node]) -> Array:
        """Where `wanted` stand among the table's nodes: by name if both sides have names."""
        names = table.nodes
        if not (named and self._named):
            if len(table.columns) != self.n_features_in_:
                raise ValueError(
                    f"X has {len(table.columns)} features, but BlindEEP is expecting "
                    f"{self.n_features_in_} features as input: one column per node"
                )
            names = list(
                map(dict(zip(table.columns, self._columns, strict=True)).__getitem__, names)
            )
        position = {name: i for i, name in enumerate(names)}
        if not set(wanted) <= set(names) <= set(self._columns):
            spare = set(self._columns).difference(wanted)
            given = [name for name in names if name not in spare]
            raise ValueError(explain_mismatch(given, wanted, "X", "the fitted data"))
        return np.array([position[node] for node in wanted])


def _is_being_displayed() -> bool:
    """scikit-learn's diagram reads every attribute, and the output's names, to list them."""
    return any(frame.f_code.co_name == "estimator_html_repr" for frame, _ in walk_stack(None))


def _class_means(
    nodes: list[Node], order: Array, indicator: sparse.csr_array, block: Block, number: int
) -> list[Array]:
    values = dense(block[:, order])
    if len(infinite := np.flatnonzero(np.isinf(values).any(axis=0))):
        raise ValueError(f"infinite values (inf) in column {listing([nodes[i] for i in infinite])}")
    seen = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return [((np.where(seen, values, 0) @ indicator) / (seen @ indicator)).astype(block.dtype)]
