"""Opening saved files, and checking their claims without a solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.dynamics.starts import stand_for_region
from sosctrl.errors import InvalidInput, quoted
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.files import PathLike
from sosctrl.hjb.certificate import Certificate
from sosctrl.problem.envelope import MALFORMED, cause_of, damage, plain, retrieve
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.saved.audit import objections_to, trusted_in
from sosctrl.saved.comparing import differences, understated
from sosctrl.saved.counterfactuals import counterfactual_from, derived_formulas

_CLASSES = {
    "solution": ("sosctrl.hjb.solution", "Solution"),
    "law": ("sosctrl.laws.reach_law", "Law"),
    "arrival": ("sosctrl", "ArrivalProof"),
    "lyapunov": ("sosctrl", "LyapunovProof"),
    "safety": ("sosctrl", "SafetyProof"),
    "range": ("sosctrl", "RangeProof"),
    "regulator": ("sosctrl", "Regulator"),
}
_TUNED = ("sosctrl.laws.regulator.output_feedback.result", "TunedRegulator")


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


def load(path: PathLike) -> Any:
    """The result, law or proof that a file holds. Its claims are not checked."""
    kind, problem, data = retrieve(path)
    with damage(path):
        return _rebuilt(kind, problem, data)


def saved_law(path: PathLike) -> FeedbackLaw:
    """The law or regulator that a file holds."""
    kind, problem, data = retrieve(path)
    if kind not in ("law", "regulator"):
        raise InvalidInput(
            f"{path} holds no law but a saved {kind[:40]}. Write one with law --save or regulate --save."
        )
    with damage(path):
        return _rebuilt(kind, problem, data)


def verify(path: PathLike) -> Verdict:
    """Rebuild the constraints from the saved problem and check the stated bound exactly, with no solver.

    A saved trajectory is integrated again, and every other number is rebuilt unless the verdict lists it `on_trust`.
    """
    kind, problem, data = retrieve(path)
    if kind != "counterfactual" and kind not in _CLASSES:
        raise InvalidInput(f"{path} holds the unknown kind {quoted(kind)}.")
    try:
        result = _rebuilt(kind, problem, data)
        trusted = trusted_in(result) if kind == "counterfactual" else getattr(result, "on_trust", ())
        objections = list(
            objections_to(result, data["format"]) if kind == "counterfactual" else result.verify()
        )
        objections = objections or [*_on_means(result), *_on_figures(problem, result, data, trusted)]
        unchecked = [key for key in trusted if _is_stated(data, key)]
        if kind == "counterfactual" and data["format"] == 1 and data["status"] == "optimal":
            unchecked.append("the gap that was asked for behind the status")
        conditions = tuple(": ".join(line) for line in getattr(result, "conditions", ()))
        return Verdict(
            kind, tuple(objections), tuple(unchecked), conditions, bool(getattr(result, "witness", None))
        )
    except MALFORMED as error:
        return Verdict(kind, (f"It cannot be checked: {cause_of(error)}.",))


def _rebuilt(kind: str, problem: Problem, data: dict[str, Any]) -> Any:
    if kind != "counterfactual":
        module, name = _TUNED if kind == "regulator" and "form" in data else _CLASSES[kind]
        return getattr(import_module(module), name).from_saved(problem, data)

    return counterfactual_from(problem, data)


def _is_stated(data: Any, key: str) -> bool:
    for name in key.split("."):
        data = data.get(name) if isinstance(data, dict) else None
    return data not in (None, {}, [], "") and data is not False


def _on_means(result: Any) -> Iterator[str]:
    """A bound on a mean must be the one for the starts that the file names."""
    starts = getattr(result, "starts", None)
    if (
        isinstance(starts, Starts)
        and hasattr(result, "problem")
        and not stand_for_region(result.problem, starts)
    ):
        yield "Its sampled starts are not those of its region."
    if isinstance(starts, Starts) and isinstance(getattr(result, "certificate", None), Certificate):
        proved = result.certificate.lower_bound(starts, best_case=getattr(result, "best_case", False))
        yield from understated(result.lower_bound, proved)


def _on_figures(
    problem: Problem, result: Any, data: dict[str, Any], trusted: tuple[str, ...]
) -> Iterator[str]:
    rebuilt = result.to_dict()
    if isinstance(result, Counterfactual):
        rebuilt |= derived_formulas(result)
        # Format 1 called a gap closed when the cost was zero and the bound lay a rounding error below it.
        if data["format"] == 1 and data["cost"] == data["gap"] == 0 and result.lower_bound > -1e-6:
            rebuilt["gap"] = 0
    for key in dict.fromkeys(differences(problem, data, rebuilt, trusted)):
        yield f"Its {key} is not what the rest of the file gives."
