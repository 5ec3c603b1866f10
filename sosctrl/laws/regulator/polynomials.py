"""Polynomials in the states' deviations from the equilibrium, as numbers and as SymPy expressions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from sosctrl.dynamics.monomials import monomials
from sosctrl.proofs.regulator.cost import CostCertificate
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.sos.basis import by_degree
from sosctrl.sos.shape import Shape


@dataclass(frozen=True, eq=False)
class Deviations:
    """Σ coefficients[k]·d^exponents[k], in the user's units. Arrays `d` have one state on each row."""

    exponents: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def of(cls, certificate: CostCertificate) -> "Deviations":
        """Its function v or w."""
        terms, width = certificate.terms, len(certificate.inequalities.relaxation.states)
        exponents = by_degree(np.array(list(terms), dtype=int).reshape(len(terms), width))
        return cls(exponents, np.array([terms[tuple(powers)] for powers in exponents.tolist()], dtype=float))

    def __call__(self, deviations: np.ndarray) -> np.ndarray:
        return self.coefficients @ monomials(deviations, self.exponents)

    def gradient(self, deviations: np.ndarray) -> np.ndarray:
        """One row for each state."""
        return np.array(
            [self.coefficients @ slopes for slopes in monomial_slopes(deviations, self.exponents)]
        )

    def in_symbols(self, task: Specification) -> sp.Expr:
        """The polynomial in the states' exact deviations, which SymPy is free to multiply out."""
        factors = [task.deviation(x) for x in task.problem.states]
        terms = zip(self.coefficients.tolist(), self.exponents.tolist())
        return sp.Add(*(sp.Mul(sp.Float(c), *map(pow, factors, powers)) for c, powers in terms))


def exponents_between(lowest: int, highest: int, width: int, variables: Sequence[int]) -> np.ndarray:
    """The monomials in some of the variables, whose degrees lie between two limits."""
    rows = Shape.of(width, highest, [(variables, highest)]).exponents().astype(int)
    return rows[rows.sum(axis=1) >= lowest]


def monomial_slopes(deviations: np.ndarray, exponents: np.ndarray) -> Iterator[np.ndarray]:
    """∂d^α/∂d_i for each state i in turn, by monomial and point."""
    for powers, step in zip(exponents.T, np.eye(exponents.shape[1], dtype=int)):
        yield powers[:, None] * monomials(deviations, (exponents - step).clip(0))
