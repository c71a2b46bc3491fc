"""Calling the user's f and h on arrays of any shape, after a check that they can take them."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from nx_eep._inputs.states import for_each
from nx_eep._typing import Array

_SAME = 1e-9  # of a result's size; vectorized code may round differently for each length


def read_node_dynamics(
    f: Any, names: list[Hashable], owner: str, states: Array, forced: bool
) -> Callable[[float, Array], Array]:
    """Return one function of the time and of states with shape (d, ..., owners, batch)."""
    functions = for_each(f, names, "f function", owner) or [f] * len(names)
    columns: dict[int, list[int]] = {}
    for position, function in enumerate(functions):
        columns.setdefault(id(function), []).append(position)
    parts = [
        (np.array(own), read_function(functions[own[0]], "f", states[:, own], timed=forced))
        for own in columns.values()
    ]

    def dynamics(time: float, points: Array) -> Array:
        clock = (time,) if forced else ()
        if len(parts) == 1:
            return parts[0][1](*clock, points)
        result = np.empty(points.shape)
        for own, function in parts:
            result[..., own, :] = function(*clock, points[..., own, :])
        return result

    return dynamics


def read_function(
    function: Any, name: str, states: Array, *, timed: bool = False, arguments: int = 1
) -> Callable[..., Array]:
    """Check that `function` treats each node on its own. The result takes any further axes."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of the state, not {function!r}")

    def checked(*given: Any) -> Array:
        d = len(given[-1])
        points = [each.reshape(d, -1).copy() for each in given[timed:]]  # it may write into them
        result = function(*given[:timed], *points)
        if isinstance(result, (list, tuple)):  # such as [x[0], 0, 0]
            result = [row if np.ndim(row) else np.full(points[0].shape[1], row) for row in result]
        result = np.asarray(result)
        if d == 1 and result.shape in ((), points[0].shape[1:]):
            result = np.broadcast_to(result, points[0].shape)
        if result.shape != points[0].shape or result.dtype.kind not in "biuf":
            raise _WrongResult(
                f"{name} must return real numbers in the shape of its argument, which has a row "
                f"for each of the {d} variables and a column for each node; for "
                f"{points[0].shape} it gave {result.dtype} of shape {result.shape}"
            )
        return result.astype(np.float64, copy=False).reshape(given[-1].shape)

    def at(points: Array) -> Array:
        with np.errstate(all="ignore"):
            return checked(*[0.0] * timed, *[points] * arguments)

    # More columns than rows, so that no product on the wrong axis has the right shape by chance.
    points = states[:, :1] * np.linspace(1, 1 - 1e-3, len(states) + 2)
    try:
        together = at(points)
        alone = at(points[:, -1:])
        is_finite = np.isfinite(at(states)).all(axis=0)
    except _WrongResult as error:
        raise ValueError(str(error)) from None
    except (ValueError, TypeError, IndexError) as error:
        takes = "the time and " * timed + ("two arrays" if arguments == 2 else "an array")
        raise ValueError(
            f"{name} fails on {takes} of shape {points.shape}, with a row for each variable of "
            f"the initial state and a column for each node: {error}"
        ) from error
    if not is_finite.all():
        state = states[:, is_finite.argmin()].tolist()
        raise ValueError(f"{name} is not finite at the initial state {state}")
    if np.abs(together[:, -1:] - alone).max() > _SAME * np.abs(together).max():
        raise ValueError(
            f"{name} mixes the columns of its argument, which are different nodes; let sums and "
            "norms run over axis=0 only"
        )
    return checked


class _WrongResult(ValueError):
    """Tells our own complaint about a result from an error inside the user's function."""
