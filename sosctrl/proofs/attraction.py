"""What makes {V <= level} a region of attraction, and the exact check of it.

Within the bounds, the set lies in a window. It keeps clear of wherever a run could leave the window or break a
constraint. On it, dV/dt <= -m·|z - c|² in each regime, or so beyond a tiny ball if c is rounded. So every run from
the set stays in it, and converges to c, or to where V is no greater than on that ball.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import sympy as sp

from sosctrl.algebra.numbers import exact, round_down
from sosctrl.algebra.polynomials import Polynomial, degree_of, enclose, pinned, rational, variables_of
from sosctrl.algebra.sets import UNIT, Relations, domain_of
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs import invariance
from sosctrl.proofs.at_equilibrium import Centre
from sosctrl.proofs.charts import Chart, charts_of
from sosctrl.proofs.closed_loop import ClosedLoop, Regime
from sosctrl.proofs.inequality import Strict, Witness
from sosctrl.relaxation import TIME


@dataclass(frozen=True)
class Value:
    """V in z, and its derivative in each state. These hold helpers if V is not polynomial."""

    polynomial: Polynomial
    slopes: tuple[Polynomial, ...]

    def rate(self, regime: Regime) -> Polynomial:
        """dV/dt."""
        return sum(
            (slope * rate for slope, rate in zip(self.slopes, regime.rates[1:])), self.polynomial.ring.zero
        )


class Surroundings:
    """A closed loop on a window around its equilibrium, with the places that a region of attraction must avoid."""

    def __init__(
        self, loop: ClosedLoop, equilibrium: Mapping[str, Fraction], window: Named[Interval]
    ) -> None:
        self.loop = loop
        self.ring = loop.ring
        self.equilibrium = equilibrium
        self.window = window
        self.relaxation, self.problem = loop.relaxation, loop.relaxation.problem
        self.states = self.relaxation.states
        self.manifold = Relations((), invariance.state_equalities(loop))

    @cached_property
    def objection(self) -> str:
        """Why nothing can be proved here, if that is so."""
        held = [p for regime in self.loop.regimes for p in (*regime.rates, *regime.where.polynomials)]
        if TIME in variables_of(*held, *self.relaxation.constraints.polynomials):
            return "The rates, the law or the constraints depend on t, so there is no region for all time."
        return "" if invariance.are_kept(self.loop, self.manifold.equalities) else invariance.DRIFTS

    @cached_property
    def exits(self) -> list[Relations]:
        """Where a run could leave the window, or break a constraint."""
        escapes = (where for _, where in invariance.escapes(self.loop, self.manifold.equalities))
        return [where & self.manifold for where in (*escapes, *invariance.breaches(self.loop))]

    @cached_property
    def charts(self) -> list[Chart]:
        """They cover the bounds outside the window."""
        return charts_of(self.relaxation)

    @cached_property
    def point(self) -> dict[int, Fraction]:
        """The equilibrium in z, with the helpers that it and the nominal parameters determine."""
        known = {name: exact(self.problem.parameters[name].value) for name in self.problem.uncertain}
        known |= self.equilibrium
        ranges = self.relaxation.ranges_at(known)
        at_rest = {i: (low + high) / 2 for i, (low, high) in ranges.items()}
        for index, formula in zip(self.relaxation.own_inputs, self.loop.law):
            name = self.relaxation.names[index]
            share = enclose(pinned(formula, at_rest), [UNIT] * self.ring.ngens)
            low, high = map(exact, self.problem.inputs[name])
            known[name] = low + (high - low) * (1 + min(max((share[0] + share[1]) / 2, UNIT[0]), UNIT[1])) / 2
        ranges = self.relaxation.ranges_at(known)
        return {i: min(max((low + high) / 2, UNIT[0]), UNIT[1]) for i, (low, high) in ranges.items()}

    @cached_property
    def rest(self) -> Centre:
        """The equilibrium in the states alone."""
        return Centre({i: self.point[i] for i in self.states})

    def centre(self, *polynomials: Polynomial) -> Centre:
        """The equilibrium in the states, and in each helper on which the rates or the polynomials depend there."""
        held = [*polynomials, *(rate for regime in self.loop.regimes for rate in regime.rates)]
        auxiliaries = variables_of(*(pinned(p, self.rest.point) for p in held)) & set(
            self.relaxation.auxiliaries
        )
        lifting_constraints = self.relaxation.lifting_constraints(*(self.ring.gens[i] for i in auxiliaries))
        auxiliaries |= variables_of(*lifting_constraints.polynomials) & set(self.relaxation.auxiliaries)
        auxiliaries -= set(self.relaxation.fixed_auxiliaries)
        return Centre({i: self.point[i] for i in (*self.states, *sorted(auxiliaries)) if i in self.point})

    def value(self, formula: sp.Expr) -> Value:
        """V, from the user's symbols. The relaxation must cover what `covered` gives."""
        polynomial = self.relaxation.polynomial(formula, "The Lyapunov function")
        if not covered(self.problem, formula):
            return self.value_of(polynomial)
        radii = [
            (exact(high) - exact(low)) / 2 for low, high in (self.window[x] for x in self.problem.states)
        ]
        slopes = (self.relaxation.polynomial(slope) for slope in covered(self.problem, formula)[1:])
        return Value(polynomial, tuple(slope * rational(radius) for slope, radius in zip(slopes, radii)))

    def value_of(self, polynomial: Polynomial) -> Value:
        """V, from a polynomial in the states."""
        return Value(polynomial, tuple(polynomial.diff(self.ring.gens[i]) for i in self.states))

    def decrease(self, value: Value, level: Fraction) -> list[tuple[Regime, Strict]]:
        """-dV/dt >= m·|z - c|² where V <= level, in each regime that may occur there."""
        room = rational(level) - value.polynomial
        centre = self.centre(*value.slopes)
        found = []
        for regime in self.loop.solid_regimes:
            where = Relations((room,)) & regime.holding(room, *value.slopes) & self.manifold
            if domain := domain_of(self.ring, where):
                found.append((regime, Strict("decrease", -value.rate(regime), domain, centre)))
        return found

    def clearances(self, value: Value, level: Fraction) -> list[Strict]:
        """V > level at the exits, and beyond the window."""
        excess = value.polynomial - rational(level)
        domains = (
            domain_of(self.ring, where & self.relaxation.lifting_constraints(excess)) for where in self.exits
        )
        found = [Strict("exit", excess, domain) for domain in domains if domain]
        return found + [
            Strict("window", chart.of(excess, degree_of(excess)), chart.domain) for chart in self.charts
        ]

    def demands(self, value: Value, level: Fraction) -> list[Strict]:
        """All that must hold. Saved witnesses are in this order."""
        return [*self.clearances(value, level), *(strict for _, strict in self.decrease(value, level))]

    def inner_level(self, value: Value, level: Fraction, witnesses: Sequence[Witness]) -> Fraction | None:
        """The level to which runs are proved to converge, or None if a witness does not hold."""
        squared = Fraction(0)
        for strict, witness in zip(self.demands(value, level), witnesses, strict=True):
            if (blur := strict.blur(witness)) is None:
                return None
            squared = max(squared, blur)
        radius = Fraction(math.isqrt(math.ceil(squared * 4**128)) + 1, 2**128) if squared else Fraction(0)
        if variables_of(value.polynomial) <= set(self.states):
            z = self.ring.gens
            moved = value.polynomial.compose([(z[i], z[i] + rational(c)) for i, c in self.rest.point.items()])
            return enclose(moved, [(-radius, radius)] * self.ring.ngens)[1]
        return self._highest_near(value, radius)

    def _highest_near(self, value: Value, radius: Fraction) -> Fraction:
        """A bound on a V with helpers, within a radius of the equilibrium, by the mean value theorem."""
        box = [UNIT] * self.ring.ngens
        steepness = sum(max(map(abs, enclose(slope, box))) for slope in value.slopes)
        ranges = self.relaxation.ranges_at(self.equilibrium)
        return (
            enclose(value.polynomial, [ranges.get(i, UNIT) for i in range(len(box))])[1] + steepness * radius
        )


