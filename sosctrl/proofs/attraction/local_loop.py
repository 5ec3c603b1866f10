"""What every proof of a region {V <= level} shares: its premises, and why runs stay in the region.

Premises, each checked exactly by `LocalLoop.objection` or `covered`:
- Nothing depends on t, so a claim for one moment is one for all time.
- The rates preserve the equality constraints, and some point at the equilibrium meets them.
- The equilibrium lies in the local domain. Each certificate shows V < level there, so the region is not empty.
- V is continuously differentiable within the bounds, and uses only states and parameters.
Parameters are constant and disturbances measurable, and every value within their bounds is meant. Solutions need
not be unique, since each inequality holds along all of them. Only a bound that runs slide along needs that, and
`ClosedLoop` asks for a finite slope there.

Inequalities: V > level on the bounds outside the local domain, and wherever a run could leave that domain or break
a constraint. Conclusion: a run from the region stays in it, and within the bounds, if dV/dt <= 0 at its edge.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, degree_of, enclose, pinned, rational, variables_of
from sosctrl.algebra.sets import UNIT, Relations, domain_of
from sosctrl.problem.checks.definedness import require_defined
from sosctrl.problem.equations import Equations
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs import invariance
from sosctrl.proofs.at_equilibrium import Centre
from sosctrl.proofs.attraction.charts import Chart, charts_of
from sosctrl.proofs.attraction.linearised import meets_equalities
from sosctrl.proofs.attraction.weighted import WeightedCentre
from sosctrl.proofs.closed_loop import ClosedLoop, Regime
from sosctrl.proofs.inequality import Inequality
from sosctrl.relaxation import TIME


@dataclass(frozen=True)
class LyapunovFunction:
    """V in z, and its derivative in each state. These hold auxiliary variables if V is not polynomial."""

    polynomial: Polynomial
    slopes: tuple[Polynomial, ...]

    def rate(self, regime: Regime) -> Polynomial:
        """dV/dt."""
        return sum(
            (slope * rate for slope, rate in zip(self.slopes, regime.rates[1:])), self.polynomial.ring.zero
        )


class Positive(NamedTuple):
    """A strict inequality, and the regime if it is about a derivative along runs."""

    inequality: Inequality
    regime: Regime | None = None


class LocalLoop:
    """A closed loop on the local domain `box` around its equilibrium, with the sets that a region must avoid."""

    def __init__(self, loop: ClosedLoop, equilibrium: Mapping[str, Fraction], box: Named[Interval]) -> None:
        self.loop = loop
        self.ring = loop.ring
        self.equilibrium = equilibrium
        self.box = box
        self.relaxation, self.problem = loop.relaxation, loop.relaxation.problem
        self.states = self.relaxation.states
        self.radii = [(exact(high) - exact(low)) / 2 for low, high in box.values()]
        self.manifold = Relations((), invariance.state_equalities(loop))

    @cached_property
    def objection(self) -> str:
        """The premise that fails, if one does."""
        held = [p for regime in self.loop.regimes for p in (*regime.rates, *regime.where.polynomials)]
        if TIME in variables_of(*held, *self.relaxation.constraints.polynomials):
            return "The rates, the law or the constraints depend on t, so there is no region for all time."
        if not invariance.are_kept(self.loop, self.manifold.equalities):
            return invariance.DRIFTS
        if not all(exact(low) <= self.equilibrium[x] <= exact(high) for x, (low, high) in self.box.items()):
            return "The equilibrium lies outside the local domain of the proof."
        if self.manifold.equalities and not meets_equalities(self.problem, self.equilibrium):
            return "No point at the equilibrium could be shown to meet the equality constraints."
        return ""

    @cached_property
    def exits(self) -> list[Relations]:
        """Where a run could leave the local domain, or break a constraint."""
        escapes = (where for _, where in invariance.escapes(self.loop, self.manifold.equalities))
        return [where & self.manifold for where in (*escapes, *invariance.breaches(self.loop))]

    @cached_property
    def charts(self) -> list[Chart]:
        """They cover the bounds outside the local domain."""
        return charts_of(self.relaxation)

    @cached_property
    def point(self) -> dict[int, Fraction]:
        """The equilibrium in z, with the auxiliary variables that it and the nominal parameters determine."""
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
        """The equilibrium in the states, and in each auxiliary variable that the rates or the polynomials use there."""
        held = [*polynomials, *(rate for regime in self.loop.regimes for rate in regime.rates)]
        known = set(self.relaxation.auxiliaries)
        auxiliaries = variables_of(*(pinned(p, self.rest.point) for p in held)) & known
        lifting_constraints = self.relaxation.lifting_constraints(*(self.ring.gens[i] for i in auxiliaries))
        auxiliaries |= variables_of(*lifting_constraints.polynomials) & known
        auxiliaries -= set(self.relaxation.fixed_auxiliaries)
        return Centre({i: self.point[i] for i in (*self.states, *sorted(auxiliaries)) if i in self.point})

    def function(self, formula: sp.Expr) -> LyapunovFunction:
        """V, from the user's symbols. The relaxation must cover what `covered` gives."""
        polynomial = self.relaxation.polynomial(formula, "The Lyapunov function")
        if not (parts := covered(self.problem, formula)):
            return self.function_of(polynomial)
        slopes = (self.relaxation.polynomial(slope) * rational(r) for slope, r in zip(parts[1:], self.radii))
        return LyapunovFunction(polynomial, tuple(slopes))

    def function_of(self, polynomial: Polynomial) -> LyapunovFunction:
        """V, from a polynomial in the states and parameters."""
        return LyapunovFunction(polynomial, tuple(polynomial.diff(self.ring.gens[i]) for i in self.states))

    def decrease(
        self, function: LyapunovFunction, where: tuple[Polynomial, ...], centre: Centre | None
    ) -> list[Positive]:
        """The function falls where these are nonnegative, in each regime: by a multiple of a centre's gauge, if any."""
        found = []
        for regime in self.loop.solid_regimes:
            relations = Relations(where) & regime.holding(*where, *function.slopes) & self.manifold
            if domain := domain_of(self.ring, relations):
                is_away = isinstance(centre, WeightedCentre) and centre.clearance(domain) > 0
                falls = Inequality.of("decrease", -function.rate(regime), domain, None if is_away else centre)
                found.append(Positive(falls, regime))
        return found

    def positive(
        self, polynomial: Polynomial, *sets: Relations, centre: Centre | None = None
    ) -> list[Positive]:
        """The polynomial is positive on each of the sets that is not plainly empty."""
        lifted = self.relaxation.lifting_constraints(polynomial)
        domains = (domain_of(self.ring, where & lifted) for where in sets)
        return [Positive(Inequality.of("level", polynomial, domain, centre)) for domain in domains if domain]

    def clearances(self, function: LyapunovFunction, level: Fraction) -> list[Positive]:
        """V > level at the exits, and outside the local domain."""
        excess = function.polynomial - rational(level)
        degree = degree_of(excess, self.states)
        outside = (Inequality.of("level", chart.of(excess, degree), chart.domain) for chart in self.charts)
        return [*self.positive(excess, *self.exits), *map(Positive, outside)]

    def highest_near(self, function: LyapunovFunction, radius: Fraction) -> Fraction:
        """A bound on V within a radius in z of the equilibrium, for all values of the parameters."""
        z, box = self.ring.gens, [UNIT] * self.ring.ngens
        if variables_of(function.polynomial).isdisjoint(self.relaxation.auxiliaries):
            moved = function.polynomial.compose(
                [(z[i], z[i] + rational(c)) for i, c in self.rest.point.items()]
            )
            return enclose(moved, [(-radius, radius) if i in self.states else UNIT for i in range(len(z))])[1]
        # The mean value theorem, since the auxiliary variables are known only at the equilibrium itself.
        steepness = sum(max(map(abs, enclose(slope, box))) for slope in function.slopes)
        ranges = self.relaxation.ranges_at(self.equilibrium)
        at_rest = pinned(function.polynomial, {i: low for i, (low, high) in ranges.items() if low == high})
        return enclose(at_rest, [ranges.get(i, UNIT) for i in range(len(z))])[1] + steepness * radius


def covered(problem: Problem, formula: sp.Expr) -> tuple[sp.Expr, ...]:
    """What a relaxation must cover for this V: nothing for a polynomial, and otherwise V and its derivatives.

    Raises ValueError unless V is a continuously differentiable function of the states and parameters.
    """
    states = [problem.symbols[x] for x in problem.states]
    if not formula.free_symbols <= {*states, *(problem.symbols[p] for p in problem.parameters)}:
        raise ValueError("a Lyapunov function may use only states and parameters")
    if formula.is_polynomial(*states, *(problem.symbols[p] for p in problem.uncertain)):
        return ()
    if formula.has(sp.Abs, sp.Min, sp.Max):
        raise ValueError("a Lyapunov function must be smooth, without abs, min or max")
    parts, equations = (formula, *(formula.diff(x) for x in states)), Equations(problem)
    for part in parts:
        equations.reader.term(part, "V" if part is formula else "A derivative of V")
    require_defined(equations.reader.needs, equations.box, equations.settings)
    return parts
