"""Graph filters given by name or as functions, and their checked values."""

import numpy as np

from nx_eep._inputs.options import read_choice
from nx_eep._typing import Array, Response


def read_filter(graph_filter: str | Response, max_degree: float | None) -> Response:
    """The filter as a function. `max_degree` is None where the edges are unknown."""
    if callable(graph_filter):
        return graph_filter
    if not isinstance(graph_filter, str):
        raise TypeError(
            "graph_filter must be 'strong', 'weak' or a function of the eigenvalue, "
            f"not {graph_filter!r}"
        )
    name = read_choice(graph_filter, "graph_filter", ("strong", "weak"))
    if max_degree is None:
        raise ValueError(
            f"graph_filter={name!r} depends on the maximum degree, which signals do not show; "
            "pass heat_filter(10 / max_degree) or resolvent_filter(0.5 / max_degree)"
        )
    degree = max_degree or 1.0  # without edges every eigenvalue is 0
    if name == "strong":
        return lambda eigenvalue: np.exp(-10 * (eigenvalue / degree))
    return lambda eigenvalue: 1 / (1 + 0.5 * (eigenvalue / degree))


def evaluate_filter(response: Response, eigenvalues: Array, *, finite: bool = True) -> Array:
    with np.errstate(all="ignore"):
        try:
            gains = np.asarray(response(eigenvalues.copy()))
        except (TypeError, ValueError):  # written for one number, as with math.exp or `if`
            gains = np.array([response(value) for value in eigenvalues.tolist()])
    if gains.shape != eigenvalues.shape:
        raise ValueError(
            f"graph_filter returned shape {gains.shape} for eigenvalues of shape "
            f"{eigenvalues.shape}; it must return one gain per eigenvalue"
        )
    if gains.dtype.kind not in "biuf":
        raise ValueError(f"graph_filter must return real numbers, not {gains.dtype} values")
    if finite and not np.isfinite(gains).all():
        where = np.argmin(np.isfinite(gains))
        raise ValueError(
            f"graph_filter returned {gains[where]} at the eigenvalue {eigenvalues[where]:.6g}; "
            "it must be finite (no NaN) on the Laplacian's spectrum"
        )
    return gains.astype(np.float64)
