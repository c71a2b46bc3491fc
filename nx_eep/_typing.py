"""Names for the types that recur across the package."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Node: TypeAlias = Hashable
Partition: TypeAlias = Mapping[Any, Any] | str | Iterable[Iterable[Any]]
Weight: TypeAlias = str | Callable[[Any, Any, dict[Any, Any]], Any] | None
Seed: TypeAlias = int | np.integer[Any] | np.random.RandomState | np.random.Generator | None
Operator: TypeAlias = Callable[[Array], Array]  # row vectors -> their products with a matrix
Response: TypeAlias = Callable[[Any], Any]
# Includes pandas and Dask objects, which the package accepts without importing.
Signals: TypeAlias = Any
