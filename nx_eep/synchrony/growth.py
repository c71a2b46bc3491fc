"""The rates at which perturbations grow, with their errors, and doubts about the trajectory."""

from typing import NamedTuple

import numpy as np

from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.synchrony.integrator import STAGE_STEPS, Course
from nx_eep.synchrony.tangent import Tangent

_STAGES = 40  # of a round: some 200 turns of a Rossler oscillator, or 8,000 steps of a map
_MOST_ROUNDS = 4  # if no duration is given
_TRANSIENT = 0.2  # of the time, in which the state and the perturbations settle
_BATCHES = 10  # whose scatter gives the standard error
_MARKS = 200  # the growth is kept at so many times, or up to twice as many
# An exponent has converged if its standard error is under the larger of these two.
_RELATIVE_ERROR = 0.05  # of itself
_ERROR_NEAR_ZERO = 0.01  # of the spread of the momentary rates of growth
_TOLERANCE = 1e-5  # of the solver; chaos makes the length of the run matter far more


class Growth(NamedTuple):
    """The first three have shape (blocks, s)."""

    exponents: Array
    errors: Array
    converged: Array
    course: Course
    last_states: Array  # (3, d, r, s), from late in the run


class _Marks:
    """The total log growth, and the integral of its squared rate, at evenly spaced times."""

    def __init__(self, growth: Array, spacing: float | None) -> None:
        self.spacing = spacing
        self.time = 0.0
        self.sums = np.array([growth, growth])
        self.marks = [self.sums]

    def add(self, time: float, growth: Array) -> None:
        step = time - self.time
        if step <= 0:
            return
        self.spacing = self.spacing or step
        change = growth - self.sums[0]
        sums = np.array([growth, self.sums[1] + change**2 / step])
        while (mark := len(self.marks) * self.spacing) <= time:
            self.marks.append(self.sums + (mark - self.time) / step * (sums - self.sums))
            if len(self.marks) > 2 * _MARKS:
                self.marks = self.marks[::2]
                self.spacing *= 2
        self.time, self.sums = time, sums

    def slopes(self) -> tuple[Array, Array, Array]:
        """Return each block's exponent, its standard error, and whether it has converged."""
        assert self.spacing is not None
        length = max(int((1 - _TRANSIENT) * len(self.marks)) // _BATCHES, 2)
        kept = self.marks[-_BATCHES * length :]
        growth = np.array([sums[0] for sums in kept])

        # A line is less swayed by the oscillator's phase than its two ends are.
        def slope(curve: Array) -> Array:
            offsets = np.arange(len(curve)) - (len(curve) - 1) / 2
            return np.tensordot(offsets / (offsets @ offsets), curve, axes=1) / self.spacing

        exponents = slope(growth)
        batches = [slope(batch) for batch in np.split(growth, _BATCHES)]
        errors = np.std(batches, axis=0, ddof=1) / np.sqrt(_BATCHES)
        means, squares = (kept[-1] - kept[0]) / (self.spacing * (len(kept) - 1))
        spread = np.sqrt(np.maximum(squares - means**2, 0))
        allowed = np.maximum(_RELATIVE_ERROR * np.abs(exponents), _ERROR_NEAR_ZERO * spread)
        if exponents.shape[1] > 1:  # in a sweep, neighbouring strengths show each other's scatter
            allowed *= 2
        return exponents, errors, errors <= np.maximum(allowed, 100 * _TOLERANCE / self.time)


def measure_growth(
    tangent: Tangent, duration: float | None, rng: np.random.Generator, runner: Runner
) -> Growth:
    """Run for the `duration`, or in rounds until nearly all strengths have converged."""
    equations = tangent.equations
    course = Course(
        tangent,
        tangent.start(rng),
        equations.initial.shape,
        discrete=equations.discrete,
        end=duration or np.inf,
        tolerance=_TOLERANCE,
        pattern=tangent.pattern,
    )
    tangent.fit_steps(0.0, course.states)
    rates = np.abs(tangent.jacobians(0.0, course.states)[1])
    pace = float(np.median(rates[rates > 0])) if np.any(rates > 0) else 1.0
    spacing = duration / _MARKS if duration and not equations.discrete else None
    marks = _Marks(course.values[-tangent.blocks :], spacing)
    last_states = [course.states.copy()] * 3

    def run_stage(stop: float) -> int:
        """Return how many of its steps were as long as they may be."""
        capped = 0
        for _ in range(STAGE_STEPS):
            if course.is_over or course.time >= stop:
                break
            # At rest, the steps would grow without end, and leap over a slow departure.
            before = course.time
            course.longest_step = spacing or max(before / 100, 1 / pace)
            course.step()
            capped += not equations.discrete and course.time - before > 0.99 * course.longest_step
            marks.add(course.time, course.values[-tangent.blocks :])
        last_states[:] = *last_states[1:], course.states.copy()
        # The states change most at first.
        stage = course.steps // STAGE_STEPS
        if stage < 4 or stage % 4 == 0:
            tangent.fit_steps(course.time, course.states)
        return capped

    # In a sweep, a round that a few strengths need would have to be paid for all.
    rounds = _MOST_ROUNDS if len(equations.strengths) == 1 else _MOST_ROUNDS // 2
    for _ in range(1 if duration else rounds):
        resting = 0
        for stage in runner.track(range(1, _STAGES + 1), _STAGES, "integrating"):
            while duration and not course.is_over and course.time < duration * stage / _STAGES:
                run_stage(duration * stage / _STAGES)
            # Three stages of the longest steps take 400 times as long as all before them.
            while not duration and resting < 3 and not course.is_over:
                faults = len(course.faults)
                resting = resting + 1 if run_stage(np.inf) == STAGE_STEPS else 0
                if len(course.faults) == faults:  # or else its steps went into a breakdown
                    break
        if len(course.faults) == len(equations.strengths):
            lost = np.full(course.values[-tangent.blocks :].shape, np.nan)
            return Growth(lost, lost, np.isnan(lost), course, np.array(last_states))
        exponents, errors, converged = marks.slopes()
        exponents[:, list(course.faults)] = np.nan
        converged[:, list(course.faults)] = True
        if converged.mean() > 0.9:
            break
    return Growth(exponents, errors, converged, course, np.array(last_states))


def merged_classes(growth: Growth, initial: Array) -> dict[int, tuple[int, int]]:
    """Return, by strength, two classes that started apart and have ended in step."""
    from scipy.spatial import KDTree

    merged = {}
    firsts = np.sort(np.unique(initial, axis=1, return_index=True)[1])
    for column in range(growth.last_states.shape[-1]):
        states = growth.last_states[:, :, firsts, column]
        # Ten times what the solver may leave, of each variable's range in the run.
        ranges = np.maximum(np.ptp(initial, axis=1), np.ptp(states, axis=2).max(axis=0))
        ranges = np.maximum(ranges, np.abs(states).max(axis=(0, 2)) * _TOLERANCE)
        points = (states / np.where(ranges > 0, ranges, 1)[:, None]).reshape(-1, len(firsts)).T
        distances, nearest = KDTree(points).query(points, k=2, p=np.inf)
        closest = distances[:, 1].argmin()
        if distances[closest, 1] < 10 * _TOLERANCE and column not in growth.course.faults:
            first, second = sorted(firsts[nearest[closest]].tolist())
            merged[column] = first, second
    return merged


def frozen_strengths(tangent: Tangent, growth: Growth) -> Array:
    """Mark those at which a map has landed on a fixed point that repels, as only rounding does."""
    equations = tangent.equations
    time, states = growth.course.time, growth.course.states
    is_still = np.all(equations(time, states) == states, axis=(0, 1))
    has_moved = np.any(states != equations.start(), axis=(0, 1))
    if not equations.discrete or not np.any(is_still & has_moved):
        return np.zeros(len(is_still), dtype=bool)
    push = 1e-10 * np.abs(equations.initial).max()
    pushed = states + push
    for _ in range(40):
        pushed = equations(time, pushed)
    return is_still & has_moved & ~(np.abs(pushed - states).max(axis=(0, 1)) < 1e4 * push)


def clock_variables(tangent: Tangent, growth: Growth) -> list[int]:
    """Return the variables that nothing acts on, so that a difference in them never changes."""
    equations = tangent.equations
    d = len(equations.initial)
    is_free = np.ones(d, dtype=bool)
    for states in equations.start(), *growth.last_states:
        tangent.fit_steps(growth.course.time, states)
        _, of_f, of_h = tangent.jacobians(growth.course.time, states)
        is_inert = (
            np.abs(of_f - equations.discrete * np.eye(d)[..., None, None])
            <= 1e-4 * equations.discrete
        )
        is_free &= is_inert.all(axis=(1, 2, 3)) & ~of_h.any(axis=(1, 2, 3))
    return np.flatnonzero(is_free).tolist() if d > 1 else []
