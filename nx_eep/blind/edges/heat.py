"""Edges under the paper's own model, a strong heat filter with noise, by maximum likelihood.

The covariance is C = a exp(-L(w)) + s I, for the Laplacian of weights w >= 0. The noise hides most
of its modes, so no function of the sample covariance S shows the edges. docs/derivations.md has the
formulas, under "Edges".
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from nx_eep._floats import ROUNDING
from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep._typing import Array
from nx_eep.blind.edges.graph import HiddenGraph, Obstacle, could_be_blurred, graph_of_links
from nx_eep.blind.edges.paths import Estimate, typical_link
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.statistics import (
    LEVEL,
    SEARCHED_ERRORS,
    STRICT_ERRORS,
    STRICT_LEVEL,
    noise_edge,
)

# Most trial tables whose typical edge had a higher score were resolved, and few of the rest.
_PROMISING_ERRORS = 35.0
_FEW_NODES = 40  # a fit takes about a second, even if the noise hides most modes


@dataclass(frozen=True)
class _Model:
    """One choice of the parameters, and what it makes of the covariance."""

    covariance: Array  # (n, n): S
    weights: Array  # of the pairs, in the order of np.triu_indices
    gain: float  # log a
    noise: float  # log s

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        adjacency = _square(self.weights)
        return np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)

    @cached_property
    def signal(self) -> Array:
        return np.exp(self.gain - self.modes[0])

    @cached_property
    def powers(self) -> Array:
        return self.signal + np.exp(self.noise)

    @cached_property
    def rotated(self) -> Array:
        return self.modes[1].T @ self.covariance @ self.modes[1]

    @cached_property
    def loss(self) -> float:
        """log det C + tr(inv(C) S)"""
        return float(np.sum(np.log(self.powers) + self.rotated.diagonal() / self.powers))

    @cached_property
    def slopes(self) -> Array:
        """The divided differences of the signal, which give its derivative (Daleckii and Krein)."""
        from scipy.special import exprel

        values = self.modes[0]
        return -np.maximum(self.signal, self.signal[:, None]) * exprel(
            -abs(values - values[:, None])
        )

    def gradient(self) -> Array:
        """Return the loss's, by the weights, the gain and the noise."""
        vectors = self.modes[1]
        misfit = np.diag(1 / self.powers) - self.rotated / np.outer(self.powers, self.powers)
        by_entry = vectors @ (self.slopes * misfit) @ vectors.T
        by_pair = by_entry.diagonal() + by_entry.diagonal()[:, None] - 2 * by_entry
        by_gain = misfit.diagonal() @ self.signal
        by_noise = misfit.trace() * np.exp(self.noise)
        return np.r_[by_pair[np.triu_indices(len(vectors), 1)], by_gain, by_noise]

    def curvatures(self) -> Array:
        """Return the loss's expected second derivative by each weight on its own."""
        vectors = self.modes[1]
        tails, heads = np.triu_indices(len(vectors), 1)
        squares = (vectors[tails] - vectors[heads]) ** 2
        information = self.slopes**2 / np.outer(self.powers, self.powers)
        return np.maximum(np.sum(squares @ information * squares, axis=1), ROUNDING)


