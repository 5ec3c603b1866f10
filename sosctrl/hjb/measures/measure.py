"""A measure that is known through its moments in each interval of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from scipy.linalg import block_diag

from sosctrl.algebra.chebyshev import Series, vandermonde
from sosctrl.algebra.polynomials import Polynomial
from sosctrl.errors import InvalidInput
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.proofs.value.time_intervals import TimeInterval
from sosctrl.relaxation import TIME, Relaxation
from sosctrl.sos.atoms import moment_matrix
from sosctrl.sos.basis import positions
from sosctrl.sos.terms import Terms

_NOISE = 1e-7  # of the largest singular value of a moment matrix; the solver resolves nothing smaller


@dataclass(frozen=True, eq=False)
class IntervalMoments:
    """What lies in one interval, in that interval's time. `blocks` has the weight and basis of each Gram matrix."""

    interval: TimeInterval
    moments: Series
    pins: Mapping[int, Fraction]
    blocks: tuple[tuple[Terms, np.ndarray], ...]

    @property
    def mass(self) -> float:
        return float(self.moments.coefficients[0])

    @property
    def basis(self) -> np.ndarray:
        return self.blocks[0][1]

    def integrals(self, terms: Terms, count: int) -> np.ndarray:
        """The integral of each column. Raises KeyError if the program holds no moment for a term."""
        terms = terms.at(self.pins)
        moments = self.moments.coefficients[positions(terms.exponents, self.moments.exponents)]
        return np.bincount(terms.columns, terms.weights * moments, count)

    def regression(self, variable: Polynomial, times: np.ndarray) -> np.ndarray:
        """The variable's mean at each of the interval's own times, as a polynomial in time."""
        basis = self.basis[self.basis.sum(axis=1) == self.basis[:, TIME]]
        right = self.integrals(Terms.of_basis(basis).times(Terms.of(variable)), len(basis))
        fit = np.linalg.lstsq(moment_matrix(self.integrals, basis), right, rcond=_NOISE)[0]
        return vandermonde(np.outer(times, np.eye(1, basis.shape[1], TIME)), basis) @ fit


@dataclass(frozen=True, eq=False)
class Measure:
    """A measure known through its moments. The occupation measure is in units of time."""

    scaled: Relaxation
    parts: tuple[IntervalMoments, ...]

    @property
    def problem(self) -> Problem:
        return self.scaled.problem

    @property
    def mass(self) -> float:
        """∫ 1."""
        return sum(part.mass for part in self.parts)

    def integrate(self, expression: Any) -> float:
        """The integral of a polynomial in the user's symbols."""
        stated = statement.expression(expression, self.problem.symbols, "The integrand")
        try:
            return self.integral_of(self.scaled.polynomial(stated))
        except KeyError:
            raise InvalidInput(f"This program holds no moment for {stated}. Raise the degree.") from None

    @property
    def basis(self) -> tuple[sp.Expr, ...]:
        """The polynomials b that index `matrix`, in the user's symbols. Each is 0 outside its own interval."""
        members = []
        for part in self.parts:
            for orders in part.basis:
                member = Series(orders[None], np.ones(1)).polynomial(self.scaled.ring)
                members.append(self.scaled.expression(part.interval.overall(member)))
        return tuple(members)

    @property
    def matrix(self) -> np.ndarray:
        """The moment matrix ∫ b bᵀ."""
        return block_diag(*(moment_matrix(part.integrals, part.basis) for part in self.parts))

    @property
    def localising(self) -> tuple[np.ndarray, ...]:
        """∫ g b bᵀ over a part of the basis, for each interval and inequality g of the support, the bounds first."""
        return tuple(
            moment_matrix(part.integrals, basis, weight)
            for part in self.parts
            for weight, basis in part.blocks[1:]
        )

    def integral_of(self, polynomial: Polynomial) -> float:
        """The integral of a polynomial in the scaled variables."""
        return float(
            sum(part.integrals(Terms.of(part.interval.local(polynomial)), 1)[0] for part in self.parts)
        )

    def timeless_integrals(self, terms: Terms, count: int) -> np.ndarray:
        """The integral of each column, none of which holds time."""
        return sum((part.integrals(terms, count) for part in self.parts), np.zeros(count))

    def knows(self, variable: int) -> bool:
        """Whether the program holds this variable's moments."""
        return all(variable in part.pins or part.moments.exponents[:, variable].any() for part in self.parts)

    def __repr__(self) -> str:
        count = sum(len(part.moments.exponents) for part in self.parts)
        return f"Measure(mass={self.mass:.6g}, {count} moments)"
