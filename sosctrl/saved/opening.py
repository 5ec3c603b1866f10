"""Opening saved files, and checking their claims without a solver."""

import math
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from sosctrl.algebra.numbers import frozen
from sosctrl.dynamics.starts import start_of
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.errors import InvalidInput, quoted
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.files import PathLike
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.moments import Atom, MomentEstimate
from sosctrl.hjb.solution import FeedbackEstimate
from sosctrl.problem import statement
from sosctrl.problem.envelope import MALFORMED, cause_of, damage, plain, retrieve
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Named
from sosctrl.saved.audit import objections_to

_CLASSES = {
    "solution": ("sosctrl.hjb.solution", "Solution"),
    "law": ("sosctrl.laws.reach_law", "Law"),
    "arrival": ("sosctrl.stability.arrival", "ArrivalProof"),
    "lyapunov": ("sosctrl", "LyapunovProof"),
    "range": ("sosctrl", "RangeProof"),
    "regulator": ("sosctrl", "Regulator"),
}


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether a saved file's claims hold, and if not, why. It is true exactly when they do."""

    kind: str
    objections: tuple[str, ...]

    @property
    def holds(self) -> bool:
        """Whether there is no objection."""
        return not self.objections

    def __bool__(self) -> bool:
        return self.holds

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        return plain({"holds": self.holds, "kind": self.kind, "objections": self.objections})

    def __repr__(self) -> str:
        if self.holds:
            return f"The certificate of this {self.kind} holds, in exact rational arithmetic."
        return "\n  ".join([f"The claims of this {self.kind} do not hold:", *self.objections])


def load(path: PathLike) -> Any:
    """The Counterfactual, Solution, Law or ArrivalProof that a file holds. Its claims are not checked."""
    kind, problem, data = retrieve(path)
    with damage(path):
        return _rebuilt(kind, problem, data)


def verify(path: PathLike) -> Verdict:
    """Rebuild the constraints from the saved problem and check the stated bound exactly, with no solver.

    A saved trajectory is also integrated again.
    """
    kind, problem, data = retrieve(path)
    if kind != "counterfactual" and kind not in _CLASSES:
        raise InvalidInput(f"{path} holds the unknown kind {quoted(kind)}.")
    try:
        result = _rebuilt(kind, problem, data)
        return Verdict(
            kind, tuple(objections_to(result, data) if kind == "counterfactual" else result.verify())
        )
    except MALFORMED as error:
        return Verdict(kind, (f"It cannot be checked: {cause_of(error)}.",))


def _rebuilt(kind: str, problem: Problem, data: dict[str, Any]) -> Any:
    if kind != "counterfactual":
        module, name = _CLASSES[kind]
        return getattr(import_module(module), name).from_saved(problem, data)

    def named(entries: Any, convert: Any = float) -> Any:
        return None if entries is None else Named((key, convert(value)) for key, value in entries.items())

    def formula(text: Any) -> Any:
        return (
            None
            if text is None
            else statement.with_floats(statement.expression(text, problem.symbols, "A formula"))
        )

    at, chosen, path = named(data["bound_parameters"]), named(data["parameters"]), data["trajectory"]
    first, second = data["moment_estimate"], data["feedback_estimate"]
    if path is not None:
        nominal = Named((name, problem.parameters[name].value) for name in problem.uncertain)
        states, inputs = named(path["states"], frozen), named(path["inputs"], frozen)
        values = chosen if data["uncertainty"] == "optimistic" and chosen else nominal
        path = Trajectory(
            problem, frozen(path["time"]), states, inputs, float(data["trajectory_cost"]), True, values
        )
    if first is not None:
        atoms = tuple(Atom(atom["weight"], named(atom["state"])) for atom in first["atoms"])
        first = MomentEstimate(
            **first
            | {key: named(first[key]) for key in ("counterfactual", "mean", "parameters")}
            | {"atoms": atoms}
        )
    return Counterfactual(
        problem,
        factual=start_of(problem, data["factual"]),
        lower_bound=math.inf if data["status"] == "unreachable" else float(data["lower_bound"]),
        certificate=Certificate.from_dict(problem.with_parameters(at), data["certificate"]),
        trajectory=path,
        moment_estimate=first,
        feedback_estimate=second
        and FeedbackEstimate(**second | {"counterfactual": named(second["counterfactual"])}),
        parameters=chosen,
        bound_parameters=at,
        band=named(data["band"], frozen),
        end_range=named(data["end_range"], tuple),
        value_function=formula(data["value_function"]),
        feedback=named(data["feedback"], formula),
        warnings=tuple(data["warnings"]),
        **{key: data[key] for key in ("status", "cost", "degree", "method", "uncertainty", "message")},
    )
