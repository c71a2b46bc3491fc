"""Every switch by size: which solver suits n nodes and m rows, and what the machine can afford.

A switch chooses how a quantity is computed, and never which question is asked. The functions named
`can_...` are limits. Past one, the caller says what it could not look for. Work is counted in
floating-point operations, of which one core does about 1e11 a second in single precision.
"""

from nx_eep._machine import usable_memory

_DECOMPOSED_NODES = 3000  # all their eigenpairs take seconds, in a call that Ctrl-C cannot break
_FACTORIZING_WORK = 1e13  # it takes a minute or two, and is enough for about 15,000 nodes
_COPY_ENTRIES = 25_000_000  # 200 MB

_SMALL_NODES = 600  # forming their matrix costs as much as a few passes over the table
# Decomposing a matrix of this size takes seconds. That is about as long as fetching the rows again
# from Dask, or as a Krylov method needs for the links of a directed graph.
_WHOLE_SPECTRUM_NODES = 1500
_FEWEST_FACTORIZED = 200  # on fewer nodes, an eigendecomposition is as quick as two inversions
_THREADED_NODES = 1920  # on a smaller matrix, handing strips to threads takes longer than it saves
_THIN_RATIO = 8  # the work is done on the side of a problem that is this many times shorter

CLUSTERED_NODES = 1000  # a vote on them takes seconds, and on three times as many minutes
LINKED_NODES = 300  # Ward's linkage on them takes a millisecond, so a search can afford hundreds
CENTRED_NODES = 10_000  # they place the centres of k-means, even for a class of one node in 1,000
_RESTARTED_NODES = 60  # on a graph this small, a descent from random classes can reach an EEP

_HELD_ENTRIES = 2**22  # 32 MB of rows can be held, and copied several times
CACHED_ENTRIES = 2**18  # a block of this size stays in cache from one step to the next
BLOCK_ROWS = 1024  # with fewer in a block, adding up n x n matrices costs more than making them
MEASURED_ROWS = 256  # they give a spread to within 5%, and are enough for a filter in time


def is_small(n: int, *, costly: bool = False) -> bool:
    """Whether forming the n x n matrix beats a few passes, each `costly` if it fetches the rows."""
    return n <= (_WHOLE_SPECTRUM_NODES if costly else _SMALL_NODES)


def should_iterate(n: int, count: int, *, costly: bool) -> bool:
    """Whether products with the table find `count` eigenpairs sooner than the matrix would."""
    return not is_small(n, costly=costly) and _THIN_RATIO * count < n


def should_multiply_rows(n: int, m: int, count: int) -> bool:
    """Whether the m x m products of the rows give `count` eigenpairs sooner than passes would.

    The passes were measured to cost as much as the products of 256 rows, plus 16 for each vector.
    """
    return not is_small(n) and m < min(n, 256 + 16 * count)


def should_project(n: int) -> bool:
    """Whether to solve an eigenproblem in a subspace, and not on the whole n x n matrix."""
    return n > _WHOLE_SPECTRUM_NODES


def should_factorize(n: int, m: int) -> bool:
    """Whether inverting the covariance is possible, and much quicker than decomposing it."""
    thin = n > _THIN_RATIO * m and can_copy(n, m) and can_decompose(m)
    return n >= _FEWEST_FACTORIZED and not thin and can_factorize(n, m)


def should_use_threads(n: int) -> bool:
    """Whether to share out the strips of an n x n matrix."""
    return n > _THREADED_NODES


def random_restarts(n: int, most: int) -> int:
    """How many of the `most` tries from random classes are worth it. Their chance falls with n."""
    return round(most * min(_RESTARTED_NODES / n, 1) ** 4)


def clustered_nodes(count: int | None) -> int:
    """The most nodes whose correlations are clustered: at least 25 for each of `count` groups."""
    return max(CLUSTERED_NODES, 25 * (count or 0))


def can_copy(n: int, m: int) -> bool:
    """Whether the table can be copied several times over."""
    return m <= copied_rows(n)


def copied_rows(n: int) -> int:
    """The number of rows of which ten copies in double precision can be held."""
    return int(min(_COPY_ENTRIES, usable_memory() / 2 / (10 * 8))) // n


def can_hold(n: int, m: int) -> bool:
    """Whether one prepared copy of a table fits beside the table itself."""
    return _fits(2 * 8 * n * m)


def can_decompose(order: int) -> bool:
    """Whether all eigenpairs of a matrix can be found. The search then holds 36 such matrices."""
    return order <= _DECOMPOSED_NODES and _fits(36 * 8 * order**2)


def can_factorize(n: int, m: int) -> bool:
    """Whether the covariance can be formed and inverted twice, in five float32 matrices."""
    work = n * n * (m + 2 * n)
    return work <= _FACTORIZING_WORK and _fits(5 * 4 * n * n)


def can_fit_every_pair(n: int) -> bool:
    """Whether a fit can take n^4 operations, or n^3 for each row or step, and end in a minute."""
    return n <= 150


def affordable_lags(n: int) -> int:
    """The most lags whose products, for n nodes, form a matrix that can be held a few times."""
    return max(2 * _DECOMPOSED_NODES // n - 1, 1)


def held_rows(n: int) -> int:
    """The number of rows that may be held at a time for work along time."""
    return max(_HELD_ENTRIES // n, MEASURED_ROWS)


def cached_rows(n: int) -> int:
    """The number of rows in a block that goes through several steps."""
    return max(CACHED_ENTRIES // n, MEASURED_ROWS // 2)


def sample_rows(n: int, m: int) -> int:
    """The number of rows to which preprocessing is fitted: all, if they can be held."""
    fewest = 2 * MEASURED_ROWS  # a stretch from each end
    if m <= max(held_rows(n), fewest):
        return m
    return max(_HELD_ENTRIES // 4 // n, fewest)  # fitting holds several copies


def _fits(size: float) -> bool:
    """Whether so many bytes leave half of the memory to the rest of the program."""
    return 2 * size <= usable_memory()