@dataclass(frozen=True, eq=False)
class Attraction:
    """The claim that {V <= level} is a region of attraction, with its witnesses."""

    place: Surroundings
    formula: sp.Expr
    level: float
    witnesses: tuple[Witness, ...]

    @cached_property
    def inner_level(self) -> float | None:
        """From the exact check: the level that runs converge to, rounded up, or None if the claim is not proved."""
        # Beyond the window the relaxation says nothing, so there V must be a polynomial as it is written.
        if self.place.objection or (self.place.charts and covered(self.place.problem, self.formula)):
            return None
        inner = self.place.inner_level(self.place.value(self.formula), exact(self.level), self.witnesses)
        return None if inner is None or inner >= exact(self.level) else 0.0 - round_down(-inner)


def covered(problem: Problem, formula: sp.Expr) -> tuple[sp.Expr, ...]:
    """What a relaxation must cover for this V: nothing for a polynomial, and otherwise V and its derivatives."""
    states = [problem.symbols[x] for x in problem.states]
    if not formula.free_symbols <= {*states, *(problem.symbols[p] for p in problem.constants)}:
        raise ValueError("a Lyapunov function may use only states and known parameters")
    if formula.is_polynomial(*states):
        return ()
    if formula.has(sp.Abs, sp.Min, sp.Max):
        raise ValueError("a Lyapunov function must be smooth, without abs, min or max")
    return (formula, *(formula.diff(x) for x in states))
