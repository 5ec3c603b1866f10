"""A lower bound and its proof, checked in exact rational arithmetic against the problem itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from sosctrl.algebra.numbers import round_down
from sosctrl.algebra.polynomials import Polynomial, fraction, rational
from sosctrl.algebra.sets import UNIT
from sosctrl.dynamics.starts import Starts
from sosctrl.hjb.conditions import Condition, Form, conditions
from sosctrl.hjb.endings import Cut, ending_sets, is_sound
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Named
from sosctrl.relaxation import Box, Relaxation, relaxation_of
from sosctrl.sos.chebyshev import Series
from sosctrl.sos.check import Positivity, series_from_dict, series_to_dict

Bound = Fraction | float  # a float only when it is infinite


@dataclass(frozen=True, eq=False)
class Subsolution:
    """A polynomial v with one proof for each condition, for trajectories that end in the given pieces.

    `level` and `start` are set when the uncertain parameters are free: v >= level at that state.
    """

    problem: Problem
    form: Form
    pieces: tuple[int, ...] | None
    value: Series
    proofs: tuple[Positivity, ...]
    level: float = 0.0
    start: Named[float] | None = None

    @cached_property
    def polynomial(self) -> Polynomial:
        """v, exactly."""
        return self.value.polynomial(relaxation_of(self.problem).ring)

    def conditions(self) -> list[Condition]:
        """What the proofs must show, rebuilt from the problem."""
        start = None if self.start is None else relaxation_of(self.problem).boxes(Starts((self.start,)))[0]
        return conditions(relaxation_of(self.problem), self.form, self.pieces, start)

    @cached_property
    def correction(self) -> Fraction:
        """What the residuals of the proofs take off v, in scaled cost.

        Along a trajectory, cost = v(start) + ∫ flow dt + end. It lasts at most one horizon and ends in one piece.
        """
        scaled = relaxation_of(self.problem)
        required = self.conditions()
        if len(required) != len(self.proofs):
            raise ValueError("its proofs do not match the problem's constraints")
        worst: dict[str, Fraction] = {}
        for condition, proof in zip(required, self.proofs):
            left = condition.polynomial(scaled, self.polynomial)
            left -= rational(Fraction(self.level)) if condition.kind == "start" else 0
            worst[condition.kind] = max(
                worst.get(condition.kind, Fraction(0)), proof.shortfall(left, condition.domain)
            )
        return sum(worst.values(), Fraction(0))

    def value_function(self) -> sp.Expr:
        """v in the user's units, lowered by the correction."""
        scaled = relaxation_of(self.problem)
        return scaled.expression((self.polynomial - rational(self.correction)) * rational(scaled.cost_scale))

    def bound(self, boxes: Sequence[Box], *, best_case: bool = False) -> Bound:
        """The bound on the mean least cost over the boxes and the uncertain parameters, in the user's units.

        With `best_case` it holds for every parameter value. It is -inf where this v says nothing, and inf where
        it proves that some of the starts have no trajectory.
        """
        scaled = relaxation_of(self.problem)
        if self.form.cut is not None and not is_sound(scaled, self.form.cut, boxes):
            return -math.inf
        if best_case and scaled.parameters:
            if self.start is None or list(boxes) != relaxation_of(self.problem).boxes(Starts((self.start,))):
                return -math.inf
            value = Fraction(self.level) - self.correction
        else:
            total = sum((_mean(scaled, self.polynomial, box) for box in boxes), Fraction(0))
            value = total / len(boxes) - self.correction
        if self.form.costless:
            return math.inf if value > 0 else -math.inf
        return value * scaled.cost_scale

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "polynomial"}

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        cut = self.form.cut
        return {
            "cut": None if cut is None else {"face": cut.face},
            "stationary": self.form.stationary,
            "costless": self.form.costless,
            "pieces": None if self.pieces is None else list(self.pieces),
            "value": series_to_dict(self.value),
            "proofs": [proof.to_dict() for proof in self.proofs],
            "level": self.level,
            "start": None if self.start is None else dict(self.start),
        }

    @classmethod
    def from_dict(cls, problem: Problem, data: dict[str, Any]) -> "Subsolution":
        """Undo `to_dict`."""
        scaled = relaxation_of(problem)
        value = series_from_dict(data["value"], scaled.ring.ngens)
        if value.exponents[:, scaled.inputs].any():
            raise ValueError("its value function depends on an input")
        cut = None if data["cut"] is None else Cut(data["cut"]["face"])
        return cls(
            problem,
            Form(cut, bool(data["stationary"]), bool(data["costless"])),
            None if data["pieces"] is None else tuple(data["pieces"]),
            value,
            tuple(Positivity.from_dict(proof, scaled.ring.ngens) for proof in data["proofs"]),
            float(data["level"]),
            None if data["start"] is None else Named(data["start"]),
        )


