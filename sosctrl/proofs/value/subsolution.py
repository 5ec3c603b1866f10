"""A value function with the proofs of its inequalities, and the bound that follows from them exactly.

Theorem. Let v meet the inequalities of `conditions.py` up to residual bounds that sum to δ. Then every admissible
trajectory that ends in one of the given pieces costs at least v(0, start) - δ. If all costs are taken as zero and that
bound is positive, there is no such trajectory.

The saved file chooses v, the multipliers, the knots, the form and the relaxation. Each premise is checked here:

- The relaxation admits every trajectory of the problem: `Relaxation.from_dict` proves its ranges and errors again.
- The knots rise within the horizon: `intervals_of`.
- v has one piece for each interval, and holds no input or auxiliary variable: `_require_function_of_states`.
- An entry cut is sound for these starts (`is_sound`), and so is ending only at the horizon (`can_wait`).
- A best case is for the very start that is asked about: `bound`.
- The bound does not come of a start that misses the constraints by its rounding: `_rounding_effect`.

Solutions need not be unique, since the bound holds for each of them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.polynomials import Polynomial, composed, constant_of, norm_of, pinned, rational
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import Named
from sosctrl.proofs.inequality import Inequality
from sosctrl.proofs.positivity import Positivity, series_from_dict, series_to_dict
from sosctrl.proofs.value.conditions import OPENING, Form, conditions
from sosctrl.proofs.value.endings import Cut, can_wait, is_sound
from sosctrl.proofs.value.time_intervals import TimeInterval, intervals_of
from sosctrl.relaxation import TIME, Box, Relaxation

Bound = Fraction | float  # a float only when it is infinite

_NEWTON_STEPS = 8  # the admissible states near a rounded start lie well within so many of them
_IMMATERIAL = Fraction(1, 10**6)  # of a bound; it is below the digits that are printed


@dataclass(frozen=True, eq=False)
class Subsolution:
    """A polynomial v for each interval and a proof for each condition, for trajectories that end in the given pieces.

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
        """v in the first interval, which is all that a bound evaluates."""
        return self.values[0]

    @cached_property
    def polynomials(self) -> tuple[Polynomial, ...]:
        """v in each interval's own time, exactly."""
        return tuple(value.polynomial(self.scaled.ring) for value in self.values)

    @property
    def polynomial(self) -> Polynomial:
        """v in the first interval, exactly."""
        return self.polynomials[0]

    @cached_property
    def _initial(self) -> Polynomial:
        return pinned(self.polynomial, OPENING)

    def conditions(self) -> list[Inequality]:
        """What the proofs must show, rebuilt from the problem."""
        start = None if self.start is None else self.scaled.boxes(Starts((self.start,)))[0]
        return conditions(self.scaled, self.form, self.pieces, start)

    @cached_property
    def correction(self) -> Fraction:
        """δ, in scaled cost. A trajectory passes each interval and joint at most once, and it ends once."""
        self._require_function_of_states()
        required = self.conditions()
        if len(required) != len(self.proofs):
            raise ValueError("its proofs do not match the problem's constraints")
        total = worst_end = Fraction(0)
        negated = [-value for value in self.polynomials]
        for condition, proof in zip(required, self.proofs):
            left = condition.polynomial(*negated)
            if condition.kind == "start":
                left -= rational(Fraction(self.level))
            residual_bound = proof.residual_bound(left, condition.domain)
            if condition.kind == "end":
                worst_end = max(worst_end, residual_bound)
            else:
                total += residual_bound
        return total + worst_end

    def _require_function_of_states(self) -> None:
        if len(self.values) != len(self.intervals):
            raise ValueError("its value function does not have one piece between each two knots")
        if any(value.exponents[:, self.scaled.inputs].any() for value in self.values):
            raise ValueError("its value function depends on an input")

    def value_function(self) -> sp.Expr:
        """v in the user's units, lowered by the correction."""
        lowered = [
            (interval.overall(value) - rational(self.correction)) * rational(self.scaled.cost_scale)
            for interval, value in zip(self.intervals, self.polynomials)
        ]
        return self.by_interval([self.scaled.expression(value) for value in lowered])

    def by_interval(self, expressions: Sequence[sp.Expr]) -> sp.Expr:
        """The expression that is each of these in its interval."""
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
        doubt = sum(map(self._rounding_effect, boxes), Fraction(0)) / len(boxes)
        if doubt > _IMMATERIAL * abs(value):
            value -= doubt
        if self.form.costless:
            return math.inf if value > 0 else -math.inf
        return value * scaled.cost_scale

    def _rounding_effect(self, box: Box) -> Fraction:
        """How much v varies between a start that misses some constraints and the states nearby that meet them.

        Decimals cannot meet c² + s² = 1. Strictly, no trajectory leaves such a start, so that any bound would be
        true of it; and v is free there, since the inequalities hold only where the constraints do.
        """
        ring, point = self.scaled.ring, {index: low for index, (low, high) in box.items() if low == high}
        states = [index for index in point if index != TIME]
        distance = Fraction(0)
        for face in self.scaled.constraints.faces:
            there = pinned(face, point)
            if there.is_ground and constant_of(there) < 0:
                slope = sum(norm_of(pinned(face.diff(ring.gens[index]), point)) for index in states)
                distance += _NEWTON_STEPS * -constant_of(there) / slope if slope else 2
        if not distance:
            return distance
        nearby = {index: rational(point[index]) + ring.gens[index] * rational(distance) for index in states}
        return norm_of(composed(self._initial, nearby) - pinned(self._initial, point))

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
        relaxation = self.scaled.to_dict()
        if relaxation is not None:
            data["stand_in"] = relaxation
        return data

    @classmethod
    def from_dict(cls, problem: Problem, data: dict[str, Any]) -> "Subsolution":
        """Undo `to_dict`."""
        scaled = Relaxation.from_dict(problem, data.get("stand_in"))
        width = scaled.ring.ngens
        knots = tuple(map(float, data.get("knots", ())))
        saved_values = [data["value"], *data.get("later_values", ())]
        values = tuple(series_from_dict(value, width) for value in saved_values)
        form = Form(
            cut=None if data["cut"] is None else Cut(data["cut"]["face"]),
            stationary=bool(data["stationary"]),
            costless=bool(data["costless"]),
            knots=knots,
            waits=bool(data.get("waits")),
        )
        case = cls(
            scaled,
            form,
            pieces=None if data["pieces"] is None else tuple(data["pieces"]),
            values=values,
            proofs=tuple(Positivity.from_dict(proof, width) for proof in data["proofs"]),
            level=float(data["level"]),
            start=None if data["start"] is None else Named(data["start"]),
        )
        case._require_function_of_states()
        return case
