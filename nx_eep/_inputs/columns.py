"""One node's observations, in whatever container and type, as floats with NaN for gaps."""

import datetime
import re
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from nx_eep._inputs.names import is_from
from nx_eep._typing import Array, Node

_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{4}-W?\d{1,2}$|\d{1,2}:\d\d")
_COMMA_NUMBER = re.compile(r"[-+]?[\d.]*\d,[\d,.]*\d([eE][-+]?\d+)?")
_INDEX_COUNTER = re.compile(r"Unnamed: 0(\.\d+|_level_\d+)?")
_GAP_WORD = re.compile(r"\W*|n\W?[ad]\W?|nul+|nil|none|missing|no data|x", re.IGNORECASE)

PIVOT = "if the table has one row per node and time, pivot it to one column per node"


class TextError(ValueError):
    def __init__(self, fault: str, advice: str = "") -> None:
        super().__init__(f"{fault}; {advice}" if advice else fault)
        self.fault = fault


def read_column(values: Any, node: Node) -> Array | None:
    """The column as a 1-D real array, or None if it holds dates or times."""
    if isinstance(values, (str, bytes, Set, Mapping)):
        raise TypeError(
            f"the signal of node {node!r} is a {type(values).__name__}; give a sequence of numbers"
        )
    column = _as_array(_decoded(values), node)
    if column.dtype.kind in "mM":
        return None
    if column.dtype.kind == "c":
        raise complex_refusal(f"column {node!r}")
    if column.dtype.kind in "biuf":
        return column
    entries = column.tolist()
    present = [entry for entry in entries if not _is_gap(entry)]
    if present and all(map(_is_time, present)):
        return None
    return np.array([_to_float(entry, node, present) for entry in entries], dtype=np.float64)


def is_index_counter(node: Node) -> bool:
    """Whether this is pandas' name for the index that `to_csv` wrote."""
    name = node[0] if isinstance(node, tuple) and node else node
    return isinstance(name, str) and _INDEX_COUNTER.fullmatch(name) is not None


def is_unnamed(node: Node) -> bool:
    """Whether pandas or polars made up this name for an empty field of the header."""
    return (
        isinstance(node, str) and re.fullmatch(r"Unnamed: \d+|_duplicated_\d+|", node) is not None
    )


def complex_refusal(where: str) -> ValueError:
    return ValueError(
        f"Complex data not supported: {where} holds complex values; take their real part or "
        "their magnitude"
    )


def _decoded(values: Any) -> Any:
    """Ordered words as their ranks, and any other Arrow dictionary as its values and nulls."""
    if is_from(values, "pandas") and "dictionary<" in str(getattr(values, "dtype", "")):
        values = getattr(values, "array", values).__arrow_array__()
    if is_from(values, "polars") and str(getattr(values, "dtype", "")).endswith("Int128"):
        return values.cast(float)  # NumPy has no such type
    if is_from(values, "polars") and type(getattr(values, "dtype", None)).__name__ == "Enum":
        return values.to_physical() if any(map(_is_word, values.dtype.categories)) else values
    if is_from(values, "pyarrow") and hasattr(getattr(values, "type", None), "value_type"):
        if getattr(values.type, "ordered", False) and "string" in str(values.type.value_type):
            values = values.combine_chunks() if hasattr(values, "chunks") else values
            if any(map(_is_word, values.dictionary.to_pylist())):
                return values.indices.to_numpy(zero_copy_only=False)
        return values.to_pylist()
    if is_from(values, "pandas") and getattr(getattr(values, "dtype", None), "ordered", False):
        categorical = getattr(values, "array", values)
        if any(map(_is_word, categorical.categories)):
            return np.where(categorical.codes < 0, np.nan, categorical.codes)
    return values


def _is_word(entry: Any) -> bool:
    return _parse(entry) is None if isinstance(entry, str) else type(entry).__name__ == "Interval"


def _as_array(values: Any, node: Node) -> Array:
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(object), np.nan)
    elif isinstance(values, Iterable) and not hasattr(values, "__len__"):
        values = values if hasattr(values, "__array__") else list(values)
    try:
        column = np.atleast_1d(values)
    except ValueError:
        raise ValueError(f"the signal of node {node!r} is nested; give one flat sequence") from None
    if column.dtype.kind in "US" and not isinstance(values, np.ndarray):
        column = np.array(values, dtype=object)  # NumPy made text of the numbers beside the text
    if column.ndim != 1:
        raise ValueError(
            f"the signal of node {node!r} has shape {column.shape}; give one flat sequence"
        )
    return column


def _is_gap(entry: Any) -> bool:
    if isinstance(entry, (str, bytes)):
        return not entry.strip()
    if isinstance(entry, float):
        return entry != entry
    return entry is None or type(entry).__name__ in ("NAType", "NaTType", "MaskedConstant")


def _is_time(entry: Any) -> bool:
    kinds = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
    return isinstance(entry, kinds) or type(entry).__name__ == "Period"


def _parse(text: str | bytes) -> float | None:
    text = text.replace("\N{MINUS SIGN}", "-") if isinstance(text, str) else text
    try:
        # Python reads "1_2" as 12, which a label is more likely to be than a number.
        return None if "_" in str(text) else float(text)
    except ValueError:
        return None


def _to_float(entry: Any, node: Node, present: list[Any]) -> float:
    if _is_gap(entry):
        return np.nan
    if isinstance(entry, (str, bytes)):
        number = _parse(entry)
        if number is None:
            raise TextError(f"column {node!r} holds the text {entry!r}", _advice(entry, present))
        return number
    if isinstance(entry, (complex, np.complexfloating)):
        raise complex_refusal(f"column {node!r}")
    try:
        return float(entry)
    except OverflowError:
        raise ValueError(f"column {node!r} holds a number too large for a float") from None
    except (TypeError, ValueError) as error:
        raise TypeError(f"column {node!r} holds {entry!r}: {error}") from None


def _advice(entry: str | bytes, present: list[Any]) -> str:
    """The likeliest way out, judged from the column's content."""
    text = str(entry).strip()
    words = [item for item in present if isinstance(item, (str, bytes)) and _parse(item) is None]
    if ";" in text or "\t" in text:
        return 'if the file has another separator, read it with sep=";" or sep="\\t"'
    if _COMMA_NUMBER.fullmatch(text):
        return 'read the file with decimal="," (or thousands=",", if that is what the comma is)'
    as_gap = f"if it marks a gap, read the file with na_values=[{text!r}]"
    if len(words) == 1 < len(present) and present[0] == entry:
        return f"if that row belongs to the header, skip it with skiprows; {as_gap}"
    if len(words) < len(present) or all(_GAP_WORD.fullmatch(str(word).strip()) for word in words):
        return f"correct or drop it, or {as_gap}"
    if len(set(words)) <= len(words) / 2:
        return f"its values repeat, so drop it or code them as numbers; {PIVOT}"
    as_index = "if it labels the rows, read the file with index_col"
    return as_index if _DATE.match(text) else f"{as_index}, and transpose if they are the nodes"
