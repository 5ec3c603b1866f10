"""All that is proved of one law: its runs stay in a box, and there they converge at a bounded cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.dynamics.starts import starts_of
from sosctrl.laws.regulation.certificate import CostCertificate
from sosctrl.laws.regulation.task import Task
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.invariant_box import InvariantBox


@dataclass(frozen=True, eq=False)
class LawProof:
    """`cost` holds w. There is one confinement for each of `laws_to_confine`."""

    cost: CostCertificate
    confinements: tuple[InvariantBox, ...]

    @property
    def domain(self) -> Named[Interval]:
        """The box on which w falls."""
        return self.cost.conditions.relaxation.problem.bounds

    @property
    def upper_bound(self) -> float:
        """The bound on the mean cost that the exact check gives; infinite if it fails."""
        return self.cost.established.most if self.cost.established else float("inf")

    def objections(self) -> list[str]:
        """What the exact checks find wrong; nothing if the proof holds."""
        found = [objection for confinement in self.confinements for objection in confinement.objections()]
        if not self.cost.established:
            found.append("The residuals of its Lyapunov function exceed their margin.")
        return found

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {
            "cost": self.cost.to_dict(),
            "confinements": [confinement.to_dict() for confinement in self.confinements],
        }

    @classmethod
    def from_dict(cls, task: Task, law: FeedbackLaw, data: dict[str, Any]) -> "LawProof":
        """Undo `to_dict`, for this task and law."""
        cost = CostCertificate.from_dict(task, law, data["cost"])
        laws = laws_to_confine(task, law, cost.conditions.relaxation.problem.bounds)
        pairs = zip(laws, data["confinements"], strict=True)
        return cls(
            cost,
            tuple(
                InvariantBox.from_dict(own.problem, own, saved, starts=starts_of(own.problem))
                for own, saved in pairs
            ),
        )


def laws_to_confine(task: Task, law: FeedbackLaw, domain: Mapping[str, Interval]) -> list[FeedbackLaw]:
    """The law on the nominal problem within the domain; and then, if there are uncertain parameters, with them."""
    problems = [task.within(domain), *([task.bare] if task.problem.uncertain else [])]
    return [FeedbackLaw(problem, law.exact) for problem in problems]
