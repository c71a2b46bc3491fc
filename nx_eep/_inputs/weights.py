"""Edge weights, as exact integers where they are exact and as floats otherwise."""

import math
import numbers
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import networkx as nx
import numpy as np

from nx_eep._typing import Array

_LEAST_PRECISION = 1e-9  # room for doubles summed by the million, or saved with ten digits
_ROUNDINGS = 4  # a narrower weight may itself be the result of a few operations


def read_weights(values: list[Any], edge_at: Callable[[int], Any]) -> tuple[Array, int]:
    """Return an array and a denominator, whose ratio is `values`.

    The array is float64 if any weight is a float. Otherwise it is int64, or holds Python ints
    if a sum could overflow.
    """
    kinds = set(map(type, values))
    unusable = {kind for kind in kinds if not issubclass(kind, (numbers.Real, Decimal, np.bool_))}
    if unusable:
        position = next(i for i, value in enumerate(values) if type(value) in unusable)
        raise _refusal(edge_at(position), values[position])
    if all(issubclass(kind, (numbers.Integral, np.bool_)) for kind in kinds):
        return _integers(values if kinds <= {int} else list(map(int, values))), 1

    try:
        floats = np.array(values, dtype=np.float64)
    except OverflowError:
        position = max(range(len(values)), key=lambda i: abs(values[i]))
        raise _refusal(edge_at(position), values[position]) from None
    if not np.isfinite(floats).all():
        position = int(np.argmin(np.isfinite(floats)))
        raise _refusal(edge_at(position), values[position])
    if not all(issubclass(kind, (numbers.Rational, Decimal, np.bool_)) for kind in kinds):
        return floats, 1

    ratios = [Fraction(v.item() if isinstance(v, np.generic) else v) for v in values]
    denominator = math.lcm(*{ratio.denominator for ratio in ratios})
    return _integers([int(ratio * denominator) for ratio in ratios]), denominator


def precision_of(values: list[Any]) -> float:
    """The share of the absolute weight summed within which two float counts are equal."""
    kinds = [kind for kind in set(map(type, values)) if issubclass(kind, np.floating)]
    return max([_LEAST_PRECISION, *(_ROUNDINGS * float(np.finfo(kind).eps) for kind in kinds)])


def _integers(values: list[int]) -> Array:
    try:
        array = np.array(values, dtype=np.int64)
    except OverflowError:
        return np.array(values, dtype=object)
    largest = max(int(array.max(initial=0)), -int(array.min(initial=0)))
    return array if largest * len(values) < 2**61 else array.astype(object)


def _refusal(edge: Any, value: Any) -> nx.NetworkXError:
    return nx.NetworkXError(
        f"edge {edge!r} has weight {value!r}, which is not a finite real number; correct it, "
        "convert it with a callable weight, or pass weight=None to ignore weights"
    )
