"""How far the analysis of n nodes and m rows can go, given the work and the machine's memory.

The switches between algorithms by size are here. Work is counted in floating-point operations, of
which one core does about 1e11 a second in single precision.
"""

from nx_eep._machine import usable_memory

_FACTORIZING_WORK = 1e13  # a minute or two: about 15,000 nodes
_DECOMPOSED_NODES = 3000  # one call, which Ctrl-C cannot break, takes seconds
_SMALL_NODES = 600  # their matrix costs as much as a few passes
_SMALL_NODES_IF_COSTLY = 1500  # decomposing it takes about as long as fetching the rows again
_CLUSTERED_NODES = 1000  # a vote on them takes seconds, and on three times as many minutes
_CLUSTERED_PER_CLASS = 25  # as for 40 classes; a class a fifth as large as most still has five
_FEWEST_FACTORIZED = 200  # below this, eigendecompositions take no longer
_THIN_RATIO = 8  # the side of a problem that is this many times shorter is the one to work on
_GRAM_ROWS = 256  # the products of so many rows cost as much as three passes with a few vectors
_GRAM_ROWS_PER_VECTOR = 16  # and of so many more, for each further vector

_COPY_ENTRIES = 25_000_000  # 200 MB
_HELD_ENTRIES = 2**22  # 32 MB: rows that can be held and copied without a thought
_CACHED_ENTRIES = 2**18  # a block that stays in cache from one step to the next
_FEWEST_HELD_ROWS = 256  # what a filter in time needs, however wide the rows are

# The most bytes that each way holds at once, for each entry of the table or of an n x n matrix.
_COPYING_BYTES = 10 * 8
_DECOMPOSING_BYTES = 36 * 8
_FACTORIZING_BYTES = 5 * 4


def is_small(n: int, *, costly: bool = False) -> bool:
    """Whether forming the n x n matrix beats a few passes, each `costly` if it fetches the rows."""
    return n <= (_SMALL_NODES_IF_COSTLY if costly else _SMALL_NODES)


def should_iterate(n: int, count: int, *, costly: bool) -> bool:
    """Whether products with the table find `count` eigenpairs sooner than the matrix would."""
    return not is_small(n, costly=costly) and _THIN_RATIO * count < n


def should_multiply_rows(n: int, m: int, count: int) -> bool:
    """Whether the m x m products of the rows give `count` eigenpairs sooner than passes would."""
    return not is_small(n) and m < min(n, _GRAM_ROWS + _GRAM_ROWS_PER_VECTOR * count)


def should_stay_in_span(n: int, rank: int) -> bool:
    """Whether to solve an eigenproblem on `rank` known vectors, and so form nothing n x n."""
    return n > max(rank + 1, _SMALL_NODES_IF_COSTLY)


def clustered_nodes(count: int | None) -> int:
    """The most nodes whose correlations are clustered, into `count` groups if that is known."""
    return max(_CLUSTERED_NODES, _CLUSTERED_PER_CLASS * (count or 0))


def can_copy(n: int, m: int) -> bool:
    """Whether the table can be copied several times over."""
    return n * m <= _COPY_ENTRIES and _fits(_COPYING_BYTES * n * m)


def copied_rows(n: int) -> int:
    """The number of rows that can be copied several times over."""
    return int(min(_COPY_ENTRIES, usable_memory() / 2 / _COPYING_BYTES)) // n


def can_hold(n: int, m: int) -> bool:
    """Whether one prepared copy of a table fits beside the table itself."""
    return _fits(2 * 8 * n * m)


def can_decompose(order: int) -> bool:
    """Whether all eigenpairs of a matrix can be found in double precision."""
    return order <= _DECOMPOSED_NODES and _fits(_DECOMPOSING_BYTES * order**2)


def can_factorize(n: int, m: int) -> bool:
    """Whether the covariance can be formed in single precision, and inverted twice beside it."""
    work = n * n * (m + 2 * n)
    return work <= _FACTORIZING_WORK and _fits(_FACTORIZING_BYTES * n * n)


def should_factorize(n: int, m: int) -> bool:
    """Whether that is possible, and much quicker than an eigendecomposition."""
    thin = n > _THIN_RATIO * m and can_copy(n, m) and can_decompose(m)
    return n >= _FEWEST_FACTORIZED and not thin and can_factorize(n, m)


def held_rows(n: int) -> int:
    """The number of rows that may be held at a time for work along time."""
    return max(_HELD_ENTRIES // n, _FEWEST_HELD_ROWS)


def cached_rows(n: int) -> int:
    """The number of rows in a block that goes through several steps."""
    return max(_CACHED_ENTRIES // n, _FEWEST_HELD_ROWS // 2)


def sample_rows(n: int, m: int) -> int:
    """The number of rows to which preprocessing is fitted: all, if they can be held."""
    fewest = 2 * _FEWEST_HELD_ROWS  # a stretch from each end
    if m <= max(held_rows(n), fewest):
        return m
    return max(_HELD_ENTRIES // 4 // n, fewest)  # fitting holds several copies


def _fits(size: float) -> bool:
    """Whether so many bytes leave half of the memory to the rest of the program."""
    return 2 * size <= usable_memory()
