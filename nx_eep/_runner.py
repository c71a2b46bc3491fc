"""Threads and progress reports for long computations.

BLAS always runs on one thread, and the work is shared out here in fixed pieces. Threaded BLAS
rounds differently for each thread count, and its spinning threads stall on a busy machine.
"""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from nx_eep._machine import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_LONGEST_SILENCE = 3.0  # seconds, after which a report of progress says that the work goes on


class _BlasLimit:
    """BLAS's thread count belongs to the process, so overlapping calls share one limit."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limit: Any = None
        self.before = 1

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                self.before = _blas_threads()
                with _control_of_blas():
                    self.limit = _pools("blas").limit(limits=1)
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                with _control_of_blas():
                    self.limit.restore_original_limits()

    def callers(self) -> int:
        with self.lock:
            return self.before if self.users else _blas_threads()


@cache
def _pools(kind: str) -> Any:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api=kind)


@contextmanager
def _control_of_blas() -> Iterator[None]:
    """Let this thread set the limit. From threadpoolctl 3.8, the first to do so would keep it."""

    def release() -> None:
        for pool in _pools("blas").lib_controllers:
            if hasattr(pool, "clear_controlling_thread"):
                pool.clear_controlling_thread(force=True)

    release()
    yield
    release()


def _blas_threads() -> int:
    threads = [pool.num_threads for pool in _pools("blas").lib_controllers]
    return min(threads, default=usable_cores())


_BLAS_LIMIT = _BlasLimit()
# Warning filters belong to the process, and edits to them are undone safely only one at a time.
_WARNING_FILTERS = threading.RLock()


def serial_blas() -> _BlasLimit:
    """A context in which BLAS uses one thread."""
    return _BLAS_LIMIT


@contextmanager
def without_warnings(category: type[Warning]) -> Iterator[None]:
    with _WARNING_FILTERS, warnings.catch_warnings(action="ignore", category=category):
        yield


@contextmanager
def serial_scikit_learn() -> Iterator[None]:
    """One thread, and one caller at a time, since scikit-learn edits the warning filters too."""
    import sklearn.cluster  # loads OpenMP, which only then can be limited
    from sklearn.exceptions import ConvergenceWarning

    unchecked = sklearn.config_context(assume_finite=True, skip_parameter_validation=True)
    with (
        without_warnings(ConvergenceWarning),
        serial_blas(),
        _pools("openmp").limit(limits=1),
        unchecked,
    ):
        yield


def interruptibly(task: Callable[[Item], Result], item: Item) -> Result:
    """Return ``task(item)``. It runs in a thread, so Ctrl-C need not wait for a call of LAPACK."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(task(item))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result()


def available_threads() -> int:
    """The cores, or fewer if the caller has limited BLAS, as joblib and Dask workers do."""
    return min(usable_cores(), _BLAS_LIMIT.callers())


@dataclass
class _LastReport:
    stage: str = "working"
    time: float = 0.0

    def note(self, stage: str) -> None:
        self.stage = stage
        self.time = time.monotonic()


@dataclass(frozen=True)
class Runner:
    """Runs independent tasks. Results come in order, so sums do not depend on the thread count."""

    threads: int = 1
    progress: bool = False
    _last: _LastReport = field(default_factory=_LastReport, compare=False, repr=False)

    @contextmanager
    def working(self) -> Iterator[None]:
        """The context of a computation: BLAS uses one thread, and progress is never long silent."""
        finished = threading.Event()
        reminder = threading.Thread(target=self._remind, args=(finished,), daemon=True)
        if self.progress:
            self._last.note(self._last.stage)
            reminder.start()
        try:
            with serial_blas():
                yield
        finally:
            finished.set()

    def report(self, message: str) -> None:
        if self.progress:
            self._last.note(message)
            _write(message)

    def track(self, items: Iterable[Item], total: int, stage: str) -> Iterator[Item]:
        """The `items`, under a progress bar, or with a line after each quarter of them."""
        if not (self.progress and stage):
            yield from items
            return
        self._last.stage = stage
        bar = _progress_bar()
        if bar is not None:
            yield from bar(items, total=total, desc=f"nx_eep: {stage}", leave=False)
            return
        for done, item in enumerate(items, start=1):
            yield item
            if done % max(1, total // 4) == 0:
                self.report(f"{stage}, {done}/{total}")

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], stage: str = ""
    ) -> Iterator[Result]:
        return self.track(self._results(task, items), len(items), stage)

    def each(self, task: Callable[[Item], object], items: Sequence[Item], stage: str = "") -> None:
        for _ in self.map(task, items, stage):
            pass

    def _results(self, task: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        if self.threads == 1 or len(items) <= 1:
            yield from map(task, items)
            return
        pool = ThreadPoolExecutor(self.threads)
        try:
            yield from pool.map(task, items)
        except BaseException:  # after Ctrl-C, do not wait for the tasks that are under way
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()

    def _remind(self, finished: threading.Event) -> None:
        """Repeat the last stage whenever it falls silent, as it does inside one call of LAPACK."""
        while not finished.wait(_LONGEST_SILENCE / 6):
            if time.monotonic() - self._last.time > _LONGEST_SILENCE:
                self._last.time = time.monotonic()
                _write(f"{self._last.stage} (still at work)")


def _write(message: str) -> None:
    bar = _progress_bar()
    write = print if bar is None else bar.write
    write(f"nx_eep: {message}", file=sys.stderr)


def _progress_bar() -> Any:
    try:
        from tqdm import tqdm
    except ImportError:
        return None
    return tqdm
