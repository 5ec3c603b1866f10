"""What `verify` answers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from sosctrl.problem.envelope import plain
from sosctrl.problem.problem import Problem
from sosctrl.saved.comparing import differences


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether a saved file's claims hold, and if not, why. It is true exactly when they do.

    `on_trust` lists the file's keys that are sampled, estimated or informative, and that were not checked.
    """

    kind: str
    objections: tuple[str, ...]
    on_trust: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()  # all that limits a claim on runs
    is_witness: bool = False  # whether the evidence is a simulated run, and no certificate

    @property
    def holds(self) -> bool:
        """Whether there is no objection."""
        return not self.objections

    def __bool__(self) -> bool:
        return self.holds

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        return plain({"holds": self.holds, **vars(self)})

    def __repr__(self) -> str:
        if not self.holds:
            return "\n  ".join([f"The claims of this {self.kind} do not hold:", *self.objections])
        lines = [f"The certificate of this {self.kind} holds, in exact rational arithmetic."]
        if self.is_witness:
            lines = [
                "The claim is broken: its witness was simulated again, which is numerical evidence and no proof."
            ]
        lines += [f"  {condition}" for condition in self.conditions]
        if self.kind == "counterfactual":
            lines.append(
                "Any trajectory in it was simulated again, which is numerical evidence and no proof."
            )
        if self.on_trust:
            lines.append(f"Taken on trust: {', '.join(self.on_trust)}.")
        return "\n".join(lines)


def verdict_on(
    problem: Problem,
    data: dict[str, Any],
    rebuilt: Callable[[], dict[str, Any]],
    objections: Iterable[str],
    trusted: tuple[str, ...],
) -> Verdict:
    """The objections to a file's claims; or without any, one for each key that is neither trusted nor as `rebuilt`."""
    found = tuple(objections) or tuple(
        f"Its {key} is not what the rest of the file gives."
        for key in dict.fromkeys(differences(problem, data, rebuilt(), trusted))
    )
    return Verdict(data["kind"], found, tuple(key for key in trusted if _is_stated(data, key)))


def _is_stated(data: Any, key: str) -> bool:
    for name in key.split("."):
        data = data.get(name) if isinstance(data, dict) else None
    return data not in (None, {}, [], "") and data is not False
