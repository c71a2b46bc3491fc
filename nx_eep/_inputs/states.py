"""The states, times and strengths of a dynamical network. States have shape (d, nodes)."""

import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np

from nx_eep._errors import listing
from nx_eep._inputs.names import node_value_pairs
from nx_eep._inputs.options import read_number
from nx_eep._typing import Array

_FEWEST_STEPS = 20  # of a map; they give ten batches of two


def read_numbers(values: Any, name: str, kinds: str = "iuf") -> Array:
    """Return one finite number or an array of them. `kinds` are NumPy's, with "c" for complex."""
    is_real = isinstance(values, numbers.Real) and not isinstance(values, bool)
    array = np.asarray(float(values) if is_real else values)
    if array.dtype.kind not in kinds:
        kind = "numbers" if "c" in kinds else "real numbers"
        raise TypeError(f"{name} must be one or more {kind}, not {values!r}")
    if array.size == 0 or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite and not empty, but is {values!r}")
    return array.astype(np.result_type(array, np.float64))


def read_times(times: Any, discrete: bool) -> Array:
    moments = read_numbers(times, "times")
    if moments.ndim != 1 or moments[0] < 0 or np.any(np.diff(moments) <= 0):
        raise ValueError(
            "times must be a flat sequence that rises from 0 or later, such as range(1000) or "
            "np.arange(0, 100, 0.1)"
        )
    if discrete and np.any(moments % 1):
        raise ValueError("with discrete=True, times count steps, so they must be whole numbers")
    return moments


def read_duration(duration: Any, discrete: bool) -> float | None:
    if duration is None:
        return None
    length = read_number(duration, "duration", positive=True)
    if discrete and length < _FEWEST_STEPS:
        raise ValueError(f"duration must be at least {_FEWEST_STEPS} steps, not {length:g}")
    return length


def for_each(values: Any, names: list[Hashable], what: str, owner: str) -> list[Any] | None:
    """Return the entries of a dict or a Series in the order of the `names`, or None for others."""
    pairs = node_value_pairs(values)
    if pairs is None:
        return None
    given = dict(pairs)
    owners = "classes" if owner == "class" else "nodes"
    argument, entry = what.split()
    if missing := [name for name in names if name not in given]:
        raise ValueError(f"{argument} has no {entry} for the {owners} {listing(missing)}")
    if unknown := list(given.keys() - set(names)):
        raise ValueError(f"{argument} names {listing(unknown)}, which are no {owners} here")
    return [given[name] for name in names]


def read_initial_states(initial: Any, names: list[Hashable], owner: str) -> Array:
    """Return a column for each class or node, from one state or a state for each `owner`."""
    given = for_each(initial, names, "initial state", owner)
    if given is None:
        return np.tile(read_state(initial, "initial")[:, None], len(names))
    states = [
        read_state(state, f"the initial state of {owner} {name!r}")
        for name, state in zip(names, given, strict=True)
    ]
    lengths = sorted(set(map(len, states)))
    if len(lengths) > 1:
        raise ValueError(f"the initial states must be equally long, but have the lengths {lengths}")
    return np.column_stack(states)


def read_state(value: Any, name: str) -> Array:
    try:
        state = np.atleast_1d(value)
    except ValueError:
        state = np.array([None])
    if state.dtype.kind not in "biuf" or state.ndim != 1 or not np.isfinite(state).all():
        raise ValueError(
            f"{name} must be a finite real number or a flat sequence of them, not {value!r}; give "
            "a complex variable as two real ones, and several states in a dict"
        )
    if len(state) == 0:
        raise ValueError(f"{name} is empty")
    return state.astype(np.float64)
