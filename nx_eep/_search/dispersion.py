"""The squared `eep_error` of a partition, with the effect of every single move.

Unless a docstring says otherwise, arrays have shape (n, r): a node, and the class that it sends to
or would move to.
"""

import numpy as np
from scipy import sparse

from nx_eep._floats import ROUNDING
from nx_eep._search.local import Scored
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array


class DispersionEnergy:
    """The scatter of the external counts about their class means, over the squared external weight.

    With C the (n, r) external counts and T their (r, r) class totals, the scatter is the within
    sum of squares of an analysis of variance: sum(C**2) - sum(T**2 / size). With `both`, it is the
    mean of that for out-edges and for in-edges. The median weight should be near 1.
    """

    def __init__(self, adjacency: sparse.csr_array, count: int, *, both: bool = False) -> None:
        self.count = count
        self.forward = adjacency
        self.backward = sparse.csr_array(adjacency.T)
        self.squared_forward = self.forward.power(2)
        self.squared_backward = self.backward.power(2)
        self.symmetric = (self.forward != self.backward).nnz == 0
        self.both = both and not self.symmetric

    def __call__(self, labels: Array) -> Scored:
        own = (np.arange(len(labels)), labels)
        indicator = one_hot(labels, self.count)
        sent = self.forward @ indicator
        squared_in = self.squared_backward @ indicator
        received = sent if self.symmetric else self.backward @ indicator
        squared_out = squared_in if self.symmetric else self.squared_forward @ indicator

        scatter, change = external_scatter(
            self.backward, indicator, labels, sent, received, squared_in
        )
        if self.both:
            inward_scatter, inward_change = external_scatter(
                self.forward, indicator, labels, received, sent, squared_out
            )
            scatter = (scatter + inward_scatter) / 2
            change = (change + inward_change) / 2

        squared = squared_in + squared_out
        cut = np.vdot(squared_in, 1 - indicator)
        cut_change = squared[own][:, None] - squared
        energy = max(scatter, 0) / cut if cut > ROUNDING else 0.0
        changes = (scatter + change) / np.maximum(cut + cut_change, ROUNDING) - energy
        changes[own] = 0
        return Scored(labels, energy, changes)


def product(matrix: sparse.csr_array | Array, columns: Array) -> Array:
    """Return `matrix` @ `columns`, without a copy of a matrix that is in single precision."""
    if matrix.dtype != np.float32:
        return matrix @ columns
    return (columns.T.astype(np.float32) @ matrix.T).T.astype(np.float64)


def external_scatter(
    backward: sparse.csr_array | Array,
    indicator: Array,
    labels: Array,
    sent: Array,
    received: Array,
    squared_in: Array,
) -> tuple[float, Array]:
    """Return the within sum of squares of the external counts, and its change under each move.

    `backward` is the transposed (n, n) adjacency matrix. `sent` and `received` are each node's
    weight to and from each class, and `squared_in` is `received` for the squared weights.
    """
    own = (np.arange(len(labels)), labels)
    external = sent * (1 - indicator)
    # A move changes each in-neighbour's count c by a weight w, and so c**2 by w**2 +- 2cw.
    cross_terms = 2 * product(backward, external)
    square_terms = squared_in @ (1 - np.eye(indicator.shape[1]))
    change = square_terms + cross_terms - sent**2
    change += (square_terms[own] - cross_terms[own] + sent[own] ** 2)[:, None]
    between, between_change = _between_squares(indicator, labels, sent, received)
    return np.vdot(external, external) - between, change - between_change


def _between_squares(
    indicator: Array, labels: Array, sent: Array, received: Array
) -> tuple[float, Array]:
    """Return the sum of total**2 / size over pairs of classes, and its change under each move.

    A move takes a node from its class a to a class b.
    """
    own = (np.arange(len(labels)), labels)
    sizes = indicator.sum(axis=0)
    totals = indicator.T @ sent
    np.fill_diagonal(totals, 0)
    row_squares = (totals**2).sum(axis=1)
    sent_to_a = sent[own][:, None]
    received_from_a = received[own][:, None]
    a_to_b = totals[labels]
    b_to_a = totals.T[labels]
    size_a = sizes[labels][:, None]
    row_a = row_squares[labels][:, None]

    # Rows a and b lose and gain the node's counts; their entries for each other are set apart.
    sent_squared = (sent**2).sum(axis=1, keepdims=True) - sent_to_a**2 - sent**2
    overlap = sent @ totals.T
    rest_a = row_a - a_to_b**2 - 2 * (overlap[own][:, None] - a_to_b * sent) + sent_squared
    rest_b = row_squares - b_to_a**2 + 2 * (overlap - b_to_a * sent_to_a) + sent_squared
    change = (rest_a + (a_to_b - sent + received_from_a) ** 2) / np.maximum(size_a - 1, 1)
    change += (rest_b + (b_to_a + sent_to_a - received) ** 2) / (sizes + 1)
    change -= row_a / size_a + row_squares / sizes

    # In every other row, what the node receives moves from column a to column b.
    share = received / sizes
    cross_terms = share @ totals
    squares = share * received
    change += 2 * (
        cross_terms - cross_terms[own][:, None] - share[own][:, None] * a_to_b + share * b_to_a
    )
    change += 2 * ((squares.sum(axis=1) - squares[own])[:, None] - squares)
    return float((row_squares / sizes).sum()), change