@dataclass(frozen=True, eq=False)
class Certificate:
    """Subsolutions that between them cover every way of ending. With none, it states the problem's cost floor."""

    problem: Problem
    cases: tuple[Subsolution, ...] = ()

    def lower_bound(self, starts: Any = None, *, best_case: bool = False) -> float:
        """The checked bound on the least cost from a start, or on its mean over several. inf means unreachable."""
        bound = self.exact_bound(Starts.of(self.problem, starts), best_case=best_case)
        return math.inf if bound == math.inf else round_down(Fraction(bound))

    def exact_bound(self, starts: Starts, *, best_case: bool = False) -> Bound:
        """`lower_bound` before rounding."""
        scaled, boxes = relaxation_of(self.problem), relaxation_of(self.problem).boxes(starts)
        # The least of several means bounds nothing: each start may choose a piece of its own.
        single = len(starts.points) == 1 and (best_case or not scaled.parameters)
        if not self._covers_all_endings() or (len(self.cases) > 1 and not single):
            return scaled.cost_floor
        bound = min(case.bound(boxes, best_case=best_case) for case in self.cases)
        return math.inf if bound > scaled.cost_ceiling else max(bound, scaled.cost_floor)

    def objections(self, claimed: float, starts: Starts, *, best_case: bool = False) -> list[str]:
        """Why the claimed bound is not proved, if it is not. A claim of inf is that the target is unreachable."""
        proved = self.exact_bound(starts, best_case=best_case)
        if claimed <= proved:
            return []
        claim = "that the target is unreachable" if claimed == math.inf else f"the stated {claimed:.9g}"
        return [f"The certificate proves a lower bound of {float(proved):.9g}, not {claim}."]

    def _covers_all_endings(self) -> bool:
        if len({case.form.cut for case in self.cases}) != 1:
            return False
        if any(case.pieces is None for case in self.cases):
            return True
        covered = {piece for case in self.cases for piece in case.pieces or ()}
        return covered == set(range(len(ending_sets(relaxation_of(self.problem), self.cases[0].form.cut))))

    def __repr__(self) -> str:
        return f"Certificate({len(self.cases)} subsolution{'s' * (len(self.cases) != 1)})"

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {"cases": [case.to_dict() for case in self.cases]}

    @classmethod
    def from_dict(cls, problem: Problem, data: dict[str, Any]) -> "Certificate":
        """Undo `to_dict`."""
        return cls(problem, tuple(Subsolution.from_dict(problem, case) for case in data["cases"]))


def _mean(scaled: Relaxation, polynomial: Polynomial, box: Box) -> Fraction:
    """The exact mean over the box, and over the whole range of each variable that it leaves out."""
    tables = []
    for index, top in enumerate(polynomial.degrees() if polynomial else ()):
        low, high = map(rational, box.get(index, UNIT))
        tables.append(
            [
                low**k if low == high else (high ** (k + 1) - low ** (k + 1)) / ((k + 1) * (high - low))
                for k in range(top + 1)
            ]
        )
    terms = (
        math.prod((t[k] for t, k in zip(tables, powers) if k), start=c) for powers, c in polynomial.items()
    )
    return fraction(sum(terms, scaled.ring.domain(0)))
