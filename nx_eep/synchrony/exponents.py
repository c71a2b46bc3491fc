"""The largest transverse Lyapunov exponent of each class.

The state of the quotient has shape (d, r), for d variables at each node. The perturbations of all
blocks stand side by side, with shape (d, k), and are kept at length 1 in each block.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._errors import listing, warn
from nx_eep._floats import TINY, TINY_LENGTH
from nx_eep._inputs.options import read_flag, read_number, read_runner, read_seed
from nx_eep._inputs.states import read_dynamics, read_initial_states, read_strength
from nx_eep._typing import Array, Partition, Seed, Weight
from nx_eep.synchrony.blocks import Block, blocks_of, read_network

_STEPS = 8000  # in a round: some 200 turns of a Rossler oscillator, or as many rows of a map
_MOST_ROUNDS = 4  # if no duration is given
_STAGES = 20  # of a round or a given duration, for the report of progress
_TRANSIENT = 0.2  # of the time, in which the state and the perturbations settle
_BATCHES = 10  # whose scatter gives the standard error
# An exponent has converged if its standard error is under the larger of these two.
_RELATIVE_ERROR = 0.05  # of itself
_ERROR_NEAR_ZERO = 0.01  # of the spread of the momentary rates of growth
_TOLERANCE = 1e-5  # of the solver; chaos makes the length of the run matter far more
_DIFFERENCE = 1e-6  # of the state's size: the step of the central differences
_DIVERGED = 1e12  # times the initial size
_LONGEST_STEP = 1e4  # times the first; in a system at rest, steps would grow without end

Field = Callable[[Array], Array]


def transverse_exponents(
    G: nx.Graph,
    partition: Partition,
    f: Field,
    h: Field,
    initial: Any,
    *,
    strength: float = 1.0,
    coupling: str = "laplacian",
    discrete: bool = False,
    duration: float | None = None,
    weight: Weight = "weight",
    direction: str = "out",
    seed: Seed = None,
    progress: bool = False,
) -> dict[Hashable, float]:
    """Return each class's largest transverse Lyapunov exponent, which is negative if it holds.

    Node u follows ``f(x_u) - strength * sum_v L_uv h(x_v)``, or with adjacency coupling
    ``f(x_u) + strength * sum_v A_uv h(x_v)``.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
        As in :func:`transverse_blocks`.
    f, h : callable
        The dynamics of a node, and what it passes to its neighbours. Each takes an array whose
        first axis is the state and whose second runs over nodes, and returns one of that shape.
        No Jacobian is needed.
    initial : number, sequence or dict
        The state in which every node starts, or ``{class: state}``. Under Laplacian coupling, nodes
        that all start alike stay alike. Give the classes different states to study them apart.
    strength : float, default 1.0
    coupling : {"laplacian", "adjacency"}, default "laplacian"
    discrete : bool, default False
        Whether the formula gives the next state, as for maps, and not the derivative.
    duration : float, optional
        The time to integrate for, or with `discrete` the number of steps. The first fifth is a
        transient, and does not count. By default it runs for 8,000 steps of the solver or the map,
        and up to four times as long while an exponent has not converged.
    weight, direction
        As in :func:`transverse_blocks`.
    seed : None, int, RandomState or Generator
        For the first direction of the perturbations.
    progress : bool, default False
        Report progress on standard error.

    Returns
    -------
    dict
        ``{class: exponent}`` for the classes of two or more nodes: the largest among the blocks
        that involve the class, for each unit of time or each step.

    Raises
    ------
    NetworkXError
        If the coupling does not keep the classes synchronized.
    ValueError
        If `f` or `h` returns the wrong shape, or the trajectory diverges.

    Warns
    -----
    EEPWarning
        If an exponent has not converged.

    See Also
    --------
    transverse_blocks

    Notes
    -----
    The exponents hold along the trajectory on which all classes are synchronized. Once one class
    has fallen apart, the others move on another trajectory.

    Examples
    --------
    Chaotic logistic maps on a star: strong coupling to the hub keeps the leaves together.

    >>> def logistic(x):
    ...     return 3.9 * x * (1 - x)
    >>> G, classes = nx.star_graph(2), {0: "hub", 1: "leaf", 2: "leaf"}
    >>> for strength in 0.1, 0.45:
    ...     found = nx_eep.transverse_exponents(
    ...         G, classes, logistic, logistic, {"hub": 0.3, "leaf": 0.6},
    ...         strength=strength, discrete=True, seed=0,
    ...     )
    ...     print(strength, found["leaf"] < 0)
    0.1 False
    0.45 True
    """
    network = read_network(G, partition, coupling, weight, direction)
    classes = network.classes
    states = read_initial_states(initial, classes.names)
    f = read_dynamics(f, "f", states)
    h = read_dynamics(h, "h", states)
    factor = read_strength(strength) * (-1 if coupling == "laplacian" else 1)
    discrete = read_flag(discrete, "discrete")
    if duration is not None:
        duration = read_number(duration, "duration", positive=True)
        if discrete and duration < 2 * _BATCHES:
            raise ValueError(f"duration must be at least {2 * _BATCHES} steps, not {duration:g}")
    rng = read_seed(seed)
    runner = read_runner(1, progress)

    with runner.working():
        blocks = _different_blocks(blocks_of(network))
        if not blocks:
            return {}
        indicator = classes.indicator()
        quotient = (indicator / classes.sizes).T @ network.couplings[0] @ indicator
        system = _System.of(f, h, states, factor, quotient, blocks, coupling == "laplacian")
        perturbations, _ = system.normalized(rng.standard_normal((len(states), len(system.owners))))
        advance = _iterate if discrete else _integrate
        course = advance(system, states, perturbations, duration)

        growth = [(0.0, np.zeros(len(blocks)))]
        for _ in range(1 if duration else _MOST_ROUNDS):
            for stage in runner.track(range(1, _STAGES + 1), _STAGES, "integrating"):
                if duration is None:
                    growth += islice(course, _STEPS // _STAGES)
                while duration and growth[-1][0] < duration * (stage / _STAGES):
                    growth.append(next(course))
            exponents, errors, converged = _slopes(growth)
            leading = _leading_blocks(blocks, exponents)
            if converged[list(leading.values())].all():
                break

    unsettled = [k for k, block in leading.items() if not converged[block]]
    if unsettled:
        largest_error = max(errors[leading[k]] for k in unsettled)
        warn(
            f"the exponents of the classes {listing([classes.names[k] for k in unsettled])} have "
            f"not converged, and may be off by {2 * largest_error:.2g}; "
            f"pass a duration longer than {growth[-1][0]:.6g}"
        )
    return {classes.names[k]: float(exponents[leading[k]]) for k in sorted(leading)}


def _different_blocks(blocks: list[Block]) -> list[Block]:
    """Keep one of each set of copies, which have the same classes and so the same exponent."""
    different = {}
    for block in blocks:
        # Weighting each class in its own way makes the spectrum tell the classes apart too.
        weights = 2 + np.sin(block.classes + 1)
        spectrum = np.linalg.svd(weights[:, None] * block.matrices[0], compute_uv=False)
        trace = weights @ block.matrices[0].diagonal()
        fingerprint = " ".join(f"{value:.9g}" for value in (trace, *spectrum))
        different[block.classes.tobytes(), fingerprint] = block
    return list(different.values())


@dataclass(frozen=True)
class _System:
    """The quotient's equation, and the linear equation of the perturbations along it."""

    f: Field
    h: Field
    quotient: Array | sparse.csr_array  # (r, r), times the strength and its sign
    transverse: Array | sparse.csr_array  # (k, k), likewise
    classes: Array  # (k,): of each column of the perturbations
    owners: Array  # (k,): the block of each column
    size: float  # of the initial states
    is_diffusive: bool

    @classmethod
    def of(
        cls,
        f: Field,
        h: Field,
        states: Array,
        factor: float,
        quotient: sparse.csr_array,
        blocks: list[Block],
        is_diffusive: bool,
    ) -> "_System":
        transverse = sparse.block_diag([sparse.csr_array(block.matrices[0]) for block in blocks])
        return cls(
            f,
            h,
            _quickest_form(factor * quotient),
            _quickest_form(factor * transverse),
            np.concatenate([block.classes for block in blocks]),
            np.repeat(np.arange(len(blocks)), [len(block.classes) for block in blocks]),
            float(np.abs(states).max()) or 1.0,
            is_diffusive,
        )

    def __call__(self, states: Array, perturbations: Array) -> tuple[Array, Array]:
        """Return the right-hand sides of both equations, from one call each of f and h."""
        r = states.shape[1]
        k = len(self.classes)
        around = states[:, self.classes]
        steps = _DIFFERENCE * np.maximum(np.abs(around).max(axis=0), self.size)
        steps /= np.maximum(np.abs(perturbations).max(axis=0), TINY_LENGTH)
        shifts = steps * perturbations
        points = np.concatenate([states, around + shifts, around - shifts], axis=1)
        own = self.f(points)
        sent = self.h(points)

        # Measured from one class, equal states feel exactly no pull, and rounding cannot part them.
        heard = sent[:, :r] - sent[:, :1] if self.is_diffusive else sent[:, :r]
        own_change = (own[:, r : r + k] - own[:, r + k :]) / (2 * steps)
        sent_change = (sent[:, r : r + k] - sent[:, r + k :]) / (2 * steps)
        return (
            own[:, :r] + (self.quotient @ heard.T).T,
            own_change + (self.transverse @ sent_change.T).T,
        )

    def by_block(self, left: Array, right: Array) -> Array:
        """Return each block's inner product of two perturbations."""
        return np.bincount(self.owners, (left * right).sum(axis=0))

    def normalized(self, perturbations: Array) -> tuple[Array, Array]:
        """Return the perturbations at length 1 in each block, and the lengths that they had."""
        lengths = np.sqrt(self.by_block(perturbations, perturbations))
        # A map can wipe a perturbation out. Any other then takes its place.
        kept = np.where((lengths > 0)[self.owners], perturbations, 1.0)
        return kept / np.sqrt(self.by_block(kept, kept))[self.owners], np.maximum(lengths, TINY)

    def check(self, time: float, *arrays: Array) -> None:
        """Refuse a trajectory that has left all bounds. The states come first."""
        is_finite = all(np.isfinite(array).all() for array in arrays)
        if not is_finite or np.abs(arrays[0]).max() > _DIVERGED * max(self.size, 1):
            raise _diverged(time)


