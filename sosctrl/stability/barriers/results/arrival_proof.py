"""The result of proving that a law arrives in time: what it claims, its file and its check."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

from sosctrl.algebra.chebyshev import Series
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.dynamics.starts import saved_starts
from sosctrl.files import PathLike
from sosctrl.problem.envelope import plain, store
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.text import in_full, to_text
from sosctrl.problem.values import positive
from sosctrl.proofs.barriers import arrival
from sosctrl.proofs.barriers.flow import Flow
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.proofs.positivity import Positivity, series_from_dict, series_to_dict
from sosctrl.stability.barriers.results.conditions import condition_lines


@dataclass(frozen=True, eq=False, repr=False)
class ArrivalProof(Summarised):
    """If `proved`: from every start of the region, the law reaches the target by the time `by`, within bounds.

    That holds for all parameters and disturbances, unless an assumption is broken first.
    """

    on_trust: ClassVar[tuple[str, ...]] = ("message", "timed_out")

    law: FeedbackLaw
    starts: Starts
    proved: bool
    message: str
    degree: int | None = None
    barrier: Series | None = None
    proofs: tuple[Positivity, ...] = ()
    stand_in: Any = None  # the saved relaxation, if the problem or the law is not polynomial
    earlier: float | None = None  # the time that the barrier proves, if that is before `by`
    timed_out: bool = False

    @property
    def problem(self) -> Problem:
        """The problem, with `by` as its horizon."""
        return self.law.problem

    @property
    def by(self) -> float:
        """The time of the claim."""
        return self.law.problem.span

    @property
    def status(self) -> str:
        """`proved` or `not_proved`."""
        return "proved" if self.proved else "not_proved"

    @property
    def conditions(self) -> Lines:
        """All that limits the claim, as labelled lines."""
        nearby = self.barrier is not None and self._flow.start.is_moved
        return condition_lines(Premises(self.problem, self.law, self.starts, False), nearby=nearby)

    @cached_property
    def _flow(self) -> Flow:
        premises = arrival.premises_by(self.earlier or self.by, self.law, self.starts)
        return Flow.saved(premises, {}, self.stand_in, nearby=True, by_parameters=True)

    def __getstate__(self) -> dict[str, Any]:
        # SymPy's rings do not pickle.
        return {name: value for name, value in vars(self).items() if name != "_flow"}

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        feedback = {name: to_text(law) for name, law in self.law.polynomials.items()}
        claim = {
            name: getattr(self, name) for name in ("status", "proved", "by", "degree", "timed_out", "message")
        }
        return plain(
            claim | {"feedback": feedback, "switching": self.law.switching, "starts": self.starts.to_dict()}
        )

    def save(self, path: PathLike) -> None:
        """Write it with its problem, law and certificate."""
        certificate = None
        if self.barrier is not None:
            certificate = {
                "barrier": series_to_dict(self.barrier),
                "proofs": [proof.to_dict() for proof in self.proofs],
                "stand_in": self.stand_in,
                "earlier": self.earlier,
            }
        store(path, "arrival", self.law.problem, self.to_dict() | {"certificate": certificate})

    @classmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> "ArrivalProof":
        """Undo `save`. The claim is the stated `by`, whatever the problem's horizon."""
        law = FeedbackLaw(problem.replace(horizon=data["by"]), data["feedback"], data["switching"])
        starts, timed_out = saved_starts(problem, data["starts"]), bool(data.get("timed_out"))
        claim = cls(law, starts, bool(data["proved"]), data["message"], data["degree"], timed_out=timed_out)
        if not (certificate := data["certificate"]):
            return claim
        earlier = None if certificate.get("earlier") is None else positive(certificate["earlier"], "earlier")
        claim = replace(claim, stand_in=certificate.get("stand_in"), earlier=earlier)
        width = claim._flow.ring.ngens
        proofs = tuple(Positivity.from_dict(proof, width) for proof in certificate["proofs"])
        return replace(claim, barrier=series_from_dict(certificate["barrier"], width), proofs=proofs)

    def verify(self) -> list[str]:
        """The objections to the proof, from an exact check; none if it holds."""
        if reason := arrival.unsupported(self.law, self.starts):
            return [reason]
        if not self.proved or self.barrier is None:
            return ["It holds no proof of arrival."]
        if self.degree != self.barrier.exponents.sum(axis=1).max():
            return ["Its degree is not that of its barrier."]
        reason = arrival.objection(self._flow, self.by, self.barrier.polynomial(self._flow.ring), self.proofs)
        return [reason] if reason else []

    def _summary(self) -> tuple[str, Lines]:
        lines = [*FeedbackLaw._summary(self.law)[1], *self.conditions, ("note", self.message)]
        return (
            f"Arrival by {in_full(self.by, self.problem.time_unit)}: {self.status.replace('_', ' ')}",
            lines,
        )
