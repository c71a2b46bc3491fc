"""Threads and progress reports for long computations."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _native_pools(with_openmp: bool) -> Any:
    """The loaded BLAS and OpenMP pools; found anew once k-means has brought in OpenMP."""
    from threadpoolctl import ThreadpoolController  # scikit-learn requires it

    return ThreadpoolController()


def native_threads(count: int) -> AbstractContextManager[Any]:
    """Limit BLAS to `count` threads, and OpenMP to one: the two pools slow each other down."""
    return _native_pools("sklearn.cluster" in sys.modules).limit(
        limits={"blas": count, "openmp": 1}
    )


@dataclass(frozen=True)
class Runner:
    """Runs independent tasks. Results come in order, so sums do not depend on the thread count."""

    threads: int = 1
    progress: bool = False

    def report(self, message: str) -> None:
        if self.progress:
            print(f"nx_eep: {message}", file=sys.stderr, flush=True)

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], stage: str
    ) -> Iterator[Result]:
        every = max(1, len(items) // 4)
        for done, result in enumerate(self._results(task, items), start=1):
            if done % every == 0:
                self.report(f"{stage}, {done}/{len(items)}")
            yield result

    def _results(self, task: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        if self.threads == 1 or len(items) == 1:
            yield from map(task, items)
        else:
            with ThreadPoolExecutor(self.threads) as pool:
                yield from pool.map(task, items)
