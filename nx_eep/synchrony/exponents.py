"""The largest transverse Lyapunov exponent of each class, and the master stability function."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._errors import listing, warn
from nx_eep._inputs.options import read_runner, read_seed
from nx_eep._inputs.states import read_duration, read_numbers, read_state
from nx_eep._typing import Array, Partition, Seed, Weight
from nx_eep.synchrony.algebra import observable_part
from nx_eep.synchrony.blocks import (
    Block,
    Network,
    blocks_of,
    read_network,
    require_synchronous,
    with_loops,
)
from nx_eep.synchrony.equations import Equations, read_coupling
from nx_eep.synchrony.growth import (
    Growth,
    clock_variables,
    frozen_strengths,
    measure_growth,
    merged_classes,
)
from nx_eep.synchrony.tangent import Tangent

Field = Callable[..., Any]


class _Part(NamedTuple):
    """Directions whose growth shows in each of the classes `shown`."""

    matrix: Array
    classes: Array  # of each direction
    shown: Array


def transverse_exponents(
    G: nx.Graph,
    partition: Partition,
    f: Field | Mapping[Hashable, Field],
    h: Field,
    initial: Any,
    *,
    strength: Any = 1.0,
    coupling: str = "laplacian",
    discrete: bool = False,
    forced: bool = False,
    duration: float | None = None,
    weight: Weight = "weight",
    direction: str = "out",
    seed: Seed = None,
    progress: bool = False,
) -> dict[Hashable, Any]:
    """Return each class's largest transverse Lyapunov exponent, which is negative if it holds.

    Node u follows ``f(x_u)``, plus the `strength` times ``-sum_v L_uv h(x_v)``. With adjacency
    coupling that sum is ``sum_v A_uv h(x_v)``, and with pairwise ``sum_v A_uv h(x_u, x_v)``.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
        An external equitable partition. Adjacency coupling needs an equitable one, and so does
        pairwise coupling unless ``h(x, x)`` is 0.
    f, h : callable
        The dynamics of a node, and what it passes to its neighbours. Each takes an array whose
        first axis is the state and whose second runs over nodes, and returns one of that shape.
        No Jacobian is needed. `f` may also be ``{class: function}``.
    initial : number, sequence or dict
        The state in which every node starts, or ``{class: state}``. Under Laplacian coupling, nodes
        that all start alike stay alike. Give the classes different states to study them apart.
    strength : float or array_like, default 1.0
        Many strengths take little longer than one.
    coupling : {"laplacian", "adjacency", "pairwise"}, default "laplacian"
    discrete : bool, default False
        Whether the formula gives the next state, as for maps, and not the derivative.
    forced : bool, default False
        Whether `f` takes the time first, as ``f(t, x)``.
    duration : float, optional
        The time to integrate for, or with `discrete` the number of steps. The first fifth is a
        transient, and does not count. By default it runs for 8,000 steps of the solver or the map,
        and up to four times as long, or twice in a sweep, while exponents have not converged.
    weight, direction
        As in :func:`transverse_blocks`.
    seed : None, int, RandomState or Generator
        For the first direction of the perturbations.
    progress : bool, default False
        Report progress on standard error.

    Returns
    -------
    dict
        ``{class: exponent}`` for the classes of two or more nodes: the fastest rate at which its
        members part, for each unit of time or each step. With an array of strengths it is an array,
        with NaN where the trajectory breaks down.

    Raises
    ------
    NetworkXError
        If the coupling does not keep the classes synchronized.
    ValueError
        If `f` or `h` returns the wrong shape, or the trajectory at a single strength diverges,
        leaves their domain or sticks to a jump.

    Warns
    -----
    EEPWarning
        If an exponent has not converged, classes fall into step with each other, rounding freezes
        the orbit, or a variable is a clock.

    See Also
    --------
    transverse_blocks, master_stability_function, simulate_network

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
    >>> found = nx_eep.transverse_exponents(
    ...     G, classes, logistic, logistic, 0.3, strength=[0.1, 0.45], discrete=True, seed=0
    ... )
    >>> (found["leaf"] < 0).tolist()
    [False, True]
    """
    coupling = read_coupling(coupling)
    is_adjacency = coupling == "adjacency"
    network = read_network(
        G, partition, "adjacency" if is_adjacency else "laplacian", weight, direction
    )
    classes = network.classes
    indicator = classes.indicator()
    quotient = sparse.csr_array(
        (indicator / classes.sizes).T @ with_loops(network.graph) @ indicator
    )
    strengths = read_numbers(strength, "strength")
    equations = Equations.read(
        f,
        h,
        initial,
        classes.names,
        "class",
        coupling=coupling,
        adjacency=quotient,
        strengths=strengths,
        discrete=discrete,
        forced=forced,
    )
    if coupling == "pairwise":
        _require_equal_pulls(network, equations)
    duration = read_duration(duration, equations.discrete)
    rng = read_seed(seed)
    runner = read_runner(1, progress)

    with runner.working(), np.errstate(all="ignore"):
        parts = list(_different_parts(blocks_of(network)))
        if not parts:
            return {}
        tangent = _tangent(equations, parts, sign=1 if is_adjacency else -1)
        growth = measure_growth(tangent, duration, rng, runner)
        _report_trajectory(tangent, growth, classes.names, is_sweep=strengths.ndim > 0)

    involved: dict[int, list[int]] = {}
    for number, part in enumerate(parts):
        for k in part.shown.tolist():
            involved.setdefault(k, []).append(number)
    columns = np.arange(strengths.size)
    exponents, errors = {}, {}
    for k, numbers in sorted(involved.items()):
        leading = np.take(numbers, growth.exponents[numbers].argmax(axis=0)), columns
        values = growth.exponents[leading].reshape(strengths.shape)
        exponents[classes.names[k]] = values if values.ndim else float(values)
        errors[classes.names[k]] = (growth.errors * ~growth.converged)[leading]
    if unsettled := [name for name, each in errors.items() if np.any(each > 0)]:
        worst = np.nanmax(list(errors.values()), axis=0, initial=0)
        where = _at(strengths.ravel()[worst > 0]) if strengths.ndim else ""
        _warn_of_errors(f"of the classes {listing(unsettled)}{where}", worst, growth)
    return exponents


def master_stability_function(
    f: Field,
    h: Field,
    initial: Any,
    values: Any,
    *,
    discrete: bool = False,
    forced: bool = False,
    duration: float | None = None,
    seed: Seed = None,
    progress: bool = False,
) -> Array:
    """Return the largest transverse exponent at each value of strength times eigenvalue.

    Under Laplacian coupling, a whole network stays in step if this function is negative at the
    strength times each eigenvalue of its Laplacian, except for the one that is 0.

    Parameters
    ----------
    f, h : callable
        As in :func:`transverse_exponents`.
    initial : number or sequence
        The state in which one node starts.
    values : array_like
        Products of the strength and an eigenvalue. They may be complex, as in a directed graph.
    discrete, forced, duration, seed, progress
        As in :func:`transverse_exponents`.

    Returns
    -------
    ndarray
        In the shape of `values`. At 0 it is the largest Lyapunov exponent of a single node.

    Raises
    ------
    ValueError
        If `f` or `h` returns the wrong shape, or the trajectory breaks down.

    Warns
    -----
    EEPWarning
        As :func:`transverse_exponents` does.

    References
    ----------
    L. Pecora and T. Carroll, "Master stability functions for synchronized coupled systems",
    Physical Review Letters 80, 2109 (1998).

    Examples
    --------
    >>> def logistic(x):
    ...     return 4 * x * (1 - x)
    >>> values = [0, 0.75, 1 + 0.25j]
    >>> found = nx_eep.master_stability_function(logistic, logistic, 0.3, values, discrete=True)
    >>> np.exp(found).round(1).tolist()  # 2 |1 - value|
    [2.0, 0.5, 0.5]
    """
    products = read_numbers(values, "values", "iufc")
    equations = Equations.read(
        f,
        h,
        read_state(initial, "initial"),
        [0],
        "node",
        coupling="laplacian",
        adjacency=sparse.csr_array((1, 1)),
        strengths=np.ones(1),
        discrete=discrete,
        forced=forced,
    )
    duration = read_duration(duration, equations.discrete)
    rng = read_seed(seed)
    runner = read_runner(1, progress)

    parts = []
    for value in products.ravel().tolist():
        size = 2 if value.imag else 1  # a complex number turns a plane
        matrix = np.array([[value.real, -value.imag], [value.imag, value.real]])[:size, :size]
        parts.append(_Part(matrix, np.zeros(size, dtype=np.intp), np.zeros(1, dtype=np.intp)))
    with runner.working(), np.errstate(all="ignore"):
        tangent = _tangent(equations, parts, sign=-1)
        growth = measure_growth(tangent, duration, rng, runner)
        _report_trajectory(tangent, growth, [0], is_sweep=False)
    if not growth.converged.all():
        unsettled = products.ravel()[~growth.converged.ravel()].round(4).tolist()
        _warn_of_errors(f"at {listing(unsettled)}", growth.errors[~growth.converged], growth)
    return growth.exponents.reshape(products.shape)


def _require_equal_pulls(network: Network, equations: Equations) -> None:
    """Unless equal states feel no pull, the numbers of neighbours inside a class matter too."""
    states = equations.initial[..., None] + np.array([0, 0.3, 0.7]) * np.abs(equations.initial).max(
        initial=1
    )
    with np.errstate(all="ignore"):
        own = np.nan_to_num(np.abs(equations.h(states, states)))
        other = np.nan_to_num(np.abs(equations.h(states, states[..., ::-1])))
    if own.max() > 1e-12 * other.max():
        require_synchronous(network.graph, network.classes, "pairwise", external=False)


def _different_parts(blocks: list[Block]) -> Iterator[_Part]:
    """Yield what each class feels of each block. Of the many equal ones of twins, one will do."""
    seen = set()
    for block in blocks:
        matrix = block.matrices[0]
        if len(matrix) == 1:
            key = int(block.classes[0]), f"{matrix[0, 0]:.12g}"
            if key in seen:
                continue
            seen.add(key)
        classes = np.unique(block.classes)
        if len(classes) == 1 or np.allclose(matrix, matrix.T, atol=1e-12 * np.abs(matrix).max()):
            yield _Part(matrix, block.classes, classes)
            continue
        # In a directed graph, a class does not feel those that only listen to it.
        feel_all = []
        for k in classes:
            basis, labels = observable_part(matrix, block.classes, k)
            if len(labels) == len(matrix):
                feel_all.append(k)
            else:
                yield _Part(basis.T @ matrix @ basis, labels, np.array([k]))
        if feel_all:
            yield _Part(matrix, block.classes, np.array(feel_all))


def _tangent(equations: Equations, parts: list[_Part], sign: int) -> Tangent:
    transverse = sparse.block_diag([sparse.coo_array(sign * part.matrix) for part in parts])
    classes = np.concatenate([part.classes for part in parts])
    owners = np.repeat(np.arange(len(parts)), [len(part.classes) for part in parts])
    return Tangent(equations, sparse.csr_array(transverse), classes, owners)


def _report_trajectory(
    tangent: Tangent, growth: Growth, names: list[Hashable], is_sweep: bool
) -> None:
    """Say so if the trajectory has broken down, or is not the one that was asked about."""
    strengths = tangent.equations.strengths

    def where(columns: Any) -> str:
        return _at(strengths[columns]) if is_sweep else ""

    if faults := growth.course.faults:
        cause = faults[min(faults)]
        if not is_sweep:
            raise ValueError(cause)
        warn(f"the exponents are NaN{where(sorted(faults))}. At the first, {cause}")
    if merged := merged_classes(growth, tangent.equations.initial):
        first, second = (names[k] for k in merged[min(merged)])
        warn(
            f"some classes have fallen into step with each other{where(list(merged))}, such as "
            f"{first!r} and {second!r}, so the exponents are those along a coarser pattern"
        )
    if (is_frozen := frozen_strengths(tangent, growth)).any():
        warn(
            f"rounding has frozen the orbit on an unstable fixed point{where(is_frozen)}, so the "
            "exponents are not those of the attractor; try another initial state or parameter"
        )
    if clocks := clock_variables(tangent, growth):
        warn(
            f"nothing acts on the variables {listing(clocks)}, which keeps every exponent at 0 or "
            "above; if one is a clock, leave it out, write f(t, x) and pass forced=True"
        )


def _at(strengths: Array) -> str:
    return f" at the strengths {listing([float(f'{each:.4g}') for each in strengths])}"


def _warn_of_errors(which: str, errors: Array, growth: Growth) -> None:
    warn(
        f"the exponents {which} have not converged, and may be off by {2 * errors.max():.2g}; "
        f"pass a duration longer than {growth.course.time:.6g}"
    )
