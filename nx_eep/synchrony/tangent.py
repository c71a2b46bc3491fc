"""The linear equation of small perturbations along the trajectory of a quotient.

The perturbations of all blocks stand side by side, with shape (d, k, s). They are kept at length 1
in each block, and the logarithm of what is taken out is added up.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from nx_eep._floats import ROUNDING
from nx_eep._typing import Array
from nx_eep.synchrony.derivatives import Differences, fitted_differences
from nx_eep.synchrony.equations import Equations, quickest_form, times


@dataclass
class Tangent:
    """The quotient's `equations`, and with them those of the blocks."""

    equations: Equations
    transverse: sparse.csr_array  # (k, k): minus the Laplacian, or the adjacency, in all blocks
    classes: Array  # (k,): of each direction
    owners: Array  # (k,): the block of each direction, ascending
    _differences: list[Differences] = field(default_factory=list)

    def pack(self, states: Array, directions: Array, growth: Array) -> Array:
        columns = states.shape[-1]
        return np.concatenate(
            [states.reshape(-1, columns), directions.reshape(-1, columns), growth]
        )

    def start(self, rng: np.random.Generator) -> Array:
        states = self.equations.start()
        directions = rng.standard_normal((len(states), len(self.classes), 1)) + 0 * states[:1, :1]
        directions /= np.sqrt(self._by_block(directions, directions))[self.owners]
        return self.pack(states, directions, np.zeros((self.blocks, states.shape[-1])))

    @property
    def blocks(self) -> int:
        return int(self.owners[-1]) + 1

    def fit_steps(self, time: float, states: Array) -> None:
        """Fit the steps of the differences to these `states`."""
        self._differences = [
            fitted_differences(partial(self.equations.f, time), states),
            fitted_differences(self._h, np.concatenate(self.equations.arguments(states))),
        ]

    def jacobians(self, time: float, states: Array) -> tuple[Array, Array, Array]:
        """Return the right-hand side of the quotient, and the Jacobians of f and of h."""
        equations = self.equations
        own, of_f = self._differences[0](partial(equations.f, time), states)
        arguments = np.concatenate(equations.arguments(states))
        sent, of_h = self._differences[1](self._h, arguments)
        return own + equations.pull(sent), of_f, of_h

    def __call__(self, time: float, values: Array) -> Array:
        """Return the derivative of the packed `values`, or for a map the next ones."""
        d, r = self.equations.initial.shape
        states = values[: d * r].reshape(d, r, -1)
        directions = values[d * r : -self.blocks].reshape(d, len(self.classes), -1)
        motion, of_f, of_h = self.jacobians(time, states)
        change = _applied(of_f[:, :, self.classes], directions)
        change += self.equations.strengths * self._coupled(of_h, directions)
        if not self.equations.discrete:
            rates = self._by_block(directions, change) / self._by_block(directions, directions)
            return self.pack(motion, change - rates[self.owners] * directions, rates)

        lengths = np.sqrt(self._by_block(change, change))
        # A map can wipe a perturbation out. The one before then takes its place.
        following = np.where((lengths == 0)[self.owners], directions, change / lengths[self.owners])
        return self.pack(
            motion,
            following,
            values[-self.blocks :] + np.log(np.where(lengths == 0, ROUNDING, lengths)),
        )

    def pattern(self) -> sparse.sparray | None:
        """Mark the rows of the packed values on which each row of their derivative depends."""
        d, r = self.equations.initial.shape
        sizes = np.bincount(self.owners)
        if d * d * (r * (r + len(self.owners)) + sizes @ sizes) > 5_000_000:
            return None
        groups = np.r_[np.full(d * r, self.blocks), np.tile(self.owners, d), np.arange(self.blocks)]
        members = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
        pattern = (members @ members.T).tolil()
        pattern[:, : d * r] = 1
        return sparse.csr_array(pattern)

    def _h(self, arguments: Array) -> Array:
        d = len(self.equations.initial)
        return self.equations.h(*(arguments[i : i + d] for i in range(0, len(arguments), d)))

    def _coupled(self, of_h: Array, directions: Array) -> Array:
        """Return what the coupling adds to the perturbations, at the strength 1."""
        if self.equations.coupling != "pairwise":
            return times(self._matrix, _applied(of_h[:, :, self.classes], directions))
        d = len(directions)
        sources, arcs, gathering = self._pairwise_terms
        by_own, by_other = of_h[:, :d], of_h[:, d:]
        total = times(gathering[0], _applied(by_own[:, :, arcs[0]], directions[:, sources[0]]))
        return total + times(
            gathering[1], _applied(by_other[:, :, arcs[1]], directions[:, sources[1]])
        )

    @cached_property
    def _matrix(self) -> Array | sparse.csr_array:
        return quickest_form(self.transverse)

    @cached_property
    def _pairwise_terms(self) -> tuple[list[Array], list[Array], list[Array | sparse.csr_array]]:
        """For each argument of h: each term's direction, its arc of the quotient, and their sum.

        Through its first argument, a node feels its own perturbation once for each neighbour.
        Through the second it feels theirs, by the adjacency: minus the Laplacian, plus the degrees.
        """
        quotient = self.equations.arcs
        numbers = {arc: k for k, arc in enumerate(zip(quotient.row, quotient.col, strict=True))}

        def arcs_of(tails: Array, heads: Array) -> Array:
            return np.array([numbers.get(arc, -1) for arc in zip(tails, heads, strict=True)], int)

        counts = self.equations.adjacency
        own = counts[self.classes].tocoo()
        other = (self.transverse + sparse.diags_array(counts.sum(axis=1)[self.classes])).tocoo()
        arcs = [
            arcs_of(self.classes[own.row], own.col),
            arcs_of(self.classes[other.row], self.classes[other.col]),
        ]
        gathering = []
        for terms, known in zip((own, other), arcs, strict=True):
            places = terms.row, np.arange(terms.nnz)
            shape = len(self.classes), terms.nnz
            gathering.append(
                quickest_form(sparse.coo_array((terms.data * (known >= 0), places), shape))
            )
        return [own.row, other.col], arcs, gathering

    @cached_property
    def _firsts(self) -> Array:
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    def _by_block(self, left: Array, right: Array) -> Array:
        """Return each block's inner product of two perturbations."""
        return np.add.reduceat(np.einsum("iks,iks->ks", left, right), self._firsts)


def _applied(jacobians: Array, directions: Array) -> Array:
    return np.einsum("ijks,jks->iks", jacobians, directions)
