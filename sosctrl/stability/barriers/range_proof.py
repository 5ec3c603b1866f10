"""The result of proving a range: what it claims, its file and its check."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar

import sympy as sp

from sosctrl.algebra.numbers import round_down
from sosctrl.algebra.polynomials import constant_of, fraction, rational
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.dynamics.starts import saved_starts
from sosctrl.files import PathLike
from sosctrl.problem import statement
from sosctrl.problem.envelope import plain, store
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.outward import lower_text, upper_text
from sosctrl.problem.syntax.text import number_text, to_text, with_unit
from sosctrl.problem.values import Interval, interval, number
from sosctrl.proofs.barrier import Barrier, Flow, Goal
from sosctrl.proofs.invariant_box import InvariantBox
from sosctrl.stability.given_law import feedback_text, region_of, saved_law


class Sides:
    """The goals of the lower and the upper bound: the expression, scaled to [-1, 1], negated and as it is."""

    def __init__(self, flow: Flow, expression: sp.Expr) -> None:
        polynomial = flow.loop.relaxation.polynomial(expression)
        self.middle = constant_of(polynomial)
        varying = polynomial - rational(self.middle)
        self.radius = sum((abs(fraction(c)) for c in varying.values()), Fraction(0)) or Fraction(1)
        self.goals = [Goal(flow, bounded=sign * varying / rational(self.radius)) for sign in (-1, 1)]

    def in_user_units(self, bounds: Sequence[Fraction]) -> Interval:
        """The range that bounds on the two goals give, rounded outward."""
        below, above = (self.radius * bound for bound in bounds)
        return round_down(self.middle - below), 0.0 - round_down(-self.middle - above)


@dataclass(frozen=True, eq=False, repr=False)
class RangeProof(Summarised):
    """If `proved`: on every run from the starts, for all uncertain parameters, `lower` <= expression <= `upper`.

    The `confined` states stay in bounds. That holds until the horizon, or `forever`. `attained` holds the least and
    greatest simulated values, so the true range lies between it and the proved one.
    """

    on_trust: ClassVar[tuple[str, ...]] = ("attained", "message")

    problem: Problem
    law: FeedbackLaw | None
    expression: sp.Expr
    starts: Starts
    forever: bool
    status: str
    message: str = ""
    lower: float | None = None
    upper: float | None = None
    attained: Interval | None = None
    confinement: InvariantBox | None = None
    ceilings: tuple[Barrier | None, ...] = ()

    @property
    def proved(self) -> bool:
        """Whether the status is `proved`."""
        return self.status == "proved"

    @property
    def confined(self) -> tuple[str, ...]:
        """The states that are proved to stay within their bounds: at least all that the expression depends on."""
        return tuple(x for x in self.problem.states if self.confinement and x not in self.confinement.spared)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        return plain(
            {
                "status": self.status,
                "expression": to_text(self.expression),
                "lower": self.lower,
                "upper": self.upper,
                "attained": self.attained,
                "forever": self.forever,
                "horizon": None if self.forever else self.problem.horizon,
                "confined": self.confined,
                "starts": self.starts.to_dict(),
                "feedback": feedback_text(self.law),
                "message": self.message,
            }
        )

    def saved(self) -> dict[str, Any]:
        """What `save` writes beside the problem, and `from_saved` reads."""
        if self.confinement is None:
            return self.to_dict() | {"certificate": None}
        sides = {
            name: ceiling and ceiling.to_dict() for name, ceiling in zip(("lower", "upper"), self.ceilings)
        }
        return self.to_dict() | {"certificate": self.confinement.to_dict() | sides}

    def save(self, path: PathLike) -> None:
        """Write it with its problem, law and certificate."""
        store(path, "range", self.problem, self.saved())

    @classmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> "RangeProof":
        """Undo `saved`."""
        law, forever = saved_law(problem, data["feedback"]), bool(data["forever"])
        expression = statement.expression(data["expression"], problem.scope, "The expression")
        starts = region_of(problem, saved_starts(problem, data["starts"]))
        attained = data["attained"] and interval(data["attained"], "attained", allow_point=True)
        claim = cls(
            problem,
            law,
            expression,
            starts,
            forever,
            str(data["status"]),
            str(data["message"]),
            attained=attained,
        )
        if (certificate := data["certificate"]) is None:
            return claim
        confinement = InvariantBox.from_dict(
            problem,
            law,
            certificate,
            starts=starts,
            forever=forever,
            constrained=False,
            covering=(expression,),
        )
        width = confinement.flow.ring.ngens
        return replace(
            claim,
            lower=number(data["lower"], "lower"),
            upper=number(data["upper"], "upper"),
            confinement=confinement,
            ceilings=tuple(
                certificate[side] and Barrier.from_dict(certificate[side], width)
                for side in ("lower", "upper")
            ),
        )

    def verify(self) -> list[str]:
        """The objections to the proof, from an exact check; none if it holds."""
        if not self.proved or self.confinement is None or self.lower is None or self.upper is None:
            return ["It holds no proof of a range."]
        if self.expression.has(self.problem.symbols["t"]) if self.forever else self.problem.horizon is None:
            return ["Its claim needs a horizon."]
        sides = Sides(self.confinement.flow, self.expression)
        if objections := self.confinement.objections(self.expression):
            return objections
        lower, upper = sides.in_user_units(list(map(Goal.bound, sides.goals, self.ceilings)))
        if lower < self.lower or upper > self.upper:
            return [
                f"The range that is proved is [{lower!r}, {upper!r}], not [{self.lower!r}, {self.upper!r}]."
            ]
        if self.attained and not self.lower <= self.attained[0] <= self.attained[1] <= self.upper:
            return ["The attained values lie outside the proved range."]
        return []

    def _summary(self) -> tuple[str, Lines]:
        names = (name for name in self.problem.definitions if self.problem.scope[name] == self.expression)
        name = next(names, to_text(self.expression))
        unit = self.problem.units.get(name, "")
        lines = [] if self.law is None else FeedbackLaw._summary(self.law)[1]
        if self.lower is not None and self.upper is not None:
            digits = _digits(self.lower, self.upper)
            claim = f"{lower_text(self.lower, digits)} <= {name} <= {upper_text(self.upper, digits)} {unit}"
            lines.append(("proved", claim.rstrip()))
        if self.attained:
            least, greatest = (number_text(end, _digits(*self.attained)) for end in self.attained)
            lines.append(("simulated", f"{least} to {greatest} {unit}".rstrip()))
        lasting = (
            "for ever"
            if self.forever
            else f"until t = {with_unit(self.problem.span, self.problem.time_unit)}"
        )
        return f"Range of {name} {lasting}: {self.status.replace('_', ' ')}", [*lines, ("note", self.message)]


def _digits(low: float, high: float) -> int:
    """Enough to show the width of the range to five."""
    offset = max(abs(low), abs(high)) / (high - low) if high > low else 1.0
    return min(5 + max(round(math.log10(offset)), 0), 15)