def _diverged(time: float) -> ValueError:
    return ValueError(
        f"the synchronized trajectory diverges at time {time:.4g}, so it has no exponents; try a "
        "weaker strength or another initial state, and check the signs in f and h"
    )


def _quickest_form(matrix: sparse.sparray) -> Array | sparse.csr_array:
    """A product with a sparse matrix has an overhead that only pays from about 100 rows on."""
    return matrix.toarray() if matrix.shape[0] < 100 else sparse.csr_array(matrix)


def _iterate(
    system: _System, states: Array, perturbations: Array, duration: float | None
) -> Iterator[tuple[float, Array]]:
    """Yield the time and each block's total log growth after every step of a map."""
    time = 0
    total = np.zeros(system.owners[-1] + 1)
    while duration is None or time < duration:
        time += 1
        with np.errstate(all="ignore"):
            states, perturbations = system(states, perturbations)
        system.check(time, states, perturbations)
        perturbations, lengths = system.normalized(perturbations)
        total = total + np.log(lengths)
        yield time, total


def _integrate(
    system: _System, states: Array, perturbations: Array, duration: float | None
) -> Iterator[tuple[float, Array]]:
    """Yield the same after every step of a flow. Growth is taken out as it happens."""
    from scipy.integrate import RK45

    first = states.size
    second = first + perturbations.size

    def derivative(_: float, packed: Array) -> Array:
        directions = packed[first:second].reshape(perturbations.shape)
        velocity, change = system(packed[:first].reshape(states.shape), directions)
        rates = system.by_block(directions, change) / system.by_block(directions, directions)
        change -= rates[system.owners] * directions
        return np.concatenate([velocity.ravel(), change.ravel(), rates])

    packed = np.r_[states.ravel(), perturbations.ravel(), np.zeros(system.owners[-1] + 1)]
    sizes = np.r_[np.full(first, system.size), np.ones(len(packed) - first)]
    with np.errstate(all="ignore"):
        solver = RK45(
            derivative, 0, packed, duration or np.inf, rtol=_TOLERANCE, atol=_TOLERANCE * sizes / 10
        )
    solver.max_step = duration / _BATCHES**2 if duration else _LONGEST_STEP * solver.h_abs
    while solver.status == "running":
        with np.errstate(all="ignore"):
            solver.step()
        if solver.status == "failed":  # its steps have shrunk to nothing, as before a pole
            raise _diverged(solver.t)
        system.check(solver.t, solver.y[:first], solver.y[first:])
        yield solver.t, solver.y[second:].copy()


