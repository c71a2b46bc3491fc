"""Seeds, counts and other scalar options."""

import math
import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from nx_eep._machine import usable_memory
from nx_eep._runner import Runner, available_threads
from nx_eep._typing import Seed

# The largest order at which a dense eigendecomposition is attempted: 0.8 GB a matrix.
DENSE_LIMIT = 10_000


def read_seed(seed: Seed) -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31, size=4))
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral):
        raise TypeError(f"seed must be None, an int, a RandomState or a Generator, not {seed!r}")
    return np.random.default_rng(read_count(seed, "seed", least=0))


def read_count(value: Any, name: str, *, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    count = int(value)
    if count < least or (most is not None and count > most):
        allowed = f"at least {least}" if most is None else f"between {least} and {most}"
        raise ValueError(f"{name} must be {allowed}, not {count}")
    return count


def read_number(value: Any, name: str, *, positive: bool = False) -> float:
    """A finite number that is not negative."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (positive and number == 0):
        allowed = "positive" if positive else "non-negative"
        raise ValueError(f"{name} must be finite and {allowed}, not {value!r}")
    return number


def read_tolerance(value: Any) -> Any:
    """Checked, but in its own type, so that a Fraction or a Decimal stays exact."""
    exact = isinstance(value, numbers.Rational) or (
        isinstance(value, Decimal) and value.is_finite()
    )
    if not (exact and not isinstance(value, bool) and value >= 0):  # those may exceed any float
        read_number(float(value) if isinstance(value, Decimal) else value, "tolerance")
    return value


def read_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def read_flag(value: Any, name: str) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def read_preprocess(value: Any, automatic: bool = True) -> bool:
    """`automatic` is what "auto" stands for."""
    choice = read_switch(value, "preprocess")
    return automatic if choice is None else choice


def read_switch(value: Any, name: str) -> bool | None:
    """None for "auto"."""
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    if isinstance(value, str) and value == "auto":
        return None
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name} must be 'auto', True or False, not {value!r}")


def read_runner(n_jobs: int | None, progress: bool = False) -> Runner:
    """None and -1 mean every core that the caller's limit leaves; -2 all but one, as in joblib."""
    cores = available_threads()
    count = -1 if n_jobs is None else read_count(n_jobs, "n_jobs", least=-(2**31))
    if count == 0:
        raise ValueError("n_jobs cannot be 0; give a number of threads, or None for every core")
    return Runner(count if count > 0 else max(1, cores + 1 + count), bool(progress))


def require_memory(size: float, request: str, way_out: str) -> None:
    """Refuse a request for more bytes than the machine has."""
    if size > usable_memory():
        raise ValueError(
            f"{request} needs about {size / 2**30:,.0f} GiB of memory, more than this machine "
            f"has; {way_out}"
        )
