"""Flowpipes: every run until a horizon, enclosed step by step in Taylor models (Berz and Makino 1998).

The starts and the uncertain parameters are bisected into cells, each the image of a ∈ [-1, 1]^m. In a step, time is
τ ∈ [-1, 1], and x' = f(τ, x). A run is x = p(τ, a) + y, and y starts the step in a zonotope.

Theorem. Let q be any polynomial, F a polynomial within r of f(τ, q), and p = p(-1, a) + ∫F within g of q. Let ∂f/∂x be
within R of a matrix A wherever |x - q| <= g + Y. By the mean value theorem, y' = A·y + u for as long as |y| <= Y, with
|u| <= R·|y| + (|A| + R)·g + r. So |y| grows no faster than N·|y| + |u|, where N is |A| without the negative entries of
its diagonal. If at that rate the step is too short to get to Y, then |y| < Y throughout, and y(1) is exp(2A)·y(-1) plus
what u adds. Where the enclosure meets a bound, no run passes if the rate there never points outward (Nagumo 1942).

Premises: `Premises.objection`, `Integrator.objection` and `require_defined`. A certificate chooses only cells, orders
and steps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import derivative, substituted
from sosctrl.algebra.enclosures import taylor_models
from sosctrl.algebra.enclosures.linear_flow import (
    exponential_of,
    never_reached,
    plus_box,
    product_above,
    vector,
)
from sosctrl.algebra.enclosures.taylor_models import (
    BITS,
    TaylorModel,
    models_of,
    monomials,
    product_count,
)
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Range, Sides
from sosctrl.algebra.terms import greatest, number, variable
from sosctrl.problem.checks.definedness import require_defined
from sosctrl.problem.equations import Equations
from sosctrl.proofs.barriers.premises import Premises

# Limits on a certificate, so that no file can make the check run for ever.
MAX_STEPS, MAX_ORDER, MAX_PRODUCTS = 20_000, 12, 30_000

_WIDENINGS = 3  # of Y, before a step counts as too long


@dataclass(frozen=True)
class Steps:
    """For one cell: the order of its Taylor models, and the shares of the horizon at which a step ends before 1."""

    order: int
    knots: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Section:
    """At this `time`, a run is the polynomials of the states plus `generators` times some point of the unit box."""

    time: Fraction
    models: dict[int, TaylorModel]
    generators: np.ndarray
    last_half: Fraction = Fraction(0)  # of the step that ended here
    last_rates: Sequence[TaylorModel] = ()  # its F, from which the next q is guessed


@dataclass(frozen=True, eq=False)
class Segment:
    """One step: `models` of time, the states and the parameters throughout it, how it ends, g + r, and N."""

    models: dict[int, TaylorModel]
    end: Section
    defects: np.ndarray
    growth: np.ndarray


class Integrator:
    """The steps of the theorem, for some `claimed` expressions. Each raises NoValue where it proves nothing."""

    def __init__(self, premises: Premises, claimed: Sequence[sp.Expr]) -> None:
        self.premises, self.equations = premises, (equations := Equations(premises.problem))
        self.states, inputs = equations.states, {}
        for index in equations.inputs:
            low, high = equations.box[index]
            formula = equations.reader.term(premises.system.formulas[equations.names[index]], "The law")
            inputs[variable(index)] = greatest([number(low), -greatest([number(-high), -formula])])
        self.rates = tuple(substituted(rate, inputs) for rate in equations.rates.values())
        self.slopes = tuple(derivative(rate, index) for rate in self.rates for index in self.states)
        self.claimed = tuple(substituted(equations.reader.term(e, "The claim"), inputs) for e in claimed)
        # Terms are simplified, so a part that has no value may be gone from them.
        require_defined(equations.reader.needs, equations.box, equations.settings)
        self.starts = {index: equations.box[index] for index in equations.parameters} | {
            index: (exact(low), exact(high))
            for index in self.states
            for low, high in [premises.region[equations.names[index]]]
        }

    @staticmethod
    def objection(premises: Premises) -> str:
        """Why no flowpipe holds these runs, if none does."""
        if premises.forever or not premises.system.is_plain:
            return (
                "A flowpipe covers only runs until a horizon, under state feedback and without disturbances."
            )
        bounds = premises.problem.bounds
        if not all(bounds[x][0] <= low <= high <= bounds[x][1] for x, (low, high) in premises.region.items()):
            return "The starts are not within the bounds."
        return premises.objection()

    def segments(self, cell: Sides, steps: Steps) -> Iterator[Segment]:
        """From t = 0 to the horizon."""
        if not all(earlier < later for earlier, later in pairwise((0, *steps.knots, 1))):
            raise NoValue
        section = self.first(cell, steps.order)
        for knot in (*steps.knots, 1):
            yield (segment := self.step(section, Fraction(knot) * exact(self.premises.problem.span)))
            section = segment.end

    def first(self, cell: Sides, order: int) -> Section:
        """At t = 0. Each side of the cell that has a width is one variable of a, by rising index."""
        ranging = ranging_in(cell)
        if not (2 <= order <= MAX_ORDER and product_count(len(ranging), order) <= MAX_PRODUCTS):
            raise NoValue
        basis = monomials(len(ranging), order)
        models = {i: basis.between(*cell[i], 1 + ranging.index(i) if i in ranging else None) for i in cell}
        rounding = np.diag(vector(models[i].remainder for i in self.states))
        return Section(Fraction(0), models | {i: models[i].within(0) for i in self.states}, rounding)

    def step(self, start: Section, until: Fraction) -> Segment:
        """From a section to a later time."""
        half, basis = (until - start.time) / 2, start.models[self.states[0]].basis
        q = start.models | {0: basis.between(start.time, until, 0)}
        for i, rate in zip(self.states, start.last_rates):
            ratio = half / start.last_half
            guess = rate.restricted(0, Fraction(1), 1 + 2 * ratio).times(ratio).integral()[0]
            q[i] = (q[i] + guess).within(0)
        for left in reversed(
            range(basis.order + 3)
        ):  # Picard's iteration, until it gains no more than it drops
            rates = [rate.times(half) for rate in models_of(self.rates, q)]
            integrals = dict(zip(self.states, (rate.integral() for rate in rates)))
            p = {i: start.models[i] + running for i, (running, _) in integrals.items()}
            gaps = vector(abs((gap := p[i] + -q[i]).centre) + gap.radius for i in self.states)
            if not left or all(gap <= 2 * p[i].remainder for i, gap in zip(self.states, gaps)):
                break
            q |= {i: p[i].within(0) for i in self.states}

        at_start, remainders = np.abs(start.generators).sum(axis=1), vector(rate.remainder for rate in rates)
        allowed = 4 * (at_start + gaps + remainders)
        for _ in range(_WIDENINGS):
            matrix, spread = self._jacobian(self._widened(q, gaps + allowed), half)
            growth = np.abs(matrix) + np.diag(np.minimum(matrix.diagonal(), 0))
            forcing = product_above(np.abs(matrix) + spread, gaps) + remainders
            errors = never_reached(growth + spread, at_start + 2 * forcing)
            if (errors <= allowed).all():
                break
            allowed = np.maximum(allowed, 2 * errors)
        else:
            raise NoValue
        models = self._widened(q, gaps + errors)
        self._require_within_bounds(models)

        ends = {i: start.models[i] + whole for i, (_, whole) in integrals.items()}
        exponential, inexact = exponential_of(2 * matrix)
        added = never_reached(growth, 2 * (product_above(spread, errors) + forcing)) + product_above(
            inexact, at_start
        )
        added += vector(end.remainder for end in ends.values()) + start.generators.shape[1]
        generators = plus_box((exponential @ start.generators) >> BITS, added)
        polynomials = start.models | {i: end.within(0) for i, end in ends.items()}
        return Segment(
            models, Section(until, polynomials, generators, half, rates), gaps + remainders, growth
        )

    def floors(self, segments: Sequence[Segment]) -> list[Fraction]:
        """A lower bound on each claimed expression, over those of a cell's segments that the claim is about."""
        after, counted = exact(self.premises.after), []
        for segment, begins in zip(segments, [Fraction(0), *(each.end.time for each in segments)]):
            if segment.end.time >= after:
                since = max(2 * (after - begins) / (segment.end.time - begins) - 1, Fraction(-1))
                whole = segment.models
                counted.append(
                    whole if since == -1 else {i: whole[i].restricted(0, since, Fraction(1)) for i in whole}
                )
        values = zip(*(models_of(self.claimed, models) for models in counted))
        boxes = [self._within_bounds(models) for models in counted]
        return [
            # Intervals alone see that a state which rests on its bound goes no further.
            max(
                -taylor_models.greatest([-m for m in models]), min(interval_of(term, box)[0] for box in boxes)
            )
            for term, models in zip(self.claimed, values)
        ]

    def _widened(self, models: dict[int, TaylorModel], by: np.ndarray) -> dict[int, TaylorModel]:
        return models | {i: models[i].within(remainder) for i, remainder in zip(self.states, by)}

    def _jacobian(self, models: dict[int, TaylorModel], half: Fraction) -> tuple[np.ndarray, np.ndarray]:
        """A and R. The rates are among the terms, since they must have a value wherever the slopes are taken."""
        found = models_of(self.slopes + self.rates, {i: model.truncated(2) for i, model in models.items()})
        slopes, (top, bottom), size = found[: len(self.slopes)], half.as_integer_ratio(), len(self.states)
        matrix = vector(slope.centre for slope in slopes) * top // bottom
        spread = vector(slope.radius for slope in slopes) * top // bottom + 2
        return matrix.reshape(size, size), spread.reshape(size, size)

    def _within_bounds(self, models: dict[int, TaylorModel]) -> dict[int, Range]:
        """A box of all that they hold within the bounds."""
        box = self.equations.box
        return {
            i: (min(max(low, box[i][0]), box[i][1]), max(min(high, box[i][1]), box[i][0]))
            for i, model in models.items()
            for low, high in [model.range]
        }

    def _require_within_bounds(self, models: dict[int, TaylorModel]) -> None:
        box = self._within_bounds(models)
        for index, rate in zip(self.states, self.rates) if not self.premises.within_bounds else ():
            for side, bound in zip((-1, 1), self.equations.box[index]):
                is_met = box[index][side > 0] == bound
                if is_met and side * interval_of(rate, box | {index: (bound, bound)})[side > 0] > 0:
                    raise NoValue