def graph_of_heat(covariance: Covariance, runner: Runner, *, thorough: bool) -> HiddenGraph | None:
    """Return the graph, or None if the model does not fit or the rows could not show its edges.

    Unless `thorough`, it takes on only tables whose graph is likely to be resolved, and soon.
    """
    n = covariance.size
    m = covariance.samples
    if n < 3 or m < 10 * n or not budget.can_fit_every_pair(n):
        return None
    start = _first_guess(covariance, thorough)
    if start is None:
        return None
    runner.report("fitting a heat filter")
    saturated = np.linalg.slogdet(start.covariance)[1] + n

    def pvalue(model: _Model, parameters: int) -> float:
        """Test the deviance, with Bartlett's factor."""
        deviance = (m - (2 * n + 1) / 6) * (model.loss - saturated)
        return chdtrc(n * (n + 1) / 2 - parameters, max(deviance, 0))

    tries: list[tuple[float, _Model]] = []
    rng = np.random.default_rng(0)  # the graph does not depend on the seed
    scales = [1, 2, 1, 2, 1, 2] if thorough or n <= _FEW_NODES else [1]
    for scale in runner.track(scales, len(scales), "heat filter"):
        spread = rng.lognormal(0, 1 if tries else 0, len(start.weights))
        free = _fitted(replace(start, weights=scale * spread * start.weights))
        if pvalue(free, 0) < STRICT_LEVEL:
            if not tries and scale == 2:  # another start mends the rounding, but not the model
                break
            continue
        equal = _with_equal_weights(free, m)
        tries.append((equal.loss, free))
        # Many sets of weights fit about as well. A cap at the common size draws them to a graph.
        for _ in range(2):
            if pvalue(equal, 3) > LEVEL:
                break
            halfway = replace(equal, weights=(free.weights + equal.weights) / 2)
            free = _fitted(halfway, most=equal.weights.max())
            equal = _with_equal_weights(free, m)
            tries.append((equal.loss, free))
        if pvalue(equal, 3) > LEVEL:
            graph = _graph(equal, equal.gradient()[:-2], m)
            # The pairs' scores rest on the same few modes, so only the deviance can test them all.
            if graph.obstacle == Obstacle.FAINT_EDGES:
                graph = replace(graph, obstacle=None)
            # Those scores are local, and a whole edge more or less can cost far less.
            if m * (_best_flip(equal, free).loss - equal.loss) < STRICT_ERRORS**2:
                graph = replace(graph, obstacle=Obstacle.TOO_FEW_ROWS)
            return replace(graph, obstacle=Obstacle.BLURRED) if could_be_blurred(graph) else graph
    if not tries:
        return None
    # The fits differ, so an edge is as likely as the better half of them find it.
    better = [free for _, free in sorted(tries, key=lambda each: each[0])[: len(tries) // 2 + 1]]
    shares = np.mean([free.weights > typical_link(free.weights) / 3 for free in better], axis=0)
    weights = np.mean([free.weights for free in better], axis=0) * (shares > 1 / 2)
    graph = _graph(replace(better[0], weights=weights), np.zeros(len(weights)), m)
    probabilities = _square(shares) * len(better) / (len(better) + 1)
    return replace(graph, obstacle=Obstacle.TOO_FEW_ROWS, probabilities=probabilities)


def _first_guess(covariance: Covariance, thorough: bool) -> _Model | None:
    """Start from the positive entries of log S, if it has a floor of noise under a steep slope."""
    # The fit magnifies rounding errors, which would make the result depend on the units.
    matrix = (covariance.matrix() / covariance.variances.mean()).round(9)
    values, vectors = np.linalg.eigh(matrix)
    n = len(values)
    constant = np.sum(matrix) / n
    is_noise = values < values[0] * noise_edge(n, covariance.samples) ** 2
    if (
        values[0] <= 0
        or not is_noise[1]
        or constant < values[-1] / 2
        or values[-1] < 20 * values[0]
    ):
        return None
    logarithm = (vectors * np.log(values)) @ vectors.T
    weights = np.maximum(logarithm[np.triu_indices(n, 1)], 0)
    start = _Model(matrix, weights, np.log(constant), np.log(values[:2].mean()))
    # Even with all other pairs known, the rows must tell an edge from none.
    scores = typical_link(weights) * np.sqrt(covariance.samples / 2 * start.curvatures())
    if thorough:
        return start if np.median(scores) > SEARCHED_ERRORS else None
    is_quick = n <= _FEW_NODES or is_noise.mean() < 1 / 2
    return start if is_quick and np.median(scores) > _PROMISING_ERRORS else None


def _fitted(start: _Model, most: float = np.inf) -> _Model:
    """Minimize the loss over all weights, from 0 to `most`, in units of equal curvature."""
    from scipy.optimize import Bounds, minimize

    n = len(start.covariance)
    units = np.r_[start.curvatures(), n / 4, n / 2] ** -0.5

    def model(scaled: Array) -> _Model:
        point = scaled * units
        return _Model(start.covariance, point[:-2], point[-2], point[-1])

    def loss(scaled: Array) -> tuple[float, Array]:
        trial = model(scaled)
        return trial.loss, trial.gradient() * units

    first = np.r_[start.weights, start.gain, start.noise]
    lowest = np.r_[0 * start.weights, first[-2:] - 10]
    highest = np.r_[0 * start.weights + most, first[-2:] + 10]
    bounds = Bounds(lowest / units, highest / units)
    options = {"maxiter": 500, "ftol": 1e-8}
    return model(minimize(loss, first / units, jac=True, bounds=bounds, options=options).x)


def _with_equal_weights(free: _Model, samples: float) -> _Model:
    """Round the weights to none or one common size, and flip pairs while the fit improves."""
    best = min(
        (
            _rescaled(free, free.weights > share * typical_link(free.weights))
            for share in (0.3, 0.5)
        ),
        key=lambda model: model.loss,
    )
    for _ in range(len(free.covariance)):
        flipped = _best_flip(best, free)
        if samples * (best.loss - flipped.loss) < 1:
            break
        best = flipped
    return best


def _best_flip(model: _Model, free: _Model) -> _Model:
    """Return the best fit that has one pair otherwise than the equal weights of the `model`."""
    tried = max(8, 10**6 // len(model.covariance) ** 3)  # at one decomposition each
    size = model.weights.max()
    steps = size - 2 * model.weights
    changes = steps * model.gradient()[:-2] + steps**2 * model.curvatures() / 2
    # Pairs that the free fit has otherwise are likely too, whatever the local curvature says.
    likely = np.union1d(
        np.argsort(changes)[:tried], np.argsort(-abs(free.weights - model.weights))[:tried]
    )
    pairs = np.arange(len(steps))
    flips = [replace(model, weights=model.weights + steps * (pairs == k)) for k in likely]
    flips.sort(key=lambda flip: flip.loss)
    refitted = (_rescaled(flip, flip.weights > size / 2) for flip in flips[:3])
    return min(refitted, key=lambda flip: flip.loss)


def _rescaled(start: _Model, is_edge: Array) -> _Model:
    """Fit one weight for these edges, and the gain and the noise. The modes stay as they are."""
    from scipy.optimize import minimize

    unit = replace(start, weights=is_edge.astype(float))
    values = unit.modes[0]
    variances = unit.rotated.diagonal()

    def loss(point: Array) -> tuple[float, Array]:
        size, gain, noise = np.exp(point)
        signal = gain * np.exp(-size * values)
        powers = signal + noise
        slopes = 1 / powers - variances / powers**2
        gradient = np.array([-size * values * signal, signal, noise + 0 * signal]) @ slopes
        return np.sum(np.log(powers) + variances / powers), gradient

    point = np.array([np.log(typical_link(start.weights)), start.gain, start.noise])
    bounds = [(each - 10, each + 10) for each in point]
    size, gain, noise = minimize(loss, point, jac=True, bounds=bounds, tol=ROUNDING).x
    return _Model(start.covariance, np.exp(size) * is_edge, gain, noise)


def _graph(model: _Model, gradient: Array, samples: float) -> HiddenGraph:
    """Judge each pair by one step of Fisher's scoring from the `model`."""
    curvatures = model.curvatures()
    values = _square(model.weights - gradient / curvatures)
    errors = _square(np.sqrt(2 / samples / curvatures))
    np.fill_diagonal(errors, errors.max())
    return graph_of_links(Estimate(values[None], errors[None]), first_lag=0)


def _square(pairs: Array) -> Array:
    from scipy.spatial.distance import squareform

    return squareform(pairs, checks=False)
