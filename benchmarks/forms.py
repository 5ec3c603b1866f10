"""One semidefinite program in the bases that a peer may prefer, and the way back to a checked bound."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from sosctrl.algebra.chebyshev import Series, change_basis, monomials_of
from sosctrl.hjb.program import PENALTY, Program
from sosctrl.problem.starts import Starts
from sosctrl.proofs.positivity import Positivity, Square
from sosctrl.proofs.value.subsolution import Subsolution
from sosctrl.sos.basis import positions
from sosctrl.sos.program import PutinarProblem
from sosctrl.sos.putinar import Block, Putinar, triangle
from sosctrl.sos.solver.sdp import Sdp

Point = tuple[np.ndarray, list[np.ndarray]]  # w, and each Q_j


@dataclass(frozen=True)
class Instance:
    """Maximise objective · w under the constraints, which have no equalities in their domains.

    The first unknowns are the coefficients of a polynomial, whose leading exponents are `basis`. `bound` is what
    the exact check leaves of an answer, and higher is better: one measure of accuracy for all solvers.
    """

    constraints: Sequence[Putinar]
    objective: np.ndarray
    basis: np.ndarray
    bound: Callable[[np.ndarray, tuple[Positivity, ...]], float]

    @cached_property
    def sdp(self) -> Sdp:
        sdp = Sdp(self.constraints)
        assert len(sdp.kept) == sdp.free_count == sdp.unknowns
        return sdp

    def maximised(
        self, problem: PutinarProblem, tolerance: float
    ) -> tuple[np.ndarray, tuple[Positivity, ...]]:
        """sosctrl's answer, given the problem of these constraints."""
        outcome = problem.maximise(self.objective, penalty=PENALTY, tolerance=tolerance)
        assert outcome.unknowns is not None
        return outcome.unknowns, outcome.proofs

    def checked(self, point: Point) -> float:
        """The bound from a peer's answer."""
        grams = iter(point[1])
        proofs = tuple(
            Positivity(
                tuple(Square.of_gram(each.relation, each.basis, next(grams)) for each in own.squares), ()
            )
            for own in self.constraints
        )
        return self.bound(point[0], proofs)


def value_instance(program: Program, starts: Starts) -> Instance:
    """The program for a lower bound on the cost from these starts."""
    boxes = program.scaled.boxes(starts)

    def bound(unknowns: np.ndarray, proofs: tuple[Positivity, ...]) -> float:
        value = Series(program.basis, unknowns)
        return float(Subsolution(program.scaled, program.form, None, (value,), proofs).bound(boxes))

    return Instance(program.sos.sdp.constraints, program.objective(boxes), program.basis, bound)


@dataclass(frozen=True)
class Standard:
    """Minimise free_cost · w + gram_cost · q subject to free w + gram q = constant.

    q lists each Q_j ⪰ 0 as svec. The program's own w is `to_free` w, and its own Q_j is Tᵀ Q_j T, T in `to_grams`.
    """

    free: sparse.csc_array
    gram: sparse.csc_array
    constant: np.ndarray
    free_cost: np.ndarray
    gram_cost: np.ndarray
    to_free: np.ndarray
    to_grams: list[np.ndarray]

    @property
    def sizes(self) -> list[int]:
        return [len(each) for each in self.to_grams]

    @property
    def spread(self) -> Any:
        """The isometry from svec to whole matrices, row by row."""
        blocks = []
        for size in self.sizes:
            row, column, factor = triangle(size)
            places = np.concatenate([row * size + column, column * size + row])
            blocks.append(sparse.csc_array((np.tile(factor / 2, 2), (places, np.tile(range(len(row)), 2)))))
        return sparse.csr_matrix(sparse.block_diag(blocks))

    def point(self, free: np.ndarray, whole: np.ndarray) -> Point:
        """The program's own variables, from w and the whole matrices in one vector."""
        parts = np.split(np.ravel(whole), np.cumsum(np.square(self.sizes)))
        grams = [T.T @ part.reshape(T.shape) @ T for T, part in zip(self.to_grams, parts)]
        return self.to_free @ np.ravel(free), grams


def in_chebyshev(instance: Instance) -> Standard:
    """The program as sosctrl poses it: well conditioned, with several terms for each Gram entry."""
    sdp = instance.sdp
    costs = sdp.costs(instance.objective, PENALTY)
    identities = [np.eye(size) for size in sdp.sizes]
    return Standard(sdp.free_matrix, sdp.gram_matrix, sdp.constant, *costs, np.eye(len(sdp.kept)), identities)


def in_monomials(instance: Instance) -> Standard:
    """The same program after a change of basis that makes it as sparse as it can be."""
    own, constraints = in_chebyshev(instance), instance.constraints
    rows = sparse.block_diag([sparse.csc_array(_powers(each.rows).T) for each in constraints])
    to_free = np.eye(len(instance.objective))
    to_free[: len(instance.basis), : len(instance.basis)] = linalg.inv(_powers(instance.basis)).T
    to_grams = [linalg.inv(_powers(block.basis)) for each in constraints for block in each.squares]
    free = rows @ own.free @ to_free
    gram = [sparse.hstack([_hankel(block, each.rows) for block in each.squares]) for each in constraints]
    traces = [(T @ T.T)[np.tril_indices(len(T))] * triangle(len(T))[2] for T in to_grams]
    return Standard(
        sparse.csc_array(np.where(np.abs(free) > 1e-10, free, 0)),
        sparse.csc_array(sparse.block_diag(gram)),
        rows @ own.constant,
        own.free_cost @ to_free,
        PENALTY * np.concatenate(traces),
        to_free,
        to_grams,
    )


def _powers(basis: np.ndarray) -> np.ndarray:
    """The matrix that gives the Chebyshev polynomials of a basis from its monomials."""
    matrix = np.zeros((len(basis), len(basis)))
    for row, key in zip(matrix, basis.tolist()):
        terms = change_basis({tuple(key): 1}, monomials_of)
        row[positions(np.array(list(terms)), basis)] = list(terms.values())
    return matrix


def _hankel(block: Block, rows: np.ndarray) -> Any:
    row, column, factor = triangle(len(block.basis))
    products, shape = block.basis[row] + block.basis[column], (len(rows), len(row))
    return sum(
        sparse.csc_array((float(c) * factor, (positions(products + powers, rows), range(len(row)))), shape)
        for powers, c in block.weight.items()
    )
