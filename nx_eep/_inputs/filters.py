"""Graph filters given by name or as functions, and their checked values."""

from typing import Any

import numpy as np

from nx_eep._inputs.options import read_choice
from nx_eep._typing import Array, Response


def read_filter(graph_filter: str | Response, max_degree: float | None) -> Response:
    """The filter as a function. `max_degree` is None where the edges are unknown."""
    if callable(graph_filter):
        return graph_filter
    if hasattr(graph_filter, "evaluate"):  # a PyGSP filter
        return graph_filter.evaluate
    if not isinstance(graph_filter, str):
        raise TypeError(
            "graph_filter must be 'strong', 'weak' or a function of the eigenvalue, "
            f"not {graph_filter!r}"
        )
    name = read_choice(graph_filter, "graph_filter", ("strong", "weak"))
    if max_degree is None:
        raise ValueError(
            f"graph_filter={name!r} depends on the maximum degree, which neither "
            "signals nor a quotient show; "
            "pass heat_filter(10 / max_degree) or resolvent_filter(0.5 / max_degree)"
        )
    degree = max_degree or 1.0  # without edges every eigenvalue is 0
    if name == "strong":
        return lambda eigenvalue: np.exp(-10 * (eigenvalue / degree))
    return lambda eigenvalue: 1 / (1 + 0.5 * (eigenvalue / degree))


def evaluate_filter(response: Response, eigenvalues: Array, *, finite: bool = True) -> Array:
    # A function of one number may take an array of one, and lose its shape.
    if len(eigenvalues) == 1:
        return evaluate_filter(response, np.repeat(eigenvalues, 2), finite=finite)[:1]
    with np.errstate(all="ignore"):
        try:
            gains = np.asarray(response(eigenvalues.copy()))
        except (TypeError, ValueError):  # written for one number, as with math.exp or `if`
            gains = np.array([_gain(response, value) for value in eigenvalues.tolist()])
    if gains.size == len(eigenvalues):  # PyGSP gives a row for each filter of a bank
        gains = gains.ravel()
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


def _gain(response: Response, eigenvalue: float) -> Any:
    """Python's arithmetic raises where NumPy's gives NaN or infinity."""
    try:
        return np.squeeze(response(eigenvalue))
    except ArithmeticError:
        return np.nan
    except ValueError as error:
        if "domain" in str(error) or "expected a" in str(error):  # as the math module words it
            return np.nan
        raise
