"""Opening saved files, and checking their claims without a solver.

Only the code for the kind of file at hand is loaded, so that a verdict rests on as little as possible.
"""

from dataclasses import replace
from importlib import import_module
from typing import Any

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.errors import InvalidInput, option, quoted
from sosctrl.files import PathLike
from sosctrl.problem.envelope import MALFORMED, cause_of, damage, retrieve
from sosctrl.problem.problem import Problem
from sosctrl.saved.verdict import Verdict, verdict_on

_CLASSES = {
    "solution": ("sosctrl.hjb.solution", "Solution"),
    "law": ("sosctrl.laws.reach_law", "Law"),
    "arrival": ("sosctrl", "ArrivalProof"),
    "lyapunov": ("sosctrl", "LyapunovProof"),
    "safety": ("sosctrl", "SafetyProof"),
    "range": ("sosctrl", "RangeProof"),
    "regulator": ("sosctrl", "Regulator"),
}
# Their claims are on each run, so no mean over sampled starts is in question.
_WITHOUT_MEANS = ("lyapunov", "safety", "range")
_TUNED = ("sosctrl.laws.regulator.output_feedback.result", "TunedRegulator")


def load(path: PathLike) -> Any:
    """The result, law or proof that a file holds. Its claims are not checked."""
    kind, problem, data = retrieve(path)
    with damage(path):
        return _rebuilt(kind, problem, data)


def saved_law(path: PathLike) -> FeedbackLaw:
    """The law or regulator that a file holds."""
    kind, problem, data = retrieve(path)
    if kind not in ("law", "regulator"):
        remedy = option("law --save or regulate --save", "synthesize(...).save or regulate(...).save")
        raise InvalidInput(f"{path} holds no law but a saved {kind[:40]}. Write one with {remedy}.")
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
        if kind == "counterfactual":
            from sosctrl.saved.audit import audit

            return audit(result, data)
        objections = result.verify()
        if not objections and kind not in _WITHOUT_MEANS:
            from sosctrl.saved.means import objections_to_means

            objections = objections_to_means(result)
        return replace(
            verdict_on(problem, data, result.to_dict, objections, result.on_trust),
            conditions=tuple(": ".join(line) for line in getattr(result, "conditions", ())),
            is_witness=bool(getattr(result, "witness", None)),
        )
    except MALFORMED as error:
        return Verdict(kind, (f"It cannot be checked: {cause_of(error)}.",))


def _rebuilt(kind: str, problem: Problem, data: dict[str, Any]) -> Any:
    if kind == "counterfactual":
        from sosctrl.saved.counterfactuals import counterfactual_from

        return counterfactual_from(problem, data)
    module, name = _TUNED if kind == "regulator" and "form" in data else _CLASSES[kind]
    return getattr(import_module(module), name).from_saved(problem, data)