def _slopes(growth: list[tuple[float, Array]]) -> tuple[Array, Array, Array]:
    """Return each block's exponent, its standard error, and whether it has converged."""
    from scipy.interpolate import make_interp_spline

    times = np.array([time for time, _ in growth])
    totals = np.array([total for _, total in growth])
    # A line through each batch is less swayed by the oscillator's phase than its two ends are.
    points = max(len(times) // _BATCHES, 2)
    even = np.linspace(_TRANSIENT * times[-1], times[-1], _BATCHES * points)
    curve = make_interp_spline(times, totals, k=1)(even)
    offsets = even[:points] - even[:points].mean()
    slopes = offsets @ curve.reshape(_BATCHES, points, -1) / (offsets @ offsets)
    errors = slopes.std(axis=0, ddof=1) / np.sqrt(_BATCHES)

    exponents = np.polyfit(even / even[-1], curve, 1)[0] / even[-1]
    spread = np.std(np.diff(curve, axis=0), axis=0) / (even[1] - even[0])
    allowed = np.maximum(_RELATIVE_ERROR * np.abs(exponents), _ERROR_NEAR_ZERO * spread)
    return exponents, errors, errors <= np.maximum(allowed, _TOLERANCE / times[-1])


def _leading_blocks(blocks: list[Block], exponents: Array) -> dict[int, int]:
    """Return for each class the block with the largest exponent among those that involve it."""
    ascending = np.argsort(exponents).tolist()
    return {k: block for block in ascending for k in blocks[block].classes.tolist()}
