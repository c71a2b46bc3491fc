"""The squared `eep_error` of a partition, with the effect of every single move."""

import numpy as np
from scipy import sparse

from nx_eep._search.descent import Scored
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array


class DispersionEnergy:
    """Scatter of the external counts about their class means, over the squared external weight."""

    def __init__(self, adjacency: sparse.csr_array, count: int) -> None:
        self.count = count
        self.forward, self.backward = adjacency, sparse.csr_array(adjacency.T)
        self.squared_forward, self.squared_backward = self.forward.power(2), self.backward.power(2)
        self.symmetric = (self.forward != self.backward).nnz == 0

    def __call__(self, labels: Array) -> Scored:
        own = np.arange(len(labels)), labels
        indicator = one_hot(labels, self.count)
        sent, squared_in = self.forward @ indicator, self.squared_backward @ indicator
        received = sent if self.symmetric else self.backward @ indicator
        squared = squared_in + (squared_in if self.symmetric else self.squared_forward @ indicator)

        cut = squared_in.sum() - squared_in[own].sum()
        cut_change = squared[own][:, None] - squared

        external = sent.copy()
        external[own] = 0
        pull = 2 * (self.backward @ external)
        outside = squared_in.sum(axis=1, keepdims=True) - squared_in
        squares_change = outside + pull - sent**2
        squares_change += (outside[own] - pull[own] + sent[own] ** 2)[:, None]

        means, means_change = _explained(indicator, labels, sent, received)
        scatter = np.einsum("ij,ij->", external, external) - means
        energy = max(scatter, 0) / cut if cut > 1e-12 else 0.0
        changes = (scatter + squares_change - means_change) / np.maximum(cut + cut_change, 1e-12)
        changes -= energy
        changes[own] = 0
        return Scored(labels, energy, changes)


def _explained(
    indicator: Array, labels: Array, sent: Array, received: Array
) -> tuple[float, Array]:
    """The sum over pairs of classes of total**2 / size, and its change under each move a -> b."""
    own = np.arange(len(labels)), labels
    sizes, totals = indicator.sum(axis=0), indicator.T @ sent
    np.fill_diagonal(totals, 0)
    rows = (totals**2).sum(axis=1)
    sent_a, received_a = sent[own][:, None], received[own][:, None]
    a_to_b, b_to_a = totals[labels], totals.T[labels]
    size_a, row_a = sizes[labels][:, None], rows[labels][:, None]

    # Rows a and b lose and gain the node's counts; their entries for each other are set apart.
    sent_squared = (sent**2).sum(axis=1, keepdims=True) - sent_a**2 - sent**2
    overlap = sent @ totals.T
    rest_a = row_a - a_to_b**2 - 2 * (overlap[own][:, None] - a_to_b * sent) + sent_squared
    rest_b = rows - b_to_a**2 + 2 * (overlap - b_to_a * sent_a) + sent_squared
    change = (rest_a + (a_to_b - sent + received_a) ** 2) / np.maximum(size_a - 1, 1)
    change += (rest_b + (b_to_a + sent_a - received) ** 2) / (sizes + 1)
    change -= row_a / size_a + rows / sizes

    # In every other row, what the node receives moves from column a to column b.
    share = received / sizes
    pull, energy = share @ totals, share * received
    change += 2 * (pull - pull[own][:, None] - share[own][:, None] * a_to_b + share * b_to_a)
    change += 2 * ((energy.sum(axis=1) - energy[own])[:, None] - energy)
    return float((rows / sizes).sum()), change
