"""A relaxation under a clipped law: one polynomial vector field for each way in which the inputs can saturate.

Every point of the box lies in one of these regimes, so what holds in each holds of the closed loop. A face of the box
on which no rate points outward is invariant, if the rates have a finite slope just beyond it (Nagumo 1942).
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, lie_derivative, rational, variables_of
from sosctrl.algebra.sets import UNIT, Relations, domain_of, is_empty
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.limits import MAX_VARIABLES
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Interval
from sosctrl.proofs.faces import Face, never_positive
from sosctrl.relaxation import Relaxation

MAX_INPUTS = 3  # that can saturate; each triples the number of regimes


@dataclass(frozen=True, eq=False)
class Regime:
    """Where `where` holds, the user's inputs are `inputs`, and time and the states have these `rates`.

    Disturbances and auxiliary variables stay free. `where` holds the lifting constraints of those in use.
    """

    relaxation: Relaxation
    law: tuple[Polynomial, ...]
    saturation: Relations
    where: Relations
    inputs: tuple[Polynomial, ...]
    rates: tuple[Polynomial, ...]

    def closed(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial with the law in the place of the inputs."""
        return _closed(self.relaxation, self.inputs, polynomial)

    def holding(self, *polynomials: Polynomial) -> Relations:
        """`where`, with the lifting constraints of some further polynomials."""
        return self.where & _lifting_constraints(self.relaxation, self.inputs, polynomials)

    def lifting(self, *polynomials: Polynomial) -> Relations:
        """The saturation, with only the lifting constraints that it and the polynomials need."""
        held = (*self.saturation.polynomials, *polynomials)
        return self.saturation & _lifting_constraints(self.relaxation, self.inputs, held)

    def along(self, polynomial: Polynomial) -> Polynomial:
        """The derivative along a run, of a polynomial in time, the states and the parameters."""
        return lie_derivative(polynomial, self.rates)


class ClosedLoop:
    """The regimes of a law, given as one polynomial in z for each of the user's inputs and clipped to [-1, 1]."""

    def __init__(self, relaxation: Relaxation, law: Sequence[Polynomial], has_steep_law: bool) -> None:
        self.has_steep_law = has_steep_law
        self.relaxation = relaxation
        self.ring = relaxation.ring
        self.law = tuple(law)
        self.regimes: list[Regime] = []
        for saturation, inputs in _saturations(self.ring, law):
            rates = tuple(_closed(relaxation, inputs, rate) for rate in relaxation.rates)
            lifting_constraints = _lifting_constraints(
                relaxation, inputs, (*relaxation.rates, *saturation.inequalities)
            )
            self.regimes.append(
                Regime(relaxation, self.law, saturation, saturation & lifting_constraints, inputs, rates)
            )

    @cached_property
    def solid_regimes(self) -> list[Regime]:
        """Without those that hold a state to one value. The others, being closed, cover them."""

        def is_solid(regime: Regime) -> bool:
            saturated = domain_of(self.ring, regime.saturation)
            return saturated is not None and set(saturated.pins).isdisjoint(self.relaxation.states)

        return list(filter(is_solid, self.regimes))

    def rules_out(self, where: Relations) -> bool:
        """Whether a set is plainly empty. Bisection is slow on a polytope, and a linear program will soon tell."""
        if self.relaxation.choices.polyhedral:
            return domain_of(self.ring, where) is None
        return is_empty(self.ring, where)

    def outflow(self, regime: Regime, index: int, side: int) -> Relations:
        """The part of one face of the box where runs of this regime do not move inward."""
        return Relations((side * regime.rates[index],), (self.ring.gens[index] - side,))

    def escapes_by_face(self) -> list[tuple[Face, Relations]]:
        """Sets that a run must meet if it is to leave the box. By Nagumo's theorem, it cannot leave elsewhere."""
        found = []
        for regime, index, side in itertools.product(self.solid_regimes, self.relaxation.states, (-1, 1)):
            if self._is_invariant(regime, index, side):
                continue
            escape = regime.where & self.outflow(regime, index, side)
            if not self.rules_out(escape):
                found.append(((index, side), escape))
        return found

    def _is_invariant(self, regime: Regime, index: int, side: int) -> bool:
        """Whether the rate never points outward on a face, and that is enough to keep runs in."""
        scaled = self.relaxation
        if index in scaled.steep_states:
            return False
        on_face = [(Fraction(side),) * 2 if i == index else UNIT for i in range(self.ring.ngens)]
        if (index, side) in scaled.invariant_faces or never_positive(side * scaled.rates[index], on_face):
            return True  # whatever the inputs are
        if self.has_steep_law:
            return False
        face = domain_of(self.ring, regime.where & Relations((), (self.ring.gens[index] - side,)))
        return face is None or never_positive(side * regime.rates[index], face.box)


