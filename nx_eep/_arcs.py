"""A graph as arrays of arcs, which is how all array code sees one, known or recovered."""

import math
import sys
from collections.abc import Hashable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nx_eep._typing import Array, Node


@dataclass(frozen=True)
class Arcs:
    """A graph on 0..n-1. Parallel edges stay apart; an undirected edge gives two arcs, a loop one.

    An arc's true weight is ``weights / denominator``.
    """

    nodes: list[Node]
    tails: Array
    heads: Array
    weights: Array
    denominator: int
    directed: bool
    precision: float = 0.0  # of float weights; see `precision_of`
    # Arcs in different layers are counted apart. A layer is an edge type and a direction.
    layers: Array | None = None
    layer_names: tuple[tuple[Hashable, str], ...] = ()

    @property
    def exact(self) -> bool:
        return self.weights.dtype != np.float64

    def to_float(self, amounts: Array) -> Array:
        """Sums of `weights` as floats in the user's units."""
        if self.denominator == 1:
            return amounts.astype(np.float64)
        return (amounts.astype(object) / self.denominator).astype(np.float64)

    def in_weight_units(self, amount: Any) -> Any:
        """A user's tolerance, for comparing with sums of `weights`."""
        if not self.exact:
            return float(min(amount, sys.float_info.max))
        # By its decimal digits, since the float nearest to 0.3 is just under three tenths.
        return math.floor(Fraction(str(amount)) * self.denominator)

    def subset(self, keep: Array) -> "Arcs":
        """With only the arcs that `keep` selects."""
        layers = None if self.layers is None else self.layers[keep]
        arcs = self.tails[keep], self.heads[keep], self.weights[keep]
        return replace(self, tails=arcs[0], heads=arcs[1], weights=arcs[2], layers=layers)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """Float adjacency matrix. Loops are dropped first, so a heavy one costs no precision."""
        keep = self.tails != self.heads
        n = len(self.nodes)
        index = np.int32 if max(n, len(keep)) < 2**31 - n else np.int64
        ends = self.tails[keep].astype(index), self.heads[keep].astype(index)
        matrix = sparse.csr_array((self.to_float(self.weights[keep]), ends), shape=(n, n))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(self.adjacency.sum(axis=1)) - self.adjacency)
