"""The equations of a network of coupled nodes, be it a whole graph or a quotient.

States have shape (d, n, s): d variables at each of n nodes, at each of s coupling strengths.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nx_eep._inputs.options import read_choice, read_flag
from nx_eep._inputs.states import read_initial_states
from nx_eep._typing import Array
from nx_eep.synchrony.functions import read_function, read_node_dynamics


def read_coupling(coupling: Any) -> str:
    return read_choice(coupling, "coupling", ("laplacian", "adjacency", "pairwise"))


@dataclass(frozen=True)
class Equations:
    """Each node's derivative, or if `discrete` its next state."""

    f: Callable[[float, Array], Array]
    h: Callable[..., Array]
    coupling: str
    adjacency: sparse.csr_array  # (n, n), with loops
    strengths: Array  # (s,)
    discrete: bool
    forced: bool
    initial: Array  # (d, n)

    @classmethod
    def read(
        cls,
        f: Any,
        h: Any,
        initial: Any,
        names: list[Hashable],
        owner: str,
        *,
        coupling: str,
        adjacency: sparse.csr_array,
        strengths: Array,
        discrete: bool,
        forced: bool,
    ) -> "Equations":
        """Check the user's functions and states, which are given for each `owner`."""
        states = read_initial_states(initial, names, owner)
        own = read_node_dynamics(f, names, owner, states, read_flag(forced, "forced"))
        sent = read_function(h, "h", states, arguments=2 if coupling == "pairwise" else 1)
        discrete = read_flag(discrete, "discrete")
        return cls(own, sent, coupling, adjacency, strengths.ravel(), discrete, forced, states)

    def __call__(self, time: float, states: Array) -> Array:
        return self.f(time, states) + self.pull(self.h(*self.arguments(states)))

    def start(self) -> Array:
        return np.repeat(self.initial[..., None], len(self.strengths), axis=2)

    def arguments(self, states: Array) -> list[Array]:
        """Return those of h: the states, or those at the two ends of each arc."""
        if self.coupling != "pairwise":
            return [states]
        return [states[:, self.arcs.row], states[:, self.arcs.col]]

    def pull(self, sent: Array) -> Array:
        """Return what the values of h add to each node."""
        if self.coupling == "laplacian":
            # Measured from one node, equal states feel no pull, so rounding cannot part them.
            sent = sent - sent[:, :1]
        return self.strengths * times(self._gathering, sent)

    @cached_property
    def arcs(self) -> sparse.coo_array:
        return self.adjacency.tocoo()

    @cached_property
    def _gathering(self) -> Array | sparse.csr_array:
        if self.coupling == "pairwise":
            places = self.arcs.row, np.arange(self.arcs.nnz)
            shape = self.adjacency.shape[0], self.arcs.nnz
            return quickest_form(sparse.coo_array((self.arcs.data, places), shape=shape))
        if self.coupling == "adjacency":
            return quickest_form(self.adjacency)
        between = self.adjacency - sparse.diags_array(self.adjacency.diagonal())
        return quickest_form(between - sparse.diags_array(between.sum(axis=1)))


def quickest_form(matrix: sparse.sparray) -> Array | sparse.csr_array:
    """A product with a sparse matrix has an overhead that only pays from about 100 rows on."""
    return matrix.toarray() if max(matrix.shape) < 100 else sparse.csr_array(matrix)


def times(matrix: Array | sparse.csr_array, values: Array) -> Array:
    """Multiply along the middle axis of the (d, n, s) `values`."""
    if isinstance(matrix, np.ndarray):
        return matrix @ values
    return np.array([matrix @ variable for variable in values])
