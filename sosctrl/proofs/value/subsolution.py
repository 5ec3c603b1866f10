"""A value function with the proofs of its conditions, and the bound that follows from them exactly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.polynomials import Polynomial, pinned, rational
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import Named
from sosctrl.proofs.positivity import Positivity, series_from_dict, series_to_dict
from sosctrl.proofs.value.conditions import OPENING, Condition, Form, conditions
from sosctrl.proofs.value.endings import Cut, can_wait, is_sound
from sosctrl.proofs.value.time_intervals import TimeInterval, intervals_of
from sosctrl.relaxation import TIME, Box, Relaxation

Bound = Fraction | float  # a float only when it is infinite


@dataclass(frozen=True, eq=False)
class Subsolution:
    """A polynomial v for each window and a proof for each condition, for trajectories that end in the given pieces.

    `level` and `start` are set when the uncertain parameters are free: v >= level at that state.
    """

    scaled: Relaxation
    form: Form
    pieces: tuple[int, ...] | None
    values: tuple[Series, ...]
    proofs: tuple[Positivity, ...]
    level: float = 0.0
    start: Named[float] | None = None

    @property
    def problem(self) -> Problem:
        return self.scaled.problem

    @property
    def intervals(self) -> list[TimeInterval]:
        return intervals_of(self.form.knots)

    @property
    def value(self) -> Series:
        """v in the first window, which is all that a bound evaluates."""
        return self.values[0]

    @cached_property
    def polynomials(self) -> tuple[Polynomial, ...]:
        """v in each window's own time, exactly."""
        return tuple(value.polynomial(self.scaled.ring) for value in self.values)

    @property
    def polynomial(self) -> Polynomial:
        """v in the first window, exactly."""
        return self.polynomials[0]

    @cached_property
    def _initial(self) -> Polynomial:
        return pinned(self.polynomial, OPENING)

    def conditions(self) -> list[Condition]:
        """What the proofs must show, rebuilt from the problem."""
        start = None if self.start is None else self.scaled.boxes(Starts((self.start,)))[0]
        return conditions(self.scaled, self.form, self.pieces, start)

    @cached_property
    def correction(self) -> Fraction:
        """What the residuals of the proofs take off v, in scaled cost.

        Along a trajectory, cost = v(start) + ∫ flow dt + Σ joints + end. It passes each window and each joint
        at most once, and it ends in one piece, in one window.
        """
        required = self.conditions()
        if len(required) != len(self.proofs) or len(self.values) != len(self.intervals):
            raise ValueError("its proofs do not match the problem's constraints")
        total = worst_end = Fraction(0)
        for condition, proof in zip(required, self.proofs):
            left = condition.polynomial(self.polynomials)
            if condition.kind == "start":
                left -= rational(Fraction(self.level))
            residual_bound = proof.residual_bound(left, condition.domain)
            if condition.kind == "end":
                worst_end = max(worst_end, residual_bound)
            else:
                total += residual_bound
        return total + worst_end

    def value_function(self) -> sp.Expr:
        """v in the user's units, lowered by the correction."""
        lowered = [
            (interval.overall(value) - rational(self.correction)) * rational(self.scaled.cost_scale)
            for interval, value in zip(self.intervals, self.polynomials)
        ]
        return self.by_interval([self.scaled.expression(value) for value in lowered])

    def by_interval(self, expressions: Sequence[sp.Expr]) -> sp.Expr:
        """The expression that is each of these in its window."""
        time = self.problem.symbols["t"]
        knots = [self.scaled.named([knot], [TIME])["t"] for knot in self.form.knots]
        return sp.Piecewise(*zip(expressions, [*(time < knot for knot in knots), True]))

    def bound(self, boxes: Sequence[Box], *, best_case: bool = False) -> Bound:
        """The bound on the mean least cost over the boxes and the uncertain parameters, in the user's units.

        With `best_case` it holds for every parameter value. It is -inf where this v says nothing, and inf where
        it proves that some of the starts have no trajectory.
        """
        scaled = self.scaled
        if self.form.cut is not None and not is_sound(scaled, self.form.cut, boxes):
            return -math.inf
        if self.form.waits and not can_wait(scaled, boxes):
            return -math.inf
        if best_case and scaled.parameters:
            if self.start is None or list(boxes) != scaled.boxes(Starts((self.start,))):
                return -math.inf
            value = Fraction(self.level) - self.correction
        else:
            total = sum((scaled.least_mean(self._initial, box) for box in boxes), Fraction(0))
            value = total / len(boxes) - self.correction
        if self.form.costless:
            return math.inf if value > 0 else -math.inf
        return value * scaled.cost_scale

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("polynomials", "_initial")}

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        cut = self.form.cut
        data: dict[str, Any] = {
            "cut": None if cut is None else {"face": cut.face},
            "stationary": self.form.stationary,
            "costless": self.form.costless,
            "pieces": None if self.pieces is None else list(self.pieces),
            "value": series_to_dict(self.value),
            "proofs": [proof.to_dict() for proof in self.proofs],
            "level": self.level,
            "start": None if self.start is None else dict(self.start),
        }
        if self.form.knots:
            data["knots"] = list(self.form.knots)
            data["later_values"] = [series_to_dict(value) for value in self.values[1:]]
        if self.form.waits:
            data["waits"] = True
        recipe = self.scaled.to_dict()
        if recipe is not None:
            data["stand_in"] = recipe
        return data

    @classmethod
    def from_dict(cls, problem: Problem, data: dict[str, Any]) -> "Subsolution":
        """Undo `to_dict`."""
        scaled = Relaxation.from_dict(problem, data.get("stand_in"))
        width = scaled.ring.ngens
        knots = tuple(map(float, data.get("knots", ())))
        saved_values = [data["value"], *data.get("later_values", ())]
        values = tuple(series_from_dict(value, width) for value in saved_values)
        if len(values) != len(intervals_of(knots)):
            raise ValueError("its value function does not have one piece between each two knots")
        if any(value.exponents[:, scaled.inputs].any() for value in values):
            raise ValueError("its value function depends on an input")
        form = Form(
            cut=None if data["cut"] is None else Cut(data["cut"]["face"]),
            stationary=bool(data["stationary"]),
            costless=bool(data["costless"]),
            knots=knots,
            waits=bool(data.get("waits")),
        )
        return cls(
            scaled,
            form,
            pieces=None if data["pieces"] is None else tuple(data["pieces"]),
            values=values,
            proofs=tuple(Positivity.from_dict(proof, width) for proof in data["proofs"]),
            level=float(data["level"]),
            start=None if data["start"] is None else Named(data["start"]),
        )
