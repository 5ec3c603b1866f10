"""Opening saved files, and checking their claims without a solver."""

import math
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from sosctrl.control.numeric import model_of
from sosctrl.control.open_loop import Signal, respond
from sosctrl.control.trajectory import Trajectory
from sosctrl.errors import InvalidInput, quoted
from sosctrl.explain.result import Counterfactual
from sosctrl.explain.solution import FeedbackEstimate
from sosctrl.files import PathLike
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.moments import Atom, MomentEstimate
from sosctrl.problem import statement
from sosctrl.problem.model import Problem
from sosctrl.problem.starts import Starts, start_of
from sosctrl.problem.stored import MALFORMED, cause_of, damage, plain, retrieve
from sosctrl.problem.values import Named, frozen

_CLASSES = {
    "solution": ("sosctrl.explain.solution", "Solution"),
    "law": ("sosctrl.control.designed", "Law"),
    "arrival": ("sosctrl.control.arrival", "ArrivalProof"),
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
            kind, tuple(_objections(result, data) if kind == "counterfactual" else result.verify())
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


def _objections(result: Counterfactual, data: dict[str, Any]) -> list[str]:
    problem, mode, path = result.problem, result.uncertainty, result.trajectory
    for name, value in (*result.bound_parameters.items(), *result.parameters.items()):
        if not problem.uncertain[name][0] <= value <= problem.uncertain[name][1]:
            return [f"{name} = {value:g} lies outside its bounds."]
    if result.bound_parameters and mode != "robust":
        return ["A bound at one parameter value supports only a robust claim."]
    objections = result.certificate.objections(
        result.lower_bound, Starts((result.factual,)), best_case=mode == "optimistic"
    )
    if path is None or result.cost is None:
        return objections + (
            [] if result.status in ("unreachable", "not_found") else ["It has no trajectory."]
        )
    scaled, model = problem.scaled, model_of(problem.scaled)
    inputs = scaled.to_unit(np.column_stack([path.inputs[u] for u in problem.inputs]), scaled.inputs)
    times = path.time / problem.horizon
    timely = times[0] == 0 and (np.diff(times) >= 0).all() and times[-1] <= 1
    if not (timely and np.abs(inputs).max() <= 1 + 1e-12) or (scaled.fixed_time and times[-1] < 1 - 1e-12):
        return [*objections, "Its inputs break their bounds or the horizon."]
    values = [path.parameters, *([result.parameters] if mode == "robust" and result.parameters else [])]
    columns = np.array(
        [scaled.to_unit([each[p] for p in problem.uncertain], scaled.parameters) for each in values]
    ).T
    again = respond(
        model, scaled.to_unit(list(result.factual.values()), scaled.states), Signal(times, inputs), columns
    )
    end = scaled.to_unit([data["counterfactual"][x] for x in problem.states], scaled.states)
    if not (again.failures.max() <= 1e-6 and np.abs(again.z[model.states, -1, 0] - end).max() <= 1e-5):
        objections.append("Integrating its inputs does not give its counterfactual, inside the target.")
    slack = 1e-6 * abs(again.cost) + 1e-10 * float(scaled.cost_scale)
    if mode != "average" and not result.cost >= again.cost - slack:
        objections.append(f"Its inputs cost {again.cost:.9g}, not {result.cost:.9g}.")
    if data["gap"] is not None and not data["gap"] >= (result.gap or 0) - 1e-12:
        objections.append(f"Its cost and bound give a gap of {result.gap:.3g}, not {data['gap']:.3g}.")
    return objections