def ranging_in(cell: Sides) -> list[int]:
    """The variables that have more than one value."""
    return sorted(index for index, (low, high) in cell.items() if low < high)


def halves_of(cell: Sides, index: int) -> list[Sides]:
    """The lower and the upper."""
    low, high = cell[index]
    return [{**cell, index: ends} for ends in pairwise((low, (low + high) / 2, high))]


@dataclass(frozen=True, eq=False)
class Flowpipe:
    """`tree` lists the cells depth first: the steps of each, or the name of the variable in which it is halved."""

    tree: tuple[str | Steps, ...]

    def floors(self, premises: Premises, claimed: Sequence[sp.Expr]) -> list[Fraction] | None:
        """A lower bound on each expression, on runs that all stay within the bounds. None if that is not proved."""
        if Integrator.objection(premises):
            return None
        try:
            integrator = Integrator(premises, claimed)
            found = [integrator.floors(list(integrator.segments(*each))) for each in self._cells(integrator)]
        except NoValue:
            return None
        return [min(floors) for floors in zip(*found)]

    def _cells(self, integrator: Integrator) -> list[tuple[Sides, Steps]]:
        """They cover the starts."""
        pending, cells = list[Sides]([integrator.starts]), []
        indices = {integrator.equations.names[index]: index for index in integrator.starts}
        for entry in self.tree:
            if not pending or not (isinstance(entry, Steps) or entry in indices):
                raise NoValue
            if isinstance(entry, Steps):
                cells.append((pending.pop(), entry))
            else:
                pending += reversed(halves_of(pending.pop(), indices[entry]))
        if pending:
            raise NoValue
        return cells

    def to_dict(self) -> list[Any]:
        """Plain data that `from_dict` reads."""
        return [e if isinstance(e, str) else {"order": e.order, "knots": list(e.knots)} for e in self.tree]

    @classmethod
    def from_dict(cls, data: list[Any]) -> "Flowpipe":
        """Undo `to_dict`."""
        tree = [
            e if isinstance(e, str) else Steps(int(e["order"]), tuple(map(float, e["knots"]))) for e in data
        ]
        if len(tree) + sum(len(entry.knots) for entry in tree if isinstance(entry, Steps)) > MAX_STEPS:
            raise ValueError("its flowpipe has too many steps")
        return cls(tuple(tree))
