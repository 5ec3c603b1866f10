"""The result of proving a range: what it claims, its file and its check."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from sosctrl.algebra.numbers import round_up
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.problem import statement
from sosctrl.problem.envelope import plain
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.display import Lines
from sosctrl.problem.syntax.outward import lower_text, upper_text
from sosctrl.problem.syntax.text import number_text, to_text
from sosctrl.problem.values import Interval, interval, number
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.stability.barriers.results.claim import ClaimOnRuns
from sosctrl.stability.barriers.results.conditions import (
    lasting,
    premises_data,
    sampled_keys,
    saved_flowpipe,
    saved_premises,
    why_no_flowpipe,
)

if TYPE_CHECKING:  # a file loads only the checks of the evidence that it holds
    from sosctrl.proofs.barriers.barrier import AnyBarrier
    from sosctrl.proofs.barriers.invariant_box import InvariantBox
    from sosctrl.proofs.flowpipe import Flowpipe


@dataclass(frozen=True, eq=False, repr=False)
class RangeProof(ClaimOnRuns):
    """If `proved`: `lower` <= expression <= `upper` on every run from the starts, for all parameters and signals.

    That holds from the time `after` until the horizon, or `forever`, for as long as a run keeps the assumptions. The
    `confined` states stay in bounds; with `within_bounds` that is assumed instead. `attained` holds the least and
    greatest values that a search found, so the true range lies between it and the proved one.
    """

    _KIND = "range"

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
    confinement: "InvariantBox | None" = None
    ceilings: "tuple[AnyBarrier | None, ...]" = ()  # the barriers of the lower and the upper bound
    after: float = 0.0
    within_bounds: bool = False
    timed_out: bool = False
    flowpipe: "Flowpipe | None" = None

    @cached_property
    def premises(self) -> Premises:
        """Which runs it is about."""
        return Premises(self.problem, self.law, self.starts, self.forever, self.within_bounds, self.after)

    @property
    def on_trust(self) -> tuple[str, ...]:
        """The keys that `verify` does not establish."""
        return ("attained", "message", "timed_out", *sampled_keys(self.starts))

    @property
    def _invariant_box(self) -> "InvariantBox | None":
        return self.confinement

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        claim = {
            "status": self.status,
            "expression": to_text(self.expression),
            "lower": self.lower,
            "upper": self.upper,
        }
        notes = {"confined": self.confined, "timed_out": self.timed_out, "message": self.message}
        return plain(claim | {"attained": self.attained} | premises_data(self.premises) | notes)

    def saved(self) -> dict[str, Any]:
        """What `save` writes beside the problem, and `from_saved` reads."""
        claim = self.to_dict() | ({"flowpipe": self.flowpipe.to_dict()} if self.flowpipe else {})
        if self.confinement is None:
            return claim | {"certificate": None}
        sides = {
            name: barrier and barrier.to_dict() for name, barrier in zip(("lower", "upper"), self.ceilings)
        }
        return claim | {"certificate": self.confinement.to_dict() | sides}

    @classmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> "RangeProof":
        """Undo `saved`."""
        premises, law = saved_premises(problem, data)
        expression = statement.expression(data["expression"], premises.system.scope, "The expression")
        claim = cls(
            *(
                problem,
                law,
                expression,
                premises.starts,
                premises.forever,
                str(data["status"]),
                str(data["message"]),
            ),
            attained=data["attained"] and interval(data["attained"], "attained", allow_point=True),
            after=premises.after,
            within_bounds=premises.within_bounds,
            timed_out=bool(data.get("timed_out")),
            flowpipe=saved_flowpipe(data),
        )
        if claim.flowpipe or data["certificate"] is not None:
            claim = replace(claim, lower=number(data["lower"], "lower"), upper=number(data["upper"], "upper"))
        if (certificate := data["certificate"]) is None:
            return claim
        from sosctrl.proofs.barriers.invariant_box import InvariantBox, saved_barrier

        box = InvariantBox.from_dict(premises, certificate, (expression,))
        barriers = (
            certificate[side] and saved_barrier(certificate[side], box.flow) for side in ("lower", "upper")
        )
        return replace(claim, confinement=box, ceilings=tuple(barriers))

    def verify(self) -> list[str]:
        """The objections to the proof, from an exact check; none if it holds."""
        if (
            not self.proved
            or not (self.confinement or self.flowpipe)
            or self.lower is None
            or self.upper is None
        ):
            return ["It holds no proof of a range."]
        if reason := self.premises.ambiguity(self.expression):
            return [reason]
        below = upper = math.inf
        if self.confinement:
            from sosctrl.proofs.barriers.ranges import UpperBound

            if objections := self.confinement.objections(self.expression):
                return objections
            sides = [UpperBound(self.confinement.flow, self.expression, sign) for sign in (-1, 1)]
            pairs = zip(sides, self.ceilings, strict=True)
            below, upper = (side.rounded(side.goal.bound(barrier)) for side, barrier in pairs)
        if self.flowpipe:
            if (floors := self.flowpipe.floors(self.premises, (self.expression, -self.expression))) is None:
                return [why_no_flowpipe(self.premises)]
            below, upper = min(below, round_up(-floors[0])), min(upper, round_up(-floors[1]))
        if -below > upper:
            return [
                "No run keeps the assumptions and the bounds for long enough to count, so it has no range."
            ]
        if -below < self.lower or upper > self.upper:
            return [
                f"The range that is proved is [{0.0 - below!r}, {upper!r}], not [{self.lower!r}, {self.upper!r}]."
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
            lines.append(("searched", f"{least} to {greatest} {unit}".rstrip()))
        title = f"Range of {name} {lasting(self.premises)}: {self.status.replace('_', ' ')}"
        return title, [*lines, *self.conditions, ("note", self.message)]


def _digits(low: float, high: float) -> int:
    """Enough to show the width of the range to five."""
    offset = max(abs(low), abs(high)) / (high - low) if high > low else 1.0
    return min(5 + max(round(math.log10(offset)), 0), 15)
