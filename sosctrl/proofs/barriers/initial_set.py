"""The set of starts in a relaxation, and the proof that it is not empty. On an empty set, any barrier would pass.

A start that is given in decimals may miss an equality such as s² + c² = 1 in its last digits. A claim is then either
about that start itself, or else about one `nearby` that meets the equality exactly, and says so.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from fractions import Fraction

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import substituted
from sosctrl.algebra.enclosures.zeros import has_one_zero, krawczyk, pivots
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, Sides, pinned, variables_of
from sosctrl.algebra.sets import UNIT, Relations, normalised, within
from sosctrl.algebra.terms import Term, number, variable
from sosctrl.problem.equations import Comparison, Equations
from sosctrl.problem.starts import Starts
from sosctrl.proofs import invariance
from sosctrl.proofs.barriers.premises import Premises, names_in, side_of
from sosctrl.proofs.closed_loop import ClosedLoop
from sosctrl.proofs.faces import never_positive
from sosctrl.relaxation import TIME

NEARBY = Fraction(1, 10**6)  # of a half-range; a start is accepted only if it is far nearer to an equality
_GUESSES = 20  # of the sampled starts, beside each of which an exact one is sought
_REACHES = (Fraction(1, 10**7), Fraction(1))  # of each side, within which it is


class InitialSet:
    """`box` holds the starts in z, `relations` cut it, and every start lies on the `equalities`.

    A constraint on an uncertain parameter would cut values of it out of the claim, so it does so only
    `by_parameters`. One on states that have a single start cuts nothing, since it may fail by a rounding error.
    Nor does one that names an input, though a part of it holds none, as in max(x, u) <= 1. So a start may break
    the constraints in `unsure`.
    """

    def __init__(
        self,
        premises: Premises,
        loop: ClosedLoop,
        cuts: Relations,
        *,
        nearby: bool = False,
        by_parameters: bool = False,
    ) -> None:
        """`cuts` is the problem's initial set, in z."""
        self.premises, self.relaxation, self.by_parameters = (
            premises,
            (scaled := loop.relaxation),
            by_parameters,
        )
        self.box = {TIME: (Fraction(-1), Fraction(-1))}
        for index, (low, high) in zip(scaled.states, premises.region.values()):
            self.box[index] = scaled.exactly(index, low), scaled.exactly(index, high)
        if any(abs(end) > 1 for ends in self.box.values() for end in ends):
            raise ValueError("the starts are not within the local domain of the proof")
        pins = {index: low for index, (low, high) in self.box.items() if low == high}
        may_cut = self._of_the_starts()
        stated = [h for h in invariance.state_equalities(loop) if h in may_cut]
        misses = {h: miss for h in stated if (miss := pinned(h, pins)) and miss.is_ground}
        self.is_moved = nearby and bool(misses)
        self.equalities = tuple(h if nearby else h - misses.get(h, 0) for h in stated)
        self._sides = dict(self.box)
        for index in variables_of(*misses) & (pins.keys() - {TIME}) if nearby else ():
            self._sides[index] = (pins[index] - NEARBY, pins[index] + NEARBY)
        single = {index for index, (low, high) in self._sides.items() if low == high}
        constraints = scaled.state_constraints() & cuts & scaled.lifting_constraints(*cuts.polynomials)
        lifting = scaled.lifting_constraints(*constraints.polynomials).polynomials
        sides = [self._sides.get(index, UNIT) for index in range(loop.ring.ngens)]
        others = [g for g in invariance.stated(loop).inequalities if g not in may_cut]
        # One that holds at every start may as well cut them, and saved certificates count it.
        idle = [g for g in others if variables_of(g) <= self._sides.keys() and never_positive(-g, sides)]
        self.unsure = [g for g in others if g not in idle]

        def is_cut(relation: Polynomial) -> bool:
            sources = variables_of(relation, *scaled.lifting_constraints(relation).polynomials) - set(
                scaled.auxiliaries
            )
            allowed = (relation in may_cut or relation in idle) and (nearby or relation not in misses)
            return relation in lifting or (allowed and not sources <= single)

        cutting = (
            tuple(filter(is_cut, group)) for group in (constraints.inequalities, constraints.equalities)
        )
        self.relations = within(loop.ring, self._sides) & Relations(*cutting)

    def _of_the_starts(self) -> list[Polynomial]:
        """In z, the relations that may cut the starts. That goes by the user's names, as the stated claim does."""
        problem, scaled = self.premises.problem, self.relaxation
        others = {*problem.inputs, *problem.disturbances, *(() if self.by_parameters else problem.uncertain)}
        constraints, initial_set = (
            [relation for relation in stated if others.isdisjoint(names_in(relation))]
            for stated in (problem.constraints, problem.initial_set)
        )
        sides = (normalised(scaled.polynomial(side_of(relation))) for relation in initial_set)
        return [*scaled.relations(constraints, "constraints").polynomials, *sides]

    def has_a_start(self) -> bool:
        """Whether it is shown, in the user's own relations, that some point of the local domain is a start."""
        problem = self.relaxation.problem
        if not (problem.constraints or problem.initial_set):
            return True
        equations = Equations(problem, self.relaxation.bounds)
        box = dict(equations.box)
        for index, ends in self._sides.items():
            low, high = box[index]
            first, last = (low + (high - low) * (min(max(end, UNIT[0]), UNIT[1]) + 1) / 2 for end in ends)
            box[index] = first, last
        for index, name in zip(equations.parameters, problem.uncertain):
            box[index] = (exact(problem.parameters[name].value),) * 2
        allowed = {*self._sides, *(equations.parameters if self.by_parameters else ())}
        pins = {variable(index): number(low) for index, (low, high) in box.items() if low == high}
        cuts = [
            stated
            for stated in equations.constraints + equations.comparisons(problem.initial_set, "initial_set")
            if stated.term.variables <= allowed and _varies(stated.term, pins)
        ]
        return not cuts or any(_has_point(cuts, box, guess) for guess in _guesses(self.premises.starts, box))


def _varies(term: Term, pins: dict[Term, Term]) -> bool:
    with suppress(NoValue):
        return bool(substituted(term, pins).variables)
    return not all(variable(index) in pins for index in term.variables)


def _guesses(starts: Starts, box: Sides) -> Iterable[dict[int, Fraction]]:
    middle = {index: (low + high) / 2 for index, (low, high) in box.items()}
    for point in starts.points[:_GUESSES]:
        yield middle | {i: min(max(exact(x), box[i][0]), box[i][1]) for i, x in enumerate(point.values(), 1)}
    yield middle


def _has_point(cuts: Sequence[Comparison], box: Sides, guess: dict[int, Fraction]) -> bool:
    """The guess itself, or by Krawczyk's test a zero of the equalities beside it at which the inequalities hold."""
    point = {index: (value, value) for index, value in guess.items()}
    equalities = [stated.term for stated in cuts if stated.is_equality]
    with suppress(NoValue):
        places = [point] if all(interval_of(h, point) == (0, 0) for h in equalities) else []
        for reach in _REACHES if equalities and (unknowns := pivots(equalities, box, point)) else ():
            around = dict(point)
            for index in unknowns:
                (low, high), value = box[index], guess[index]
                around[index] = (
                    max(value - reach * (high - low), low),
                    min(value + reach * (high - low), high),
                )
            if has_one_zero(equalities, unknowns, around):
                places.append(point | (krawczyk(equalities, unknowns, around) or {}))
        inequalities = [stated.term for stated in cuts if not stated.is_equality]
        return any(all(interval_of(g, place)[0] >= 0 for g in inequalities) for place in places)
    return False
