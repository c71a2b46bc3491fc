"""One course in time, of a map or a flow, for simulations and exponents alike.

Its values have shape (rows, s), with a column for each coupling strength. The first rows hold the
states of the nodes. A column that breaks down is frozen, and the others go on.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nx_eep._floats import TINY_LENGTH
from nx_eep._typing import Array

STAGE_STEPS = 200  # between two looks at the tolerance and the stiffness
_DIVERGED = 1e12  # times the initial size, or 1
# The error allowed in a state that only drifts, as a phase does, whose size says nothing.
_FINEST_TOLERANCE = 1e-9
_TRIAL_STEPS = 40  # let the implicit solver reach its full order and step
_IMPLICIT_GAIN = 4.0  # its steps must be this much longer, since each costs more


class Course:
    """The solution of y' = `field`(t, y), or if `discrete` the orbit of that map."""

    def __init__(
        self,
        field: Callable[[float, Array], Array],
        start: Array,
        shape: tuple[int, int],
        *,
        discrete: bool,
        end: float,
        tolerance: float,
        pattern: Callable[[], sparse.sparray | None],
    ) -> None:
        """`shape` is that of the states, and `pattern` marks which rows act on which."""
        self.field, self.shape, self.discrete, self.end = field, shape, discrete, end
        self.tolerance, self.pattern = tolerance, pattern
        self.time, self.values = 0.0, start
        self.longest_step = np.inf
        self.faults: dict[int, str] = {}  # of the frozen columns
        self.steps = 0
        self._start = start.copy()
        self._bound = _DIVERGED * max(float(np.abs(self.states).max()), 1)
        self._solver: Any = None
        self._is_implicit = False
        self._next_trial = STAGE_STEPS
        self._saw_no_number = False
        # Until the motion shows its range, a variable that starts at 0 follows the smallest other.
        sizes = np.abs(self.states).max(axis=1)
        self._sizes = np.where(sizes > 0, sizes, np.min(sizes, where=sizes > 0, initial=1))
        self._begin_stage(self._sizes)

    @property
    def states(self) -> Array:
        """The (d, n, s) states."""
        return self.values[: self.shape[0] * self.shape[1]].reshape(*self.shape, -1)

    @property
    def is_over(self) -> bool:
        return self.time >= self.end or len(self.faults) == self.values.shape[1]

    def step(self) -> None:
        self.steps += 1
        if self.discrete:
            self.values = self.field(self.time, self.values)
            self.values[:, list(self.faults)] = self._start[:, list(self.faults)]
            self.time += 1
        else:
            self._step_flow()
        if not (np.abs(self.states).max() < self._bound and np.isfinite(self.values.sum())):
            is_bounded = ~np.any(np.abs(self.states) >= self._bound, axis=(0, 1))
            for column in np.flatnonzero(~is_bounded | ~np.isfinite(self.values.sum(axis=0))):
                self._freeze(column, _NO_NUMBER if is_bounded[column] else _DIVERGES)

    def between(self, times: Array) -> Array:
        """Return the (times, d, n, s) states at `times` within the last step."""
        if self.discrete or self._solver is None:
            return np.repeat(self.states[None], len(times), axis=0)
        return self._solver.dense_output()(times).T.reshape(len(times), *self.shape, -1)

    def _step_flow(self) -> None:
        from scipy.integrate import RK45

        if self._solver is not None and self.steps % STAGE_STEPS == 0:
            self._end_stage()
        if self._solver is None:
            self._is_implicit = False
            self._solver = self._new_solver(RK45)
        self._solver.max_step = self.longest_step
        self._saw_no_number = False
        if _has_stepped(self._solver):
            self.time = self._solver.t
            self.values = self._solver.y.reshape(self.values.shape)
            np.minimum(self._lowest, self.states, out=self._lowest)
            np.maximum(self._highest, self.states, out=self._highest)
        elif self._is_implicit:
            self._solver = None  # the explicit solver copes better with the edge of a domain
        else:
            speeds = np.abs(self._derivative(self.time, self.values.ravel()))
            fastest = np.nan_to_num(speeds, nan=np.inf).reshape(self.values.shape).max(axis=0)
            self._freeze(fastest.argmax(), _NO_NUMBER if self._saw_no_number else _DIVERGES)

    def _begin_stage(self, ranges: Array) -> None:
        self._stage_time, self._stage_states = self.time, self.states.copy()
        self._lowest, self._highest = self.states.copy(), self.states.copy()
        allowed = self.tolerance * ranges / 10 + _FINEST_TOLERANCE * self._sizes + TINY_LENGTH
        self._absolute = np.full(self.values.shape, self.tolerance)
        self._absolute[: np.prod(self.shape)] = np.repeat(allowed, self.shape[1], axis=0)

    def _end_stage(self) -> None:
        """Fit the tolerance to how far each variable goes to and fro, and try for stiffness."""
        mean_step = (self.time - self._stage_time) / STAGE_STEPS
        to_and_fro = self._highest - self._lowest - np.abs(self.states - self._stage_states)
        self._begin_stage(to_and_fro.max(axis=1))
        self._solver.atol = self._absolute.ravel()
        if not self._is_implicit and self.steps >= self._next_trial:
            self._next_trial = self.steps + min(3 * self.steps, 20 * STAGE_STEPS)
            if mean_step * _IMPLICIT_GAIN < self.longest_step:
                self._try_implicit_solver(mean_step)

    def _try_implicit_solver(self, mean_step: float) -> None:
        """Change to it if its steps are far longer. If it stalls too, the field has a jump."""
        from scipy.integrate import BDF

        if self._sparsity is None:
            return
        self._saw_no_number = False
        trial = self._new_solver(BDF, jac_sparsity=self._sparsity)
        for _ in range(_TRIAL_STEPS):
            has_stepped = _has_stepped(trial)
            if not has_stepped or trial.status == "finished":
                break
        if has_stepped and (
            trial.status == "finished" or trial.step_size > _IMPLICIT_GAIN * mean_step
        ):
            self._is_implicit = True
            self._solver = self._new_solver(BDF, jac_sparsity=self._sparsity)
        elif not self._saw_no_number and self._has_stalled(trial):
            # Beside a jump, the speeds change far more than the short step explains.
            speeds = np.array([self._derivative(self.time, self._solver.y_old), self._solver.f])
            changes = np.ptp(speeds, axis=0) / self._absolute.ravel()
            self._freeze(changes.reshape(self.values.shape).max(axis=0).argmax(), _STALLS)

    def _has_stalled(self, trial: Any) -> bool:
        """Return whether the trial has got nowhere, and its steps have shrunk to nothing."""
        usual = self._solver.step_size
        has_shrunk = trial.status == "failed" or (trial.step_size or 0) < usual / 1000
        return has_shrunk and trial.t - self.time < 3 * usual

    @cached_property
    def _sparsity(self) -> sparse.sparray | None:
        pattern = self.pattern()
        columns = self.values.shape[1]
        if pattern is None or pattern.nnz * columns > 5_000_000:  # too many to factorize
            return None
        return sparse.kron(pattern, sparse.eye_array(columns), format="csc")

    def _new_solver(self, kind: Any, **options: Any) -> Any:
        tolerances = {"atol": self._absolute.ravel(), "rtol": _FINEST_TOLERANCE}
        start = self.values.flatten()
        return kind(self._derivative, self.time, start, self.end, **tolerances, **options)

    def _derivative(self, time: float, packed: Array) -> Array:
        speeds = self.field(time, packed.reshape(self.values.shape))
        if self.faults:
            speeds[:, list(self.faults)] = 0
        self._saw_no_number |= bool(np.isnan(speeds.sum()))
        return speeds.ravel()

    def _freeze(self, column: Any, fault: str) -> None:
        self.faults[int(column)] = fault.format(f"{self.time:.4g}")
        self.values = self.values.copy()
        self.values[:, column] = self._start[:, column]
        self._solver = None


def _has_stepped(solver: Any) -> bool:
    try:
        solver.step()
    except (RuntimeError, np.linalg.LinAlgError):  # a Jacobian without numbers has no factors
        return False
    return solver.status != "failed"


_DIVERGES = (
    "the trajectory diverges at time {}; try a weaker strength or another initial state, and check "
    "the signs in f and h"
)
_NO_NUMBER = "f or h is not finite at time {}, so the trajectory has left their domain"
_STALLS = (
    "the solver stalls at time {}, where the state sticks to a jump in f or h; make them "
    "continuous, for example with tanh in place of sign"
)
