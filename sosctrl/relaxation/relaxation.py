"""The problem on the unit box, and the way back to the user's units."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import (
    Polynomial,
    Range,
    constant_of,
    enclose,
    fraction,
    pinned,
    rational,
)
from sosctrl.algebra.sets import UNIT, Relations, domain_of
from sosctrl.algebra.unit_box import UnitBox
from sosctrl.problem import floors
from sosctrl.problem.problem import Problem, kept_per_problem
from sosctrl.problem.values import Interval, Named

TIME = 0
Box = dict[int, Range]


class Relaxation:
    """The problem in variables z = (time, states, uncertain parameters, inputs), each in [-1, 1].

    Rates and the running cost are per horizon, so z[TIME] has rate 2, and costs are divided by `cost_scale`.
    Uncertain parameters are states with zero rate. All polynomials are exact.
    """

    def __init__(
        self, problem: Problem, covering: Sequence[sp.Expr] = (), bounds: Mapping[str, Interval] | None = None
    ) -> None:
        self.problem, self.covering, self.bounds = problem, tuple(covering), dict(bounds or {})
        boxes = {**problem.variables, **self.bounds}
        self.names = tuple(boxes)
        self._unit_box = UnitBox(
            {problem.symbols[name]: ends for name, ends in boxes.items()},
            {problem.symbols[name]: value for name, value in problem.constants.items()},
        )
        self.ring = self._unit_box.ring
        self.states = range(1, 1 + len(problem.bounds))
        self.parameters = range(self.states.stop, self.states.stop + len(problem.uncertain))
        self.inputs = range(self.parameters.stop, len(boxes))
        self.own_states, self.added_states = self.states, range(0)
        self.own_inputs, self.helpers = self.inputs, range(0)
        self.curved: tuple[int, ...] = ()
        self.is_exact, self.description = True, ""
        self.fixed_time = problem.final_time == "fixed"
        self._low, self._high = np.array(list(boxes.values())).T
        self._centres, self._radii = self._unit_box.centres, self._unit_box.radii

        horizon = exact(problem.span)
        rates = [
            self.polynomial(f, f"states.{x}.rate") * rational(horizon / self._radii[i])
            for i, (x, f) in zip(self.states, problem.dynamics.items())
        ]
        self.rates = (self.ring(2), *rates)
        running = self.polynomial(problem.running_cost, "running_cost") * rational(horizon)
        terminal = self.polynomial(problem.terminal_cost, "terminal_cost")
        varying = terminal - terminal.coeff(1)
        self.cost_scale = fraction(sum(map(abs, (*running.values(), *varying.values())), sp.QQ(0)) or 1)
        self.running_cost = running / rational(self.cost_scale)
        self.terminal_cost = terminal / rational(self.cost_scale)
        self.target = self.relations(problem.target, "target")
        self.constraints = self.relations(problem.constraints, "constraints")

    def to_dict(self) -> dict[str, Any] | None:
        """The recipe, or None if there is nothing to choose."""
        return None

    @classmethod
    def from_dict(
        cls,
        problem: Problem,
        data: Any,
        *,
        covering: Sequence[sp.Expr] = (),
        bounds: Mapping[str, Interval] | None = None,
    ) -> "Relaxation":
        """Establish the stand-in again from its recipe."""
        if data is not None:
            raise ValueError("its stand-in does not fit the problem")
        return cls(problem, covering, bounds) if covering or bounds else relaxation_of(problem)

    def __reduce__(self) -> tuple[Any, ...]:
        return Relaxation, (self.problem, self.covering, self.bounds)

    def finer(self) -> "Relaxation | None":
        """The same design with smaller errors, or None if there are none to speak of."""
        return None

    def ties(self, *polynomials: Polynomial) -> Relations:
        """The relations that define the helpers which the polynomials hold."""
        return Relations()

    def state_constraints(self) -> Relations:
        """The constraints that do not depend on the user's inputs, with the ties of their helpers."""
        return self.constraints.without(self.inputs)

    def lift(self, points: Any) -> np.ndarray:
        """z at points whose last axis runs over `problem.variables`. Inputs that are left out are central."""
        points = np.asarray(points, dtype=float)
        z = np.zeros((*points.shape[:-1], self.ring.ngens))
        z[..., : points.shape[-1]] = self.to_unit(points, range(points.shape[-1]))
        return z

    def ranges_at(self, point: Mapping[str, Fraction]) -> Box:
        """Exact ranges of the variables that the named values determine."""
        scaled = {
            index: (point[name] - self._centres[index]) / self._radii[index]
            for index, name in enumerate(self.names)
            if name in point
        }
        return {index: (value, value) for index, value in scaled.items()}

    def least_mean(self, polynomial: Polynomial, box: Box) -> Fraction:
        """A lower bound on the mean over the starts of one of `boxes`, and over the uncertain parameters."""
        total = Fraction(0)
        for powers, coefficient in polynomial.items():
            term = fraction(coefficient)
            for index, k in enumerate(powers):
                low, high = box.get(index, UNIT)
                if k:
                    term *= (
                        low**k
                        if low == high
                        else (high ** (k + 1) - low ** (k + 1)) / ((k + 1) * (high - low))
                    )
            total += term
        return total

    def polynomial(self, expression: sp.Expr, where: str = "The expression") -> Polynomial:
        """An expression in the user's symbols, as a polynomial in z."""
        return self._unit_box.polynomial(expression, where)

    def relations(self, stated: Sequence[sp.Rel], where: str) -> Relations:
        """Relations in the user's symbols, in z."""
        return self._unit_box.relations(stated, where)

    def lie_derivative(self, polynomial: Polynomial) -> Polynomial:
        """∂/∂t + f·∇, per horizon."""
        return sum((polynomial.diff(z) * rate for z, rate in zip(self.ring.gens, self.rates)), self.ring.zero)

    @cached_property
    def box(self) -> tuple[Range, ...]:
        """The unit box, narrowed by the constraints that bound a single variable."""
        domain = domain_of(self.ring, self.constraints)
        return domain.box if domain else (UNIT,) * self.ring.ngens

    @cached_property
    def least_running_cost(self) -> Fraction:
        """A proved lower bound on the running cost, in the user's units."""
        floor = floors.least_running_cost(self.problem)
        return (
            enclose(self.running_cost, self.box)[0] * self.cost_scale / exact(self.problem.span)
            if floor is None
            else floor
        )

    @cached_property
    def cost_floor(self) -> Fraction:
        """A lower bound on the cost of every trajectory that needs no program, in the user's units."""
        if (floor := floors.cost_floor(self.problem)) is not None:
            return floor
        running, terminal = (enclose(cost, self.box)[0] for cost in (self.running_cost, self.terminal_cost))
        return (min(running, Fraction(0)) + terminal) * self.cost_scale

    @cached_property
    def cost_ceiling(self) -> Fraction:
        """An upper bound on the cost of every trajectory, in the user's units."""
        running, terminal = (enclose(cost, self.box)[1] for cost in (self.running_cost, self.terminal_cost))
        return (max(running, Fraction(0)) + terminal) * self.cost_scale

    @cached_property
    def stops_at_entry(self) -> bool:
        """Whether it is proved that stopping on first entry into the target loses nothing."""
        return not self.fixed_time and self.terminal_cost.is_ground and self.least_running_cost >= 0

    @cached_property
    def exits(self) -> list[tuple[int, int]]:
        """Each state and side, -1 or 1, through which a run might leave the box. The others are invariant (Nagumo)."""
        whole = [UNIT] * self.ring.ngens
        return [
            (index, side)
            for index in self.states
            for side in (-1, 1)
            if enclose(side * pinned(self.rates[index], {index: Fraction(side)}), whole)[1] > 0
        ]

    def boxes(self, starts: Any) -> list[Box]:
        """Each point of some Starts, or their region, as exact scaled ranges of time and the states."""
        ranges = [{x: (value, value) for x, value in point.items()} for point in starts.points]
        return [self._box_of(each) for each in ranges or [starts.region]]

    def _box_of(self, ranges: Mapping[str, Interval]) -> Box:
        box = {TIME: (Fraction(-1), Fraction(-1))}
        for index in self.states:
            low, high = ranges[self.names[index]]
            box[index] = (self.exactly(index, low), self.exactly(index, high))
        return box

    def exactly(self, index: int, value: float) -> Fraction:
        """The scaled value of one variable."""
        return (exact(value) - self._centres[index]) / self._radii[index]

    def to_unit(self, values: Any, indices: Sequence[int]) -> np.ndarray:
        """Scale values whose last axis runs over the given variables."""
        low, high = self._low[list(indices)], self._high[list(indices)]
        return 2 * (np.asarray(values, dtype=float) - low) / (high - low) - 1

    def to_user(self, values: Any, indices: Sequence[int]) -> np.ndarray:
        """Undo `to_unit`. The ends of the box map to the bounds exactly."""
        share = (np.asarray(values, dtype=float) + 1) / 2
        return self._low[list(indices)] * (1 - share) + self._high[list(indices)] * share

    def named(self, values: Any, indices: Sequence[int]) -> Named[float]:
        """One scaled point, by name and in the user's units."""
        return Named(zip((self.names[i] for i in indices), self.to_user(values, indices).tolist()))

    def expression(self, polynomial: Polynomial) -> sp.Expr:
        """A polynomial in z, in the user's symbols with float coefficients.

        It is multiplied out unless cancellation would then cost more than five digits; in that case it stays
        in powers of (x - centre).
        """
        symbols = [self.problem.symbols[name] for name in self.names]
        z, centres, radii = self.ring.gens, self._centres, self._radii
        centred = polynomial.compose([(each, each / rational(r)) for each, r in zip(z, radii)])
        expanded = centred
        for each, centre in zip(z, centres):
            expanded = expanded.compose(each, each - rational(centre)) if centre else expanded
        reach = [abs(c) + r for c, r in zip(centres, radii)]
        largest = sum(abs(fraction(c)) * math.prod(map(pow, reach, k)) for k, c in expanded.items())
        if largest > 10**5 * sum(abs(fraction(c)) for c in polynomial.values()):
            expanded, symbols = centred, [x - sp.Rational(c) for x, c in zip(symbols, centres)]
        terms = (sp.Float(float(c)) * sp.Mul(*map(pow, symbols, powers)) for powers, c in expanded.items())
        return sp.Add(*terms) if not polynomial.is_ground else sp.Float(float(constant_of(polynomial)))


@kept_per_problem
def relaxation_of(problem: Problem) -> Relaxation:
    """The problem's stand-in, kept for reuse."""
    return Relaxation(problem)


def stand_ins(
    problem: Problem,
    *,
    covering: Sequence[sp.Expr] = (),
    bounds: Mapping[str, Interval] | None = None,
    centre: Mapping[str, Fraction] | None = None,
    affine: bool = False,
) -> list[Relaxation]:
    """The stand-ins that are worth trying, the most promising first."""
    return [Relaxation.from_dict(problem, None, covering=covering, bounds=bounds)]
