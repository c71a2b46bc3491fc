"""A network of coupled maps or flows, run and read by sensors."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._floats import TINY
from nx_eep._inputs.graphs import read_graph, read_one_direction
from nx_eep._inputs.options import read_number, read_runner, read_seed, require_memory
from nx_eep._inputs.states import read_numbers, read_times
from nx_eep._typing import Array, Node, Seed, Weight
from nx_eep.synchrony.blocks import with_loops
from nx_eep.synchrony.equations import Equations, read_coupling
from nx_eep.synchrony.integrator import Course

_TOLERANCE = 1e-7  # of the solver, far below any sensor's noise
_NOISY_STEP = 0.25  # of the fastest time scale; Heun's rule then errs by about 2% in a variance


def simulate_network(
    G: nx.Graph,
    f: Callable[..., Any] | Mapping[Node, Callable[..., Any]],
    h: Callable[..., Any],
    initial: Any,
    times: Any,
    *,
    strength: float = 1.0,
    coupling: str = "laplacian",
    discrete: bool = False,
    forced: bool = False,
    process_noise: float = 0.0,
    noise: float = 0.0,
    weight: Weight = "weight",
    direction: str = "out",
    seed: Seed = None,
    progress: bool = False,
) -> dict[Node, Array]:
    """Run a network of coupled maps or flows, and read every node at the given times.

    Parameters
    ----------
    G : NetworkX graph
        It may be a quotient, whose classes then move as they do in the graph. Unless the coupling
        is Laplacian, make that with ``self_loops=True``.
    f, h : callable
        As in :func:`transverse_exponents`. `f` may also be ``{node: function}``.
    initial : number, sequence or dict
        The state of every node at time 0, or ``{node: state}``.
    times : array_like
        The rising times of the readings, or for a map their steps. Start later than 0 to leave out
        the transient.
    strength, coupling, discrete, forced, weight, direction
        As in :func:`transverse_exponents`, with a single strength.
    process_noise : float, default 0.0
        The standard deviation of Gaussian kicks to every variable: in each step of a map, or added
        up over one unit of time in a flow.
    noise : float, default 0.0
        That of the sensors, which does not act on the network.
    seed : None, int, RandomState or Generator
        For both kinds of noise.
    progress : bool, default False
        Report progress on standard error.

    Returns
    -------
    dict
        ``{node: array}`` with one reading for each time, as every function on signals takes it. A
        state of several variables adds a second axis, from which you pick one.

    Raises
    ------
    ValueError
        If `f` or `h` returns the wrong shape, or the trajectory diverges, leaves their domain or
        sticks to a jump.

    See Also
    --------
    transverse_exponents, blind_eep_extraction, estimate_graph

    Examples
    --------
    Two of Kuramoto's oscillators lock, with a lag whose sine is one half.

    >>> speeds = {0: lambda x: 1.0, 1: lambda x: 2.0}
    >>> phases = nx_eep.simulate_network(
    ...     nx.path_graph(2), speeds, lambda x, y: np.sin(y - x), 0, [20], coupling="pairwise"
    ... )
    >>> np.sin(phases[1] - phases[0]).round(3).tolist()
    [0.5]
    """
    graph = read_graph(G, weight, read_one_direction(direction, "a coupling"))
    strengths = read_numbers(strength, "strength")
    if strengths.ndim:
        raise ValueError("a simulation takes a single strength; run one for each")
    equations = Equations.read(
        f,
        h,
        initial,
        graph.nodes,
        "node",
        coupling=read_coupling(coupling),
        adjacency=with_loops(graph),
        strengths=strengths,
        discrete=discrete,
        forced=forced,
    )
    moments = read_times(times, equations.discrete)
    kicks = read_number(process_noise, "process_noise")
    level = read_number(noise, "noise")
    d, n = equations.initial.shape
    require_memory(8 * d * n * len(moments), f"{len(moments):,} readings", "take fewer times")
    rng = read_seed(seed)
    sensors = np.random.default_rng(rng.integers(2**63))  # so that they do not change the kicks
    runner = read_runner(1, progress)

    readings = np.empty((n, len(moments), d))
    with runner.working(), np.errstate(all="ignore"):
        states = _states_at(moments, equations, kicks, rng)
        for row, state in enumerate(runner.track(states, len(moments), "simulating")):
            readings[:, row] = state[..., 0].T
    for own in readings if level else ():
        own += sensors.normal(0, level, own.shape)
    return dict(zip(graph.nodes, readings[..., 0] if d == 1 else readings, strict=True))


def _states_at(
    moments: Array, equations: Equations, kicks: float, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield the (d, n, 1) states. A flow with kicks becomes a map from one moment to the next."""
    d, n = equations.initial.shape
    bounds = np.union1d(0, moments)
    is_kicked_flow = kicks > 0 and not equations.discrete
    fastest = rng.standard_normal((d, n, 1))

    def field(time: float, values: Array) -> Array:
        states = values.reshape(d, n, 1)
        if is_kicked_flow:
            start, stop = bounds[int(time) : int(time) + 2]
            return _heun(equations, states, start, stop, kicks, fastest, rng).reshape(-1, 1)
        result = equations(time, states).reshape(-1, 1)
        return result + rng.normal(0, kicks, result.shape) if kicks else result

    def pattern() -> sparse.sparray:
        return sparse.kron(np.ones((d, d)), abs(equations.adjacency) + sparse.eye_array(n))

    ends = np.searchsorted(bounds, moments) if is_kicked_flow else moments
    course = Course(
        field,
        equations.initial.reshape(-1, 1),
        (d, n),
        discrete=equations.discrete or is_kicked_flow,
        end=ends[-1],
        tolerance=_TOLERANCE,
        pattern=pattern,
    )
    if equations.forced:  # a solver at rest would step over a pulse that the readings could show
        course.longest_step = float(np.median(np.diff(bounds))) if len(bounds) > 1 else np.inf
    done = 0
    while done < len(ends):
        if course.time < ends[done]:
            course.step()
        if course.faults:
            unit = " (in readings)" * is_kicked_flow
            raise ValueError(course.faults[0] + unit)
        reached = int(np.searchsorted(ends, course.time, side="right"))
        if reached > done:
            yield from course.between(ends[done:reached])
        done = reached


def _heun(
    equations: Equations,
    states: Array,
    time: float,
    stop: float,
    kicks: float,
    fastest: Array,
    rng: np.random.Generator,
) -> Array:
    """Take Heun's stochastic steps up to `stop`. `fastest` tracks the fastest mode, in place."""
    while time < stop and np.isfinite(states).all():
        speeds = equations(time, states)
        probe = 1e-4 * kicks / np.linalg.norm(fastest)
        image = (equations(time, states + probe * fastest) - speeds) / probe
        rate = np.linalg.norm(image) / np.linalg.norm(fastest)
        if rate > 0:
            fastest[:] = image / np.linalg.norm(image)
        step = (stop - time) / np.ceil((stop - time) * rate / _NOISY_STEP + TINY)
        if not time + step > time:
            return np.full(states.shape, np.inf)
        kicked = states + rng.normal(0, kicks * np.sqrt(step), states.shape)
        states = kicked + step * (speeds + equations(time + step, kicked + step * speeds)) / 2
        time = stop if step == stop - time else time + step
    return states