def formulas_of(law: StatedLaw | None) -> tuple[sp.Expr, ...]:
    """Each input's formula with exact coefficients; none without a law."""
    return () if law is None else tuple(law.exact.values())


def unsupported(problem: Problem, law: StatedLaw | None, *, forever: bool = False) -> str:
    """Why no proof covers this closed loop, if none does."""
    formulas = formulas_of(law)
    if len(problem.variables) - 1 > MAX_VARIABLES:
        return f"Proofs cover at most {MAX_VARIABLES} states, inputs and uncertain parameters together."
    if law is not None and not law.is_state_feedback:
        return "This proof does not cover a law that is sampled, reads sensors or has memory. Use range or safety."
    if law is not None and law.switching:
        return "Proofs do not cover switching laws."
    if sum(bool(formula.free_symbols) for formula in formulas) > MAX_INPUTS:
        return f"Proofs cover at most {MAX_INPUTS} inputs that are not constant."
    stated = (*problem.dynamics.values(), *formulas, *problem.constraints)
    if forever and any(part.has(problem.symbols["t"]) for part in stated):
        return "The rates, the law or the constraints depend on t, so nothing can be proved for all time."
    return ""


def saved_closed_loop(
    problem: Problem,
    law: StatedLaw | None,
    saved_relaxation: Any,
    *,
    covering: Sequence[sp.Expr] = (),
    bounds: Mapping[str, Interval] | None = None,
) -> ClosedLoop:
    """The closed loop of a saved relaxation, every number of which is proved again."""
    covered = (*formulas_of(law), *covering)
    relaxation = Relaxation.from_dict(problem, saved_relaxation, covering=covered, bounds=bounds)
    if relaxation.curved:
        raise ValueError("its relaxation is not in the problem's own states")
    return closing(relaxation, law)


def closing(relaxation: Relaxation, law: StatedLaw | None) -> ClosedLoop:
    """The closed loop of a relaxation that covers the law's formulas."""
    return closed_by(relaxation, formulas_of(law))


def closed_by(relaxation: Relaxation, formulas: Sequence[sp.Expr]) -> ClosedLoop:
    """The same from a formula for each input."""
    scaled = []
    for formula, ends in zip(formulas, relaxation.problem.inputs.values(), strict=True):
        low, high = (rational(exact(end)) for end in ends)
        scaled.append((relaxation.polynomial(formula, "The law") - low) * 2 / (high - low) - 1)
    return ClosedLoop(relaxation, scaled, any(map(relaxation.is_steep, formulas)))


def _closed(relaxation: Relaxation, inputs: Sequence[Polynomial], polynomial: Polynomial) -> Polynomial:
    if not variables_of(polynomial) & set(relaxation.own_inputs):
        return polynomial
    return polynomial.compose([(relaxation.ring.gens[i], u) for i, u in zip(relaxation.own_inputs, inputs)])


def _lifting_constraints(
    relaxation: Relaxation, inputs: Sequence[Polynomial], held: Sequence[Polynomial]
) -> Relations:
    lifting_constraints = relaxation.lifting_constraints(*held)
    return Relations(
        tuple(_closed(relaxation, inputs, g) for g in lifting_constraints.inequalities),
        tuple(_closed(relaxation, inputs, h) for h in lifting_constraints.equalities),
    )


def _saturations(ring: Any, law: Sequence[Polynomial]) -> Iterator[tuple[Relations, tuple[Polynomial, ...]]]:
    """Each way in which the inputs can saturate within the box: where it holds, and the inputs there."""
    options = [[((-1 - u,), -ring.one), ((1 + u, 1 - u), u), ((u - 1,), ring.one)] for u in law]
    options = [[way for way in ways if domain_of(ring, Relations(way[0]))] for ways in options]
    for choice in itertools.product(*options):
        where = Relations(tuple(g for sides, _ in choice for g in sides))
        if domain_of(ring, where):
            yield where, tuple(u for _, u in choice)
