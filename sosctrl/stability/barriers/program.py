"""One SOS program for a barrier. Its answer is not yet checked."""

from dataclasses import replace

import numpy as np

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.polynomials import variables_of
from sosctrl.proofs.barriers.barrier import Barrier, Goal
from sosctrl.proofs.inequality import Inequality
from sosctrl.proofs.positivity import Positivity
from sosctrl.sos.basis import Basis
from sosctrl.sos.gram_bases import total_degree
from sosctrl.sos.posing import at_most, column, constraint, linear_part, maximise
from sosctrl.sos.putinar import Putinar
from sosctrl.sos.terms import Terms
from sosctrl.stability.barriers.degrees import BarrierBases


def solved(goal: Goal, bases: BarrierBases, contraction: float, deadline: float) -> Barrier | None:
    """The least γ such that B + γ is at least the bounded polynomial; or, with γ >= -1, at least 0 on the set."""
    constraints, limits, lowest = program_of(goal, bases, contraction)
    outcome = maximise(
        [*constraints, *limits], lowest, tolerance=1e-3 if goal.bounded is None else 1e-5, deadline=deadline
    )
    if outcome.unknowns is None or outcome.status in ("unbounded", "infeasible"):
        return None
    return barrier_of(goal, bases, contraction, outcome.unknowns, outcome.proofs[: len(constraints)])


def program_of(
    goal: Goal, bases: BarrierBases, contraction: float
) -> tuple[list[Putinar], list[Putinar], np.ndarray]:
    """A constraint for each of the goal's distinct inequalities, the limits on b and γ, and what to maximise."""
    ring, barrier = goal.flow.ring, columns_of(goal, bases)
    # After the coefficients of B come its level b at the starts, if the goal counts only later, and γ.
    size, is_late = (
        int(barrier.columns.max()) + 1,
        bool(goal.after and contraction and goal.bounded is not None),
    )
    count, posed = size + is_late + 1, []
    for inequality in _distinct(goal.inequalities(contraction, bases.clock_degree)):
        parts, constant = [linear_part(inequality, barrier)], inequality.offset
        if inequality.kind == "goal":
            parts.append(column(ring.one, count - 1))
            constant = ring.zero if goal.bounded is None else constant
        elif inequality.kind == "start" and is_late:
            parts.append(column(ring.one, size))
        linear = Terms.total(parts).at(inequality.domain.pins).merged()
        linear = linear.take(np.flatnonzero(linear.weights))
        posed.append(
            constraint(constant, linear, count, inequality.domain, _gram(goal, bases, inequality, linear))
        )
    lowest, limits = -np.eye(count)[-1], []
    if goal.bounded is None:
        limits.append(at_most(ring, lowest))
    if is_late:
        lowest[size] = -float(goal.decay(contraction))
        limits.append(at_most(ring, -np.eye(count)[size], 0.0))
    return posed, limits, lowest


def barrier_of(
    goal: Goal, bases: BarrierBases, contraction: float, unknowns: np.ndarray, proofs: tuple[Positivity, ...]
) -> Barrier:
    """What an answer to that program says."""
    barrier = columns_of(goal, bases)
    *level, offset = unknowns[int(barrier.columns.max()) + 1 :].tolist()
    series = Series(barrier.exponents, barrier.weights * unknowns[barrier.columns])
    inequalities = goal.inequalities(contraction, bases.clock_degree)
    places = map(_distinct(inequalities).index, inequalities)
    return Barrier(series, contraction, offset, tuple(proofs[k] for k in places), max([0.0, *level]))


def _distinct(inequalities: list[Inequality]) -> list[Inequality]:
    """Saved proofs have one for each regime, though under a held input several regimes are the same."""
    return [each for k, each in enumerate(inequalities) if each not in inequalities[:k]]


def separating(found: Barrier) -> Barrier:
    """B >= -γ on the set, scaled to B >= 1."""
    scale = -1 / found.offset
    proofs = tuple(
        replace(
            proof,
            squares=tuple(replace(square, factor=square.factor * np.sqrt(scale)) for square in proof.squares),
            multiples=tuple((k, Series(q.exponents, q.coefficients * scale)) for k, q in proof.multiples),
        )
        for proof in found.proofs
    )
    return Barrier(
        Series(found.barrier.exponents, found.barrier.coefficients * scale), found.contraction, 0.0, proofs
    )


def columns_of(goal: Goal, bases: BarrierBases) -> Terms:
    """What each coefficient of B multiplies.

    A term in a held input vanishes when a sample is due, so that the inequality there does not hold the old input.
    """
    plain, flow = Terms.of_basis(bases.exponents), goal.flow
    if flow.clock is None:
        return plain
    parts = [plain.take(np.flatnonzero(~bases.exponents[:, flow.held].any(axis=1)))]
    for power in range(1, bases.clock_degree + 1):
        phase = np.eye(1, flow.ring.ngens, flow.clock, dtype=np.int16) * power
        columns = plain.columns + power * len(plain.columns)
        parts += [
            Terms(plain.exponents + phase, plain.weights, columns),
            Terms(plain.exponents, -plain.weights, columns),
        ]
    terms = Terms.total(parts)
    return Terms(terms.exponents, terms.weights, np.unique(terms.columns, return_inverse=True)[1])


def _gram(goal: Goal, bases: BarrierBases, inequality: Inequality, linear: Terms) -> Basis:
    """That of the flow; for the others, the part of it in the variables that they hold."""
    width, gram, clock = goal.flow.ring.ngens, bases.gram, goal.flow.clock
    held = set(np.flatnonzero(linear.exponents.any(axis=0)).tolist())
    if inequality.jump:
        degree = min(int(linear.exponents.sum(axis=1).max()), int(bases.exponents.sum(axis=1).max()))
        return total_degree(width, sorted(held | variables_of(*inequality.domain.cuts)), (degree + 1) // 2)
    if not inequality.rates:
        gram = gram.without(
            set(range(width)) - (held if clock is not None else set(Basis(bases.exponents).variables))
        )
    return gram * Basis.powers(width, clock, bases.clock_degree // 2) if clock in held and clock else gram
