"""The certificates that a regulator carries, and their place in a saved file."""

from dataclasses import dataclass, field
from typing import Any

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.problem.values import Named
from sosctrl.proofs.regulator.cost import CostCertificate
from sosctrl.proofs.regulator.law import LawProof
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.stability.barriers.results.range_proof import RangeProof

_RANGE_KEYS = ("lower", "upper", "certificate")  # the rest of a saved range follows from the regulator


@dataclass(frozen=True, eq=False)
class Evidence:
    """The certificates of the lower bound, of the law, and of the range of each quantity in the set point."""

    lower: CostCertificate | None = None
    proof: LawProof | None = None
    ranges: Named[RangeProof] = field(default_factory=Named)

    def objections(self) -> list[str]:
        """What the exact checks find wrong; nothing if every certificate holds."""
        found = self.proof.objections() if self.proof else []
        if self.lower and not self.lower.established:
            found.append("The residuals of its lower bound exceed their margin.")
        for name, proof in self.ranges.items():
            found += [f"The range of {name}: {objection}" for objection in proof.verify()]
        return found

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        return {
            "lower": self.lower and self.lower.to_dict(),
            "law": self.proof and self.proof.to_dict(),
            "ranges": {
                name: {key: proof.saved()[key] for key in _RANGE_KEYS} for name, proof in self.ranges.items()
            },
        }

    @classmethod
    def from_dict(cls, task: Specification, law: FeedbackLaw | None, data: dict[str, Any]) -> "Evidence":
        """Undo `to_dict`, for this task and law."""
        lower = CostCertificate.from_dict(task, None, data["lower"]) if data["lower"] else None
        if law is None or not data["law"]:
            return cls(lower)
        ranges = Named((name, _range(task, law, name, saved)) for name, saved in data["ranges"].items())
        return cls(lower, LawProof.from_dict(task, law, data["law"]), ranges)


def _range(task: Specification, law: FeedbackLaw, name: str, saved: dict[str, Any]) -> RangeProof:
    """The claim comes from the regulator, so that a proof of anything else cannot take its place."""
    claim = RangeProof(task.bare, law, task.problem.scope[name], task.starts, True, "proved").to_dict()
    return RangeProof.from_saved(task.bare, claim | {key: saved[key] for key in _RANGE_KEYS})
