"""The answer to a question of safety: what it claims, its file and its check."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.problem.envelope import plain
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.display import Lines
from sosctrl.problem.syntax.outward import lower_text
from sosctrl.problem.syntax.text import number_text, point_text, with_unit
from sosctrl.problem.values import Named, number
from sosctrl.proofs.barriers.barrier import AnyBarrier
from sosctrl.proofs.barriers.invariant_box import InvariantBox, saved_barrier
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.proofs.barriers.safety import Requirement, requirements_of
from sosctrl.stability.barriers.results.claim import ClaimOnRuns
from sosctrl.stability.barriers.results.conditions import (
    ABOUT_THE_MODEL,
    lasting,
    premises_data,
    sampled_keys,
    saved_flowpipe,
    saved_premises,
    why_no_flowpipe,
)

if TYPE_CHECKING:
    from sosctrl.proofs.flowpipe import Flowpipe
    from sosctrl.stability.barriers.results.witness import Witness


@dataclass(frozen=True, eq=False, repr=False)
class SafetyProof(ClaimOnRuns):
    """Whether every run keeps each relation of `keep`, or never meets all those of `avoid` at once.

    If `proved`, that holds for all parameters and signals, for as long as a run keeps the assumptions. Runs stay within
    the bounds too; with `within_bounds` that is assumed instead. If `unsafe`, the `witness` is a run that breaks it.
    """

    _KIND = "safety"

    premises: Premises
    law: FeedbackLaw | None
    keep: tuple[str, ...]
    avoid: tuple[str, ...]
    status: str = "not_proved"
    message: str = ""
    searched_margins: Named[float] = field(default_factory=Named)
    proved_margins: Named[float] = field(default_factory=Named)
    witness: "Witness | None" = None
    box: InvariantBox | None = None
    barriers: tuple[AnyBarrier | None, ...] = ()
    warnings: tuple[str, ...] = ()
    timed_out: bool = False
    flowpipe: "Flowpipe | None" = None

    @property
    def problem(self) -> Problem:
        """The problem that it is about."""
        return self.premises.problem

    @property
    def starts(self) -> Starts:
        """The region that it is about."""
        return self.premises.starts

    @property
    def on_trust(self) -> tuple[str, ...]:
        """The keys that `verify` does not establish."""
        return ("searched_margins", "message", "warnings", "timed_out", *sampled_keys(self.starts))

    @property
    def _invariant_box(self) -> "InvariantBox | None":
        return self.box

    @cached_property
    def requirements(self) -> list[Requirement]:
        """One for each relation to keep, or one for the set to avoid."""
        return requirements_of(self.premises.system.scope, self.keep, self.avoid)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        names = (
            "status",
            "keep",
            "avoid",
            "searched_margins",
            "proved_margins",
            "confined",
            "witness",
            "warnings",
            "timed_out",
            "message",
        )
        return plain({name: getattr(self, name) for name in names} | premises_data(self.premises))

    def saved(self) -> dict[str, Any]:
        """What `save` writes beside the problem, and `from_saved` reads."""
        goals = {"goals": [barrier and barrier.to_dict() for barrier in self.barriers]}
        flowpipe = {"flowpipe": self.flowpipe.to_dict()} if self.flowpipe else {}
        return self.to_dict() | flowpipe | {"certificate": self.box and self.box.to_dict() | goals}

    @classmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> "SafetyProof":
        """Undo `saved`."""
        premises, law = saved_premises(problem, data)
        searched, proved = (
            Named((name, number(value, key)) for name, value in data[key].items())
            for key in ("searched_margins", "proved_margins")
        )
        claim = cls(
            premises,
            law,
            tuple(data["keep"]),
            tuple(data["avoid"]),
            str(data["status"]),
            str(data["message"]),
            searched,
            proved,
        )
        claim = replace(
            claim,
            warnings=tuple(data["warnings"]),
            timed_out=bool(data["timed_out"]),
            flowpipe=saved_flowpipe(data),
        )
        if data["witness"] is not None:
            # A witness needs the simulator, which a proof does not.
            from sosctrl.stability.barriers.results.witness import Witness

            claim = replace(claim, witness=Witness.from_dict(data["witness"]))
        if (certificate := data["certificate"]) is None:
            return claim
        box = InvariantBox.from_dict(premises, certificate, claim.claimed)
        barriers = (entry and saved_barrier(entry, box.flow) for entry in certificate["goals"])
        return replace(claim, box=box, barriers=tuple(barriers))

    @property
    def claimed(self) -> list[sp.Expr]:
        """The expressions that its relations compare with zero."""
        return [side for requirement in self.requirements for side in requirement.sides]

    def verify(self) -> list[str]:
        """The objections from an exact check of the proof, or from integrating the witness; none if it holds."""
        if reasons := [
            reason for each in self.requirements if (reason := self.premises.ambiguity(each.margin))
        ]:
            return reasons[:1]
        claims_more = self.proved_margins or self.box or self.flowpipe or self.premises.after
        if self.status == "unsafe" and self.witness and not claims_more:
            return self.witness.objections(self.premises, [each.margin for each in self.requirements])
        if not (self.box or self.flowpipe) or self.witness or self.status not in ("proved", "not_proved"):
            return ["It holds neither a proof nor a witness for its status."]
        found = list[tuple[str, Fraction | None]]()
        if self.box:
            if objections := self.box.objections(*self.claimed):
                return objections
            if len(self.barriers) != len(self.requirements):
                return ["Its certificate does not have one goal for each part of the claim."]
            pairs = zip(self.requirements, self.barriers)
            found += [(each.text, each.proved_margin(self.box.flow, barrier)) for each, barrier in pairs]
        if self.flowpipe:
            if (
                floors := self.flowpipe.floors(self.premises, [each.margin for each in self.requirements])
            ) is None:
                return [why_no_flowpipe(self.premises)]
            found += [(each.text, each.margin_above(floor)) for each, floor in zip(self.requirements, floors)]
        margins = dict(
            sorted((text, margin) for text, margin in found if margin is not None)
        )  # the widest of each
        for text, stated in self.proved_margins.items():
            if (margin := margins.get(text)) is None or stated > margin:
                return [f"The margin {stated!r} of {text} is not proved."]
        if unproved := [
            each.text for each in self.requirements if not each.is_met_by(margins.get(each.text))
        ]:
            return [f"It does not prove {unproved[0]}. Only the margins that it states are established."]
        return [] if self.proved else ["Its status is not the one that its certificate gives."]

    def _summary(self) -> tuple[str, Lines]:
        problem, lines = self.problem, [] if self.law is None else FeedbackLaw._summary(self.law)[1]
        for requirement in self.requirements:
            searched, proved = (
                margins.get(requirement.text) for margins in (self.searched_margins, self.proved_margins)
            )
            parts = [] if searched is None else [f"{number_text(searched, 4)} (searched)"]
            if proved is not None and len(requirement.sides) == 1:
                parts.append(f"at least {lower_text(proved, 4)} (checked exactly)")
            lines.append(
                (
                    "avoid" if self.avoid else "keep",
                    requirement.text + (f", with a least margin of {', '.join(parts)}" if parts else ""),
                )
            )
        if self.witness:
            first, last = ({x: values[k] for x, values in self.witness.states.items()} for k in (0, -1))
            when = with_unit(self.witness.time[-1], problem.time_unit, 5)
            lines.append(
                ("witness", f"from {point_text(first | dict(self.witness.parameters), problem.units)}")
            )
            lines.append(("reaches", f"{point_text(last, problem.units)} at t = {when} (simulated)"))
        notes = [
            ("note", self.message),
            *([("limits", ABOUT_THE_MODEL)] if self.proved and problem.sensors else []),
        ]
        return f"Safety {lasting(self.premises)}: {self.status.replace('_', ' ')}", [
            *lines,
            *self.conditions,
            *notes,
        ]
