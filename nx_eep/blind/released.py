"""Opening what earlier releases have pickled: the names that have moved, and the older formats."""

import sys
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from nx_eep.blind.table.preprocessing.readings import Codes, Logarithms
from nx_eep.blind.table.preprocessing.step import Steps

# For each module of `blind` that a pickle may name: its classes, and where they are now.
_MOVED = {
    "inference.goodness": {"GoodnessOfFit": "goodness"},
    "incremental": {"Accumulator": "batches", "Moments": "table.moments.sums"},
    "moments.summed": {"Moments": "table.moments.sums"},
    "moments.sums": {"Moments": "table.moments.sums"},
    "preprocessing.readings": dict.fromkeys(
        ["Angles", "Codes", "CommonMode", "Logarithms", "Repeats"], "table.preprocessing.readings"
    ),
    "preprocessing.step": {"Steps": "table.preprocessing.step"},
    "preprocessing.angles": {"Angles": "table.preprocessing.readings"},
    "preprocessing.codes": {"Codes": "table.preprocessing.readings"},
    "preprocessing.logarithms": {"Logarithms": "table.preprocessing.readings"},
    "preprocessing.notes": {"RowNotes": "released"},
    "preprocessing.repeats": {"Repeats": "table.preprocessing.readings"},
    "preprocessing.steps": {"Steps": "table.preprocessing.step"},
}


class _MovedModule(ModuleType):
    """Stands in for a module that is gone, and fetches each of its classes when it is asked."""

    def __getattr__(self, name: str) -> Any:
        homes = _MOVED[self.__name__.removeprefix("nx_eep.blind.")]
        if name not in homes:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"nx_eep.blind.{homes[name]}"), name)


def register_moved_modules() -> None:
    for module in _MOVED:
        name = f"nx_eep.blind.{module}"
        sys.modules[name] = _MovedModule(name)


def migrate_estimator(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a pickled `BlindEEP`, with those that its version lacked."""
    state = dict(state)
    has_results = "partition_" in state
    if "preprocess" not in state:  # version 0.1 took the signals as they were
        state["preprocess"] = False
        if has_results:
            state["preprocessing_"] = {}
    if "dynamics" not in state:  # before version 0.3; it goes on as it did until the next fit
        state["dynamics"] = False
        state["_plain_means"] = True
        if has_results:
            state["memberships_"] = _memberships_from_confidence(state)
            state["signs_"] = dict.fromkeys(state["partition_"], 1)
            state["_mirrors"] = np.full(len(state["partition_"]), np.nan)
            state["_codes"] = {}
            state["_record"] = {}
    return state


def _memberships_from_confidence(state: dict[str, Any]) -> dict[Any, Any]:
    """Spread each node's doubt evenly over the other classes."""
    r = state["n_clusters_"]
    confidence = state["confidence_"].values()
    return {
        node: np.where(np.arange(r) == label, own, (1 - own) / max(r - 1, 1))
        for (node, label), own in zip(state["partition_"].items(), confidence, strict=True)
    }


@dataclass(frozen=True)
class RowNotes:
    """What version 0.2 stored about the steps on the rows of `partial_fit`."""

    gap_codes: frozenset[float] = frozenset()
    logged: frozenset[int] = frozenset()  # positions of columns
    outliers: int = 0
    lags: int = 0
    volatile: bool = False
    normal_scores: bool = False
    rows_lost: float = 0.0
    dependent: bool = False
    recentred: bool = False


def migrate_accumulator(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a pickled `Accumulator`, with any `RowNotes` turned into steps."""
    if "steps" in state:
        return state
    state = dict(state)
    notes = state.pop("notes", RowNotes())  # version 0.1 had no preprocessing
    n = len(state["nodes"])
    steps = Steps()
    if notes.gap_codes:
        steps.on_readings.append(Codes({code: np.ones(n, bool) for code in notes.gap_codes}))
    if notes.logged:
        steps.on_readings.append(Logarithms(np.isin(np.arange(n), list(notes.logged))))

    report = steps.describe(state["nodes"])
    for was_done, step, sentence in [
        (notes.outliers, "outliers", f"treated {notes.outliers:,} wild readings as gaps"),
        (notes.lags, "dependent rows", f"filtered by an autoregression of order {notes.lags}"),
        (notes.recentred, "levels", "the means move between batches; centred each run of rows"),
        (notes.volatile, "volatility", "rows differ in spread; divided each by its own"),
        (notes.normal_scores, "long tails", "replaced readings by their normal scores"),
        (notes.rows_lost, "frequencies", "weighted each band by the structure in it"),
    ]:
        if was_done:
            report[step] = sentence
    return state | {"steps": steps, "rows_lost": notes.rows_lost, "report": report}
