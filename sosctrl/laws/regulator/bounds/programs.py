"""The SOS programs for v and w, from small to large."""

from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from sosctrl.algebra.chebyshev import Series, vandermonde
from sosctrl.algebra.polynomials import variables_of
from sosctrl.proofs.regulator.cost import CostCertificate
from sosctrl.proofs.regulator.inequalities import Condition, CostInequalities
from sosctrl.sos.basis import Basis, support
from sosctrl.sos.centred import centred, vanishing_terms
from sosctrl.sos.program import PutinarProblem
from sosctrl.sos.sparsity import holding, holding_exponents, unknown_basis
from sosctrl.sos.terms import Terms

_MAX_GRAM = 400
_PLAIN_DEGREE = 7
_MAX_ROWS = 4_500  # of all conditions together; more would take minutes
_MAX_ROWS_OF_ONE = 2_500  # its dense Schur block then needs about 300 MB
_TRACE_PENALTY = 1e-9
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class BoundProgram:
    """The monomials of V, and a Gram basis for each condition."""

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


def program_at(inequalities: CostInequalities, level: int) -> BoundProgram | None:
    """The program that gives V a degree of about twice the level; None if it is too large."""
    flows = [condition for condition in inequalities.all if condition.rates]
    moving = Basis.linear(inequalities.relaxation.ring.ngens, inequalities.relaxation.states)
    shared = reduce(or_, (_smallest_gram(flow, inequalities.relaxation.auxiliaries) for flow in flows))
    for _ in range(level - 1):
        shared *= moving
    if shared.count() > _MAX_GRAM or shared.doubled().count() > _MAX_ROWS_OF_ONE:
        return None
    unknowns = unknown_basis(shared, flows[0].rates).exponents()
    for flow in flows[1:]:
        unknowns = unknowns[unknown_basis(shared, flow.rates).holds(unknowns)]
    grams = tuple(_gram(condition, shared, unknowns) for condition in inequalities.all)
    program = BoundProgram(inequalities.centre.above(unknowns, 2), grams)
    return program if program.rows <= _MAX_ROWS else None


def _smallest_gram(flow: Condition, auxiliaries: range) -> Basis:
    """The variables and the quadratic terms of the rates, enlarged to hold the derivative of any quadratic.

    A term of a higher degree, as in an enclosure, enters by halves: in full it would double the degree of V.
    """
    z = flow.domain.ring.gens
    terms = np.vstack([support(rate) for rate in flow.rates.values()])
    basis = Basis.linear(len(z), flow.centre.point) | Basis(terms[terms.sum(axis=1) <= 2])
    # The multiplier of a tie vanishes at the centre, so it needs room for a linear term.
    lifting_constraints = [
        relation * z[index]
        for relation in flow.domain.equalities
        for index in variables_of(relation)
        if index in auxiliaries
    ]
    return holding(
        basis,
        [*(rate * z[index] for rate in flow.rates.values() for index in flow.rates), *lifting_constraints],
    )


def _gram(condition: Condition, shared: Basis, unknowns: np.ndarray) -> Basis:
    if not condition.rates:
        shared = holding_exponents(Basis.linear(shared.width, condition.centre.point), unknowns)
        shared = shared.without(condition.domain.pins)
    return holding(shared, [condition.cost, *condition.domain.cuts])


def solve(
    inequalities: CostInequalities,
    program: BoundProgram,
    margin: float,
    *,
    sense: int,
    expected: float,
    deadline: float,
) -> CostCertificate | None:
    """Maximise (`sense` 1) or minimise (-1) the mean of V over the starts, which is about `expected`.

    The answer is not yet checked.
    """
    ring, count = inequalities.relaxation.ring, len(program.unknowns)
    value = vanishing_terms(inequalities.centre, program.unknowns)
    constraints = []
    for condition, gram in zip(inequalities.all, program.grams):
        rates = [
            condition.rates.get(index, ring.zero) for index in range(inequalities.relaxation.states.stop)
        ]
        signed = value if condition.sign > 0 else -value
        linear = value.along(rates) if condition.rates else signed
        constraints.append(
            centred(condition.constant(margin), linear, count, condition.domain, gram, condition.centre)
        )
    objective = sense * _means(inequalities, value, count) * float(inequalities.unit) / expected
    outcome = PutinarProblem(constraints).maximise(
        objective, penalty=_TRACE_PENALTY, tolerance=_TOLERANCE, deadline=deadline
    )
    if outcome.unknowns is None or outcome.status in ("unbounded", "infeasible"):
        return None
    return CostCertificate(inequalities, margin, Series(program.unknowns, outcome.unknowns), outcome.proofs)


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
