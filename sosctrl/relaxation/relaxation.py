"""A polynomial problem on the unit box that admits at least every trajectory of the user's."""

import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, Range, enclose, norm_of, pinned, rational, variables_of
from sosctrl.algebra.reading import Reader
from sosctrl.algebra.sets import UNIT, Relations, domain_of, is_side
from sosctrl.errors import InvalidInput
from sosctrl.problem import floors
from sosctrl.problem.checks.sanity import BEYOND_FLOATS
from sosctrl.problem.equations import Comparison
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.parser import parse_expression
from sosctrl.problem.syntax.text import to_text
from sosctrl.problem.values import Interval
from sosctrl.relaxation.enclosures import MAX_LEVEL
from sosctrl.relaxation.invariant_faces import is_invariant_face, is_steep_beyond
from sosctrl.relaxation.lifting_choices import Lifting
from sosctrl.relaxation.translation import Translation
from sosctrl.relaxation.variables import Variables

Bounds = Mapping[str, Interval] | None
_LARGEST = 10**250  # of a sum of coefficients that floats must hold


class Relaxation(Variables):
    """The relaxation of one `Lifting`, within narrower `bounds` if given, and `covering` some further expressions.

    Rates and the running cost are per horizon, so z[TIME] has rate 2, and costs are divided by `cost_scale`.
    Uncertain parameters are states with zero rate. All polynomials are exact. With a `saved` relaxation, every
    range and error in it is proved again, or ValueError is raised.
    """

    def __init__(
        self,
        problem: Problem,
        choices: Lifting | None = None,
        covering: Sequence[sp.Expr] = (),
        bounds: Bounds = None,
        saved: Mapping[str, Any] | None = None,
    ) -> None:
        self.problem = problem
        self.choices = choices or Lifting()
        self.covering = tuple(covering)
        self.bounds = dict(bounds or {})
        self._translation = made = Translation(problem, self.choices, self.covering, self.bounds, saved)
        super().__init__(made.coordinates, made.lifter.extras.made)
        self.is_coarse = made.lifter.enclosures.is_coarse
        self.fixed_time = problem.final_time == "fixed"

        horizon = exact(problem.span)
        speeds = (rational(horizon / self._radii[index]) for index in self.states)
        self.rates = (
            self.ring(2),
            *(self._moved(rate) * speed for rate, speed in zip(made.rates, speeds, strict=True)),
        )
        running = self._moved(made.running_cost) * rational(horizon)
        terminal = self._moved(made.terminal_cost)
        variation = norm_of(running) + norm_of(terminal - terminal.coeff(1))
        self.cost_scale = variation if variation > 0 else Fraction(1)
        self.running_cost = running / rational(self.cost_scale)
        self.terminal_cost = terminal / rational(self.cost_scale)
        sizes = (self.cost_scale, 1 / self.cost_scale, *map(norm_of, self.rates), norm_of(self.terminal_cost))
        if max(sizes) > _LARGEST:
            raise InvalidInput(BEYOND_FLOATS)
        self.target = self._all_moved(made.target)
        self._stated = self._all_moved(made.constraints)
        held = (*self.rates, running, *self._stated.polynomials, *map(self._moved, made.covered))
        self.constraints = self._stated & self._lifting_constraints_of(
            variables_of(*held) | set(self.added_states)
        )

    def to_dict(self) -> dict[str, Any] | None:
        """Plain data that `from_dict` reads, or None for a polynomial problem in the user's own variables."""
        entries = self._translation.lifter.enclosures.entries
        if not (self._extras or self.choices.coordinates or self.choices.polyhedral or any(entries.values())):
            return None
        return dict(json.loads(json.dumps(self.choices.to_dict() | entries)))

    @classmethod
    def from_dict(
        cls, problem: Problem, data: Any, *, covering: Sequence[sp.Expr] = (), bounds: Bounds = None
    ) -> "Relaxation":
        """Establish the relaxation again from `to_dict`. Raises ValueError, or the like, if that does not hold."""
        narrowed = tuple((name, (low, high)) for name, (low, high) in (bounds or {}).items())
        return _established(id(problem), problem, json.dumps(data), tuple(covering), narrowed)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.problem, self.to_dict(), [to_text(e) for e in self.covering], self.bounds)

    def finer(self) -> "Relaxation | None":
        """The same lifting with smaller errors, or None if there are none or they cannot be made smaller."""
        return self._finer

    @cached_property
    def _finer(self) -> "Relaxation | None":
        if not self.errors:
            return None
        for level in range(self.choices.level + 1, MAX_LEVEL + 1):
            try:
                finer = self.at_level(level)
            except InvalidInput:  # its degrees are beyond the limits
                return None
            if finer.to_dict() != self.to_dict():
                return finer
        return None

    def at_level(self, level: int) -> "Relaxation":
        """The same lifting with enclosures of another accuracy."""
        return Relaxation(self.problem, replace(self.choices, level=level), self.covering, self.bounds)

    @property
    def description(self) -> str:
        """How each term is relaxed, in a line."""
        kinds = {
            "coordinates": [self._coordinates.names[index] for index in self._coordinates.orders],
            "added states": [self.names[index] for index in self.added_states],
            "auxiliaries": [self.names[index] for index in self.auxiliaries if index not in self.errors],
            "enclosed": [
                f"{self.names[index].removeprefix('error in ')} to {float(self._radii[index]):.2g}"
                for index in self.errors
            ],
        }
        return "; ".join(f"{kind} {', '.join(names)}" for kind, names in kinds.items() if names)

    def _reader(self) -> Reader:
        constants = {self.problem.symbols[name]: value for name, value in self.problem.constants.items()}
        return Reader(self._coordinates.equations.symbols, constants)

    def polynomial(self, expression: sp.Expr, where: str = "The expression") -> Polynomial:
        """An expression in the user's symbols, in z. It must be polynomial in what the relaxation covers."""
        return self._moved(self._translation.polynomial(self._reader().term(expression, where), where))

    def relations(self, stated: Sequence[sp.Rel], where: str) -> Relations:
        """Relations in the user's symbols, in z."""
        reader = self._reader()
        compared = [
            Comparison(reader.difference(relation, where), relation.rel_op == "==") for relation in stated
        ]
        return self._all_moved(self._translation.relations(compared, where))

    def lifting_constraints(self, *polynomials: Polynomial) -> Relations:
        """The relations that define the auxiliary variables which the polynomials hold."""
        return self._lifting_constraints_of(variables_of(*polynomials) & set(self.auxiliaries))

    def _lifting_constraints_of(self, indices: set[int]) -> Relations:
        needed = indices & self._extras.keys()
        while True:  # a lifting constraint may hold further extras, which bring their own
            held = variables_of(
                *(g for index in needed for g in self._extras[index].lifting_constraints.polynomials)
            )
            more = (held & self._extras.keys()) - needed
            if not more:
                break
            needed |= more
        lifting_constraints = [self._extras[index].lifting_constraints for index in sorted(needed)]
        return Relations(
            tuple(dict.fromkeys(g for each in lifting_constraints for g in each.inequalities)),
            tuple(dict.fromkeys(h for each in lifting_constraints for h in each.equalities)),
        )

    def state_constraints(self) -> Relations:
        """The constraints without inputs or disturbances, with the lifting constraints of their variables."""
        inputs = {*self._coordinates.equations.inputs, *self._coordinates.equations.disturbances}
        driven = [index for index, extra in self._extras.items() if extra.term.variables & inputs]
        stated = self._stated.without([*self.own_inputs, *self.disturbances, *driven])
        return stated & self._lifting_constraints_of(
            variables_of(*stated.polynomials) | set(self.added_states)
        )

    def lie_derivative(self, polynomial: Polynomial) -> Polynomial:
        """∂/∂t + f·∇, per horizon, of a polynomial without inputs or auxiliary variables."""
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
        if floor is not None:
            return floor
        return enclose(self.running_cost, self.box)[0] * self.cost_scale / exact(self.problem.span)

    @cached_property
    def cost_floor(self) -> Fraction:
        """A lower bound on the cost of every trajectory that needs no program, in the user's units."""
        floor = floors.cost_floor(self.problem)
        if floor is not None:
            return floor
        running, terminal = (enclose(cost, self.box)[0] for cost in (self.running_cost, self.terminal_cost))
        return (min(running, Fraction(0)) + terminal) * self.cost_scale

    @cached_property
    def greatest_cost(self) -> Fraction:
        """An upper bound on the cost of every trajectory, in the user's units."""
        running, terminal = (enclose(cost, self.box)[1] for cost in (self.running_cost, self.terminal_cost))
        return (max(running, Fraction(0)) + terminal) * self.cost_scale

    @cached_property
    def stops_at_entry(self) -> bool:
        """Whether it is proved that stopping on first entry into the target loses nothing, and entry can be seen."""
        for face in self.target.polynomials:
            used = variables_of(face)
            if used & set(self.auxiliaries) or (used & set(self.curved) and not is_side(face)):
                return False
        return not self.fixed_time and self.terminal_cost.is_ground and self.least_running_cost >= 0

    @cached_property
    def exits(self) -> list[tuple[int, int]]:
        """Each state and side, -1 or 1, through which a run might leave the box. The others are invariant (Nagumo)."""
        return [(index, side) for index in self.states for side in (-1, 1) if self._may_leave(index, side)]

    def _may_leave(self, index: int, side: int) -> bool:
        outward_rate = side * pinned(self.rates[index], {index: Fraction(side)})
        most = enclose(outward_rate, [UNIT] * self.ring.ngens)[1]
        if index in self.steep_states:
            return most >= 0
        return most > 0 and (index, side) not in self.invariant_faces

    @cached_property
    def steep_states(self) -> frozenset[int]:
        """Those that a run might take past a bound where their rate is 0, for want of a finite slope beyond it."""
        equations = self._coordinates.equations
        return frozenset(i for i in self.own_states if is_steep_beyond(equations, equations.rates[i]))

    def is_steep(self, expression: sp.Expr) -> bool:
        """Whether a law with this formula could make any state one of the `steep_states`."""
        return is_steep_beyond(self._coordinates.equations, self._reader().term(expression, "The law"))

    @cached_property
    def invariant_faces(self) -> frozenset[tuple[int, int]]:
        """Each state and side that is invariant under the true rates. Only auxiliaries can hide one from `rates`."""
        faces = itertools.product(self.own_states if self.auxiliaries else (), (-1, 1))
        return frozenset(face for face in faces if is_invariant_face(self._coordinates.equations, *face))


@lru_cache(maxsize=64)
def _established(
    _identity: int, problem: Problem, saved_form: str, covering: tuple[sp.Expr, ...], bounds: tuple[Any, ...]
) -> Relaxation:
    """Kept by the problem's identity, since comparing problems is slow."""
    saved = json.loads(saved_form)
    if saved is None:
        return Relaxation(problem, None, covering, dict(bounds), {"ranges": {}, "enclosures": {}})
    return Relaxation(problem, Lifting.from_dict(saved), covering, dict(bounds), saved)


def _unpickled(problem: Problem, saved_form: Any, covering: list[str], bounds: Bounds) -> Relaxation:
    expressions = [parse_expression(text, problem.symbols, "An expression") for text in covering]
    return Relaxation.from_dict(problem, saved_form, covering=expressions, bounds=bounds)
