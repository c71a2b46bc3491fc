"""How far the analysis of n nodes and m rows can go, given the work and the machine's memory.

Every switch between algorithms by size is here. Work is counted in floating-point operations, of
which one core does about 1e11 a second in single precision.
"""

from nx_eep._memory import usable_memory

_MEMORY_SHARE = 0.5  # of the machine's
_FACTORIZING_WORK = 1e13  # a minute or two: about 15,000 nodes
_DECOMPOSING_WORK = 2.7e11  # one call, which Ctrl-C cannot break, takes seconds: 3,000 nodes
_DECOMPOSING = 10  # operations of a symmetric eigendecomposition, over the cube of its order
_COPY_ENTRIES = 25_000_000  # 200 MB
# The most arrays that each way holds at once.
_COPIES, _DECOMPOSED_MATRICES, _FACTORIZED_MATRICES = 10, 36, 5
_DOUBLE, _SINGLE = 8, 4  # bytes
_SMALL_NODES = 600  # their matrix costs as much as a few passes
_SMALL_NODES_IF_COSTLY = 1500  # decomposing it takes about as long as fetching the rows again
_FEW_WANTED = 8  # iterating pays for at most one eigenpair in this many
_FEWEST_FACTORIZED = 200  # below this, eigendecompositions take no longer
_THIN_RATIO = 8  # with this many nodes to a row, decomposing the m x m side is the cheaper way


def is_small(n: int, *, costly: bool = False) -> bool:
    """Whether forming the n x n matrix beats a few passes, each `costly` if it fetches the rows."""
    return n <= (_SMALL_NODES_IF_COSTLY if costly else _SMALL_NODES)


def should_iterate(n: int, count: int, *, costly: bool) -> bool:
    """Whether products with the table find `count` eigenpairs sooner than the matrix would."""
    return not is_small(n, costly=costly) and _FEW_WANTED * count < n


def should_stay_in_span(n: int, rank: int) -> bool:
    """Whether to solve an eigenproblem on `rank` known vectors, and so form nothing n x n."""
    return n > max(rank + 1, _SMALL_NODES_IF_COSTLY)


def can_copy(n: int, m: int) -> bool:
    return n * m <= _COPY_ENTRIES and _fits(_COPIES * _DOUBLE * n * m)


def can_hold(n: int, m: int) -> bool:
    """One prepared copy of a table, beside the table itself."""
    return _fits(2 * _DOUBLE * n * m)


def can_decompose(order: int) -> bool:
    """Finding all eigenpairs in double precision."""
    work = _DECOMPOSING * order**3
    return work <= _DECOMPOSING_WORK and _fits(_DECOMPOSED_MATRICES * _DOUBLE * order**2)


def can_factorize(n: int, m: int) -> bool:
    """Forming the scatter matrix in single precision, and inverting it twice beside itself."""
    work = n * n * (m + 2 * n)
    return work <= _FACTORIZING_WORK and _fits(_FACTORIZED_MATRICES * _SINGLE * n * n)


def should_factorize(n: int, m: int) -> bool:
    thin = n > _THIN_RATIO * m and can_copy(n, m) and can_decompose(m)
    return n >= _FEWEST_FACTORIZED and not thin and can_factorize(n, m)


def _fits(size: float) -> bool:
    return size <= _MEMORY_SHARE * usable_memory()
