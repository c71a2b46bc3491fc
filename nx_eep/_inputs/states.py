"""The states of nodes, and the user's functions of them. States have shape (d, nodes)."""

import math
import numbers
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from nx_eep._errors import listing
from nx_eep._typing import Array

_SAME = 1e-9  # of a result's size; vectorized code may round differently for each length


def read_strength(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"strength must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"strength must be finite, not {value!r}")
    return float(value)


def read_initial_states(initial: Any, names: list[Hashable]) -> Array:
    """Return a column for each class, from one state or ``{class: state}``."""
    if not isinstance(initial, Mapping):
        return np.tile(_read_state(initial, "initial")[:, None], len(names))
    missing = [name for name in names if name not in initial]
    if missing:
        raise ValueError(f"initial has no state for the classes {listing(missing)}")
    unknown = list(initial.keys() - set(names))
    if unknown:
        raise ValueError(f"initial names {listing(unknown)}, which are no classes of the partition")
    states = [_read_state(initial[name], f"the initial state of class {name!r}") for name in names]
    lengths = sorted(set(map(len, states)))
    if len(lengths) > 1:
        raise ValueError(f"the initial states must be equally long, but have the lengths {lengths}")
    return np.column_stack(states)


def _read_state(value: Any, name: str) -> Array:
    try:
        state = np.atleast_1d(value)
    except ValueError:
        state = np.array([None])
    if state.dtype.kind not in "biuf" or state.ndim != 1 or not np.isfinite(state).all():
        raise ValueError(
            f"{name} must be a finite real number or a flat sequence of them, not {value!r}; give "
            "a complex variable as two real ones, and a state for each class as {class: state}"
        )
    if len(state) == 0:
        raise ValueError(f"{name} is empty")
    return state.astype(np.float64)


def read_dynamics(function: Any, name: str, states: Array) -> Callable[[Array], Array]:
    """Check that `function` treats each column of the states on its own, and return it."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of the state, not {function!r}")

    def checked(points: Array) -> Array:
        result = function(points.copy())  # it may write into its argument
        if isinstance(result, (list, tuple)):  # such as [x[0], 0, 0]
            result = np.broadcast_arrays(*result, points[0])[:-1]
        result = np.asarray(result)
        if len(points) == 1 and result.shape == points.shape[1:]:
            result = result[None]
        if result.shape != points.shape or result.dtype.kind not in "biuf":
            raise _WrongResult(
                f"{name} must return real numbers in the shape of its argument, which has a row "
                f"for each of the {len(points)} variables and a column for each node; for "
                f"{points.shape} it gave {result.dtype} of shape {result.shape}"
            )
        return result.astype(np.float64, copy=False)

    # More columns than rows, so that no product on the wrong axis has the right shape by chance.
    points = states[:, :1] * np.linspace(1, 1 - 1e-3, len(states) + 2)
    try:
        with np.errstate(all="ignore"):
            together = checked(points)
            alone = checked(points[:, -1:])
    except _WrongResult as error:
        raise ValueError(str(error)) from None
    except (ValueError, TypeError, IndexError) as error:
        raise ValueError(
            f"{name} fails on an array of shape {points.shape}, which has a row for each variable "
            f"of the initial state and a column for each node: {error}"
        ) from error
    if not np.isfinite(together[:, 0]).all():
        raise ValueError(f"{name} is not finite at the initial state {states[:, 0].tolist()}")
    if np.abs(together[:, -1:] - alone).max() > _SAME * np.abs(together).max():
        raise ValueError(
            f"{name} mixes the columns of its argument, which are different nodes; let sums and "
            "norms run over axis=0 only"
        )
    return checked


class _WrongResult(ValueError):
    """Tells our own complaint about a result from an error inside the user's function."""
