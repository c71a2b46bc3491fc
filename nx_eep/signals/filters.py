"""Graph filters, each a plain function of the Laplacian's eigenvalue."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from nx_eep._inputs.options import read_number
from nx_eep._typing import Response


def heat_filter(sigma: float) -> Response:
    """Return the diffusion filter ``h(x) = exp(-sigma * x)``.

    Parameters
    ----------
    sigma : float
        The diffusion time. It is not rescaled by any property of the graph.

    Returns
    -------
    callable
        A function of an eigenvalue or of an array of them.

    Examples
    --------
    >>> print(nx_eep.heat_filter(0.5)([0, 2]).round(3))
    [1.    0.368]
    """
    return partial(_heat, read_number(sigma, "sigma"))


def resolvent_filter(alpha: float) -> Response:
    """Return the filter ``h(x) = 1 / (1 + alpha * x)``.

    Parameters
    ----------
    alpha : float
        Any non-negative number; the filter is weak when it is small.

    Returns
    -------
    callable
        A function of an eigenvalue or of an array of them.

    Examples
    --------
    >>> print(nx_eep.resolvent_filter(0.5)([0, 2]))
    [1.  0.5]
    """
    return partial(_resolvent, read_number(alpha, "alpha"))


def polynomial_filter(coefficients: Sequence[float]) -> Response:
    """Return the filter ``h(x) = a[0] + a[1] * x + a[2] * x**2 + ...``.

    Parameters
    ----------
    coefficients : sequence of float
        The numbers ``a``, constant term first.

    Returns
    -------
    callable
        A function of an eigenvalue or of an array of them.

    Examples
    --------
    >>> print(nx_eep.polynomial_filter([1, -0.25])([0, 2]))
    [1.  0.5]
    """
    refusal = f"coefficients must be a sequence of finite real numbers, not {coefficients!r}"
    try:
        terms = np.array([float(term) for term in np.asarray(coefficients).tolist()])
    except (TypeError, ValueError):
        raise ValueError(refusal) from None
    if len(terms) == 0 or not np.isfinite(terms).all():
        raise ValueError(refusal)
    return partial(np.polynomial.polynomial.polyval, c=terms)


def _heat(sigma: float, eigenvalue: Any) -> Any:
    return np.exp(-sigma * np.asarray(eigenvalue))


def _resolvent(alpha: float, eigenvalue: Any) -> Any:
    return 1 / (1 + alpha * np.asarray(eigenvalue))
