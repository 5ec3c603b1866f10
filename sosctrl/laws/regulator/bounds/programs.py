"""The SOS programs for v and w, from small to large."""

from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from sosctrl.algebra.chebyshev import Series, vandermonde
from sosctrl.algebra.polynomials import Polynomial, variables_of
from sosctrl.proofs.inequality import Inequality
from sosctrl.proofs.regulator.cost import CostCertificate
from sosctrl.proofs.regulator.inequalities import CostInequalities, centre_of
from sosctrl.relaxation import Relaxation
from sosctrl.sos.basis import Basis, support
from sosctrl.sos.centred import centred, vanishing_terms
from sosctrl.sos.posing import linear_part, maximise
from sosctrl.sos.sparsity import holding, holding_exponents, unknown_basis
from sosctrl.sos.terms import Terms

_MAX_GRAM = 400  # a larger basis has too many rows, and they would take long even to count
_PLAIN_DEGREE = 7  # up to here, the time of a program follows its rows alone
_MAX_ROWS = 4_500  # of all inequalities together; more would take minutes
_MAX_ROWS_OF_ONE = 2_500  # its dense Schur block then needs about 300 MB
# Keeps the Gram matrices small, and so the solver's last steps sound, at less cost than the margin's.
_TRACE_PENALTY = 1e-7
# The residuals must fit within a margin of about 1e-5. In a small program they mostly do at the first tolerance, and
# the solver's last steps are its slowest and the likeliest to break down.
_TOLERANCES = (1e-6, 1e-7)
_QUICK = 500  # the effort of a program that costs little to solve twice


@dataclass(frozen=True, eq=False)
class BoundProgram:
    """The monomials of V, and a Gram basis for each inequality."""

    inequalities: CostInequalities
    unknowns: np.ndarray
    grams: tuple[Basis, ...]

    @property
    def degree(self) -> int:
        return int(self.unknowns.sum(axis=1).max())

    @property
    def rows(self) -> int:
        return sum(gram.doubled().count() for gram in self.grams)

    @property
    def effort(self) -> float:
        """The rows, and more at a high degree, where the solver needs more steps and the check longer numbers."""
        return self.rows * max(1.0, self.degree / _PLAIN_DEGREE) ** 2

    def solve(self, margin: float, scale: float, deadline: float) -> CostCertificate | None:
        """Maximise the mean of V over the starts, divided by `scale`. The answer may fail its check."""
        inequalities, count = self.inequalities, len(self.unknowns)
        value = vanishing_terms(inequalities.centre, self.unknowns)
        constraints = [
            centred(one.offset, linear_part(one, value), count, one.domain, gram, centre_of(one))
            for one, gram in zip(inequalities.with_margin(margin), self.grams)
        ]
        objective = _means(inequalities, value, count) * float(inequalities.unit) / scale
        for tolerance in _TOLERANCES[self.effort > _QUICK :]:
            outcome = maximise(
                constraints, objective, penalty=_TRACE_PENALTY, tolerance=tolerance, deadline=deadline
            )
            if outcome.unknowns is None or outcome.status in ("unbounded", "infeasible"):
                return None
            found = CostCertificate(
                inequalities, margin, Series(self.unknowns, outcome.unknowns), outcome.proofs
            )
            if outcome.status != "optimal" or found.established:
                break
        return found


def program_at(inequalities: CostInequalities, order: int) -> BoundProgram | None:
    """The program that gives V a degree of about twice the relaxation order; None if it is too large."""
    relaxation = inequalities.relaxation
    flows = [inequality for inequality in inequalities.all if inequality.rates]
    shared = reduce(or_, (_smallest_gram(flow, relaxation) for flow in flows))
    for _ in range(order - 1):
        shared *= Basis.linear(relaxation.ring.ngens, relaxation.states)
    if shared.count() > _MAX_GRAM or shared.doubled().count() > _MAX_ROWS_OF_ONE:
        return None
    first, *others = (unknown_basis(shared, {i: flow.rates[i] for i in relaxation.states}) for flow in flows)
    unknowns = first.exponents()
    for basis in others:
        unknowns = unknowns[basis.holds(unknowns)]
    grams = tuple(_gram(inequality, relaxation, shared, unknowns) for inequality in inequalities.all)
    program = BoundProgram(inequalities, inequalities.centre.above(unknowns, 2), grams)
    return program if program.rows <= _MAX_ROWS else None


def _smallest_gram(flow: Inequality, relaxation: Relaxation) -> Basis:
    """The variables and the quadratic terms of the rates, enlarged to hold the derivative of any quadratic.

    A term of a higher degree, as in an enclosure, enters by halves: in full it would double the degree of V.
    """
    z, rates = flow.domain.ring.gens, [flow.rates[index] for index in relaxation.states]
    terms = np.vstack([support(rate) for rate in rates])
    basis = Basis.linear(len(z), centre_of(flow).point) | Basis(terms[terms.sum(axis=1) <= 2])
    slopes = [rate * z[index] for rate in rates for index in relaxation.states]
    return holding(basis, [*slopes, *_lifted(flow, relaxation)])


def _lifted(inequality: Inequality, relaxation: Relaxation) -> list[Polynomial]:
    """The multiplier of a lifting constraint vanishes at the centre, so it needs room for a linear term."""
    z, equalities = inequality.domain.ring.gens, inequality.domain.equalities
    return [h * z[i] for h in equalities for i in variables_of(h) if i in relaxation.auxiliaries]


def _gram(inequality: Inequality, relaxation: Relaxation, shared: Basis, unknowns: np.ndarray) -> Basis:
    if not inequality.rates:
        shared = holding_exponents(Basis.linear(shared.width, centre_of(inequality).point), unknowns)
        shared = holding(shared, _lifted(inequality, relaxation)).without(inequality.domain.pins)
    return holding(shared, [inequality.offset, *inequality.domain.cuts])


def _means(inequalities: CostInequalities, value: Terms, count: int) -> np.ndarray:
    """The mean of each column over the starts, by Gauss's rule in each state."""
    boxes = inequalities.relaxation.boxes(inequalities.task.starts)
    top = int(value.exponents.max())
    nodes, weights = np.polynomial.legendre.leggauss(top // 2 + 1)
    total = np.zeros(len(value.weights))
    for box in boxes:
        means = np.ones(len(value.weights))
        for index in inequalities.relaxation.states:
            low, high = map(float, box[index])
            points = (low + high) / 2 + (high - low) / 2 * nodes
            table = weights @ vandermonde(points[:, None], np.arange(top + 1)[:, None]) / 2
            means *= table[value.exponents[:, index]]
        total += means / len(boxes)
    return np.bincount(value.columns, total * value.weights, minlength=count)
