"""How far the analysis of n nodes and m rows can go, given the work and the machine's memory.

Every switch between algorithms by size is here. Work is counted in floating-point operations, of
which one core does about 1e11 a second in single precision.
"""

from nx_eep._inputs.options import installed_memory

_MEMORY_SHARE = 0.5  # of the machine's
_FACTORIZING_WORK = 1e13  # a minute or two: about 15,000 nodes
_DECOMPOSING_WORK = 2.7e11  # one call, which Ctrl-C cannot break, takes seconds: 3,000 nodes
_DECOMPOSING = 10  # operations of a symmetric eigendecomposition, over the cube of its order
_COPY_ENTRIES = 25_000_000  # 200 MB; the steps that need a copy hold about ten
_SMALL = 600
_SMALL_IF_COSTLY = 1500
_FEWEST_FACTORIZED = 200  # below this, eigendecompositions take no longer
_THIN = 8  # with this many nodes to a row, decomposing the m x m side is the cheaper way


def is_small(n: int, *, costly: bool = False) -> bool:
    """Whether forming the n x n matrix beats a few passes, each `costly` if it fetches the rows."""
    return n <= (_SMALL_IF_COSTLY if costly else _SMALL)


def can_copy(n: int, m: int) -> bool:
    return n * m <= _COPY_ENTRIES and _fits(10 * 8 * n * m)


def can_decompose(order: int) -> bool:
    """All eigenpairs in double precision, with about a dozen such matrices alive."""
    return _DECOMPOSING * order**3 <= _DECOMPOSING_WORK and _fits(12 * 8 * order**2)


def can_factorize(n: int, m: int) -> bool:
    """Forming the scatter matrix in single precision, and inverting it twice beside itself."""
    return n * n * (m + 2 * n) <= _FACTORIZING_WORK and _fits(3 * 4 * n * n)


def should_factorize(n: int, m: int) -> bool:
    thin = n > _THIN * m and can_copy(n, m) and can_decompose(m)
    return n >= _FEWEST_FACTORIZED and not thin and can_factorize(n, m)


def _fits(size: float) -> bool:
    return size <= _MEMORY_SHARE * installed_memory()
