"""All that is proved of one law: its runs stay in a box, and there they converge at a bounded cost.

Theorem. Let the premises of `premises.py` hold, and let w meet the inequalities of `inequalities.py` on a box D.

Nominal parameters.  If no run from the starts leaves D or breaks a constraint, as `invariant_box.py` shows, then each
    of those runs converges and costs at most w(start). Nothing follows for other points of D.
Other parameters.    They are constant, and move the equilibrium, so w says nothing of them. A second proof of
    invariance shows that their runs keep to the bounds and constraints. They may leave D.

The relations in `keep` are among the constraints.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.barriers.invariant_box import InvariantBox
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.proofs.regulator.cost import CostCertificate
from sosctrl.proofs.regulator.specification import Specification


@dataclass(frozen=True, eq=False)
class LawProof:
    """`cost` holds w. There is one proof of invariance for each of `invariant_laws`."""

    cost: CostCertificate
    invariant_boxes: tuple[InvariantBox, ...]

    @property
    def domain(self) -> Named[Interval]:
        """The box D."""
        return self.cost.inequalities.relaxation.problem.bounds

    @property
    def upper_bound(self) -> float:
        """The bound on the mean cost that the exact check gives; infinite if it fails."""
        return self.cost.established.most if self.cost.established else math.inf

    def objections(self) -> list[str]:
        """What the exact checks find wrong; nothing if the proof holds."""
        found = [
            objection for invariant_box in self.invariant_boxes for objection in invariant_box.objections()
        ]
        if not self.cost.established:
            found.append("The residuals of its Lyapunov function exceed their margin.")
        return found

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {
            "cost": self.cost.to_dict(),
            "confinements": [invariant_box.to_dict() for invariant_box in self.invariant_boxes],
        }

    @classmethod
    def from_dict(cls, task: Specification, law: StatedLaw, data: dict[str, Any]) -> "LawProof":
        """Undo `to_dict`, for this task and law."""
        cost = CostCertificate.from_dict(task, law, data["cost"])
        laws = invariant_laws(task, law, cost.inequalities.relaxation.problem.bounds)
        pairs = zip(laws, data["confinements"], strict=True)
        return cls(
            cost,
            tuple(
                InvariantBox.from_dict(Premises(own.problem, own, task.starts), saved) for own, saved in pairs
            ),
        )


def invariant_laws(task: Specification, law: StatedLaw, domain: Mapping[str, Interval]) -> list[StatedLaw]:
    """The law on the nominal problem within the domain; and then, if there are uncertain parameters, with them."""
    problems = [task.within(domain), *([task.bare] if task.problem.uncertain else [])]
    return [StatedLaw(problem, law.exact) for problem in problems]
