"""The occupation and terminal measures, read from the solver's duals, and Algorithm 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.numbers import frozen
from sosctrl.algebra.polynomials import Polynomial
from sosctrl.errors import InvalidInput
from sosctrl.hjb.certificate import Subsolution
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Named
from sosctrl.relaxation import TIME, relaxation_of
from sosctrl.sos.atoms import extract_atoms, moment_matrix
from sosctrl.sos.basis import positions
from sosctrl.sos.chebyshev import Series, Terms, vandermonde

_NEGLIGIBLE = 1e-3  # of the terminal measure's unit mass


@dataclass(frozen=True, eq=False)
class Measure:
    """A measure known through its moments. The occupation measure is in units of time."""

    problem: Problem
    _moments: Series
    _pins: dict[int, Fraction]
    _blocks: tuple[tuple[Terms, np.ndarray], ...]
    _cost: Terms

    @property
    def mass(self) -> float:
        """∫ 1."""
        return float(self._moments.coefficients[0])

    def integrate(self, expression: Any) -> float:
        """The integral of a polynomial in the user's symbols."""
        stated = statement.expression(expression, self.problem.symbols, "The integrand")
        try:
            return self._integral_of(relaxation_of(self.problem).polynomial(stated))
        except KeyError:
            raise InvalidInput(f"This program holds no moment for {stated}. Raise the degree.") from None

    @property
    def basis(self) -> tuple[sp.Expr, ...]:
        """The polynomials b that index `matrix`: Chebyshev polynomials over the bounds, in the user's symbols."""
        scaled = relaxation_of(self.problem)
        members = (Series(row[None], np.ones(1)).polynomial(scaled.ring) for row in self._blocks[0][1])
        return tuple(map(scaled.expression, members))

    @property
    def matrix(self) -> np.ndarray:
        """The moment matrix ∫ b bᵀ."""
        return moment_matrix(self._integrals, self._blocks[0][1])

    @property
    def localising(self) -> tuple[np.ndarray, ...]:
        """∫ g b bᵀ over a part of the basis, for each inequality g of the support, the bounds first."""
        return tuple(moment_matrix(self._integrals, basis, weight) for weight, basis in self._blocks[1:])

    def _integrals(self, terms: Terms, count: int) -> np.ndarray:
        terms = terms.at(self._pins)
        moments = self._moments.coefficients[positions(terms.exponents, self._moments.exponents)]
        return np.bincount(terms.columns, terms.weights * moments, count)

    def _integral_of(self, polynomial: Polynomial) -> float:
        return float(self._integrals(Terms.of(polynomial), 1)[0])

    def __repr__(self) -> str:
        return f"Measure(mass={self.mass:.6g}, {len(self._moments.exponents)} moments)"


@dataclass(frozen=True)
class Atom:
    """A point of the terminal measure."""

    weight: float
    state: Named[float]


@dataclass(frozen=True)
class MomentEstimate:
    """Algorithm 1: the heaviest atom of the terminal measure, and the mass of the occupation measure.

    If the rank test fails, `atomic` is False and each atom is only the mean over one piece of the target.
    """

    counterfactual: Named[float]
    final_time: float
    cost: float
    atoms: tuple[Atom, ...]
    atomic: bool
    mean: Named[float]
    parameters: Named[float]


@dataclass(frozen=True, eq=False)
class Moments:
    """The measures that are dual to a subsolution's conditions."""

    _subsolution: Subsolution
    duals: tuple[Series, ...]
    liouville_residual: float

    @cached_property
    def _measures(self) -> Sequence[tuple[str, Measure]]:
        subsolution, measures = self._subsolution, []
        problem = subsolution.problem
        for condition, proof, dual in zip(subsolution.conditions(), subsolution.proofs, self.duals):
            domain, unit = condition.domain, problem.span if condition.kind == "flow" else 1.0
            blocks = tuple(
                (
                    Terms.of(domain.ring.one if s.relation is None else domain.inequalities[s.relation]),
                    s.basis,
                )
                for s in proof.squares
            )
            moments = Series(dual.exponents, frozen(dual.coefficients * unit))
            cost = Terms.of(condition.cost)
            cost = Terms(
                cost.exponents, cost.weights * float(relaxation_of(problem).cost_scale) / unit, cost.columns
            )
            measures.append((condition.kind, Measure(problem, moments, dict(domain.pins), blocks, cost)))
        return measures

    @property
    def occupation(self) -> Measure:
        """μ: the time that trajectories spend at each time, state and input."""
        return self._measures[0][1]

    @property
    def terminal(self) -> tuple[Measure, ...]:
        """μ_τ: where they end, as one measure for each piece of the target or of its boundary."""
        return tuple(measure for kind, measure in self._measures if kind == "end")

    @property
    def cost(self) -> float:
        """∫ φ dμ + ∫ Φ dμ_τ, the dual value."""
        return float(sum(measure._integrals(measure._cost, 1)[0] for _, measure in self._measures))

    @property
    def occupied_pieces(self) -> list[Measure]:
        """The pieces of μ_τ with more than negligible mass."""
        return [piece for piece in self.terminal if piece.mass > _NEGLIGIBLE]

    def estimate(self) -> MomentEstimate | None:
        """Algorithm 1, or None if the duals are not those of a measure of mass 1."""
        scaled, pieces = relaxation_of(self._subsolution.problem), self.occupied_pieces
        if not abs(sum(piece.mass for piece in pieces) - 1) < 0.1:
            return None
        carried = [*scaled.states, *scaled.parameters]
        totals = np.array([[piece._integral_of(scaled.ring.gens[i]) for i in carried] for piece in pieces])
        mean, count = totals.sum(axis=0) / sum(piece.mass for piece in pieces), len(scaled.states)
        atoms, atomic = [], True
        for piece, total in zip(pieces, totals):
            order = int(piece._blocks[0][1][:, scaled.states].sum(axis=1).max())
            found = extract_atoms(piece._integrals, scaled.ring.ngens, scaled.states, min(max(order, 1), 3))
            atomic &= found is not None
            for weight, point in zip(*found) if found else [(piece.mass, total[:count] / piece.mass)]:
                atoms.append(Atom(float(weight), scaled.named(point, scaled.states)))
        atoms.sort(key=lambda atom: -round(atom.weight, 3))
        return MomentEstimate(
            counterfactual=atoms[0].state,
            final_time=self.occupation.mass,
            cost=self.cost,
            atoms=tuple(atoms),
            atomic=atomic,
            mean=scaled.named(mean[:count], scaled.states),
            parameters=scaled.named(mean[count:].clip(-1, 1), scaled.parameters),
        )

    def mean_path(self, times: np.ndarray, variables: Sequence[int]) -> np.ndarray:
        """The scaled variables' mean under μ at each scaled time, by polynomial regression on time."""
        measure, ring = self.occupation, relaxation_of(self._subsolution.problem).ring
        basis = measure._blocks[0][1]
        basis = basis[basis.sum(axis=1) == basis[:, TIME]]
        weighted = [Terms.of_basis(basis).times(Terms.of(ring.gens[i])) for i in variables]
        right = np.array([measure._integrals(terms, len(basis)) for terms in weighted]).T
        fit = np.linalg.lstsq(moment_matrix(measure._integrals, basis), right, rcond=1e-7)[0]
        return (vandermonde(np.outer(times, np.eye(1, ring.ngens, TIME)), basis) @ fit).clip(-1, 1)

    def __repr__(self) -> str:
        return f"Moments(occupation={self.occupation}, terminal={self.terminal})"
