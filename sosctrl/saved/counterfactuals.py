"""A saved counterfactual, as an object again."""

import math
from typing import Any

from sosctrl.algebra.numbers import frozen
from sosctrl.dynamics.starts import start_of
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.measures.moments import Atom, MomentEstimate
from sosctrl.hjb.reports import FeedbackEstimate, SolverReport
from sosctrl.hjb.solution import Solution
from sosctrl.problem import statement
from sosctrl.problem.posed import posed
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.text import to_text
from sosctrl.problem.values import Named


def counterfactual_from(problem: Problem, data: dict[str, Any]) -> Counterfactual:
    """Undo `Counterfactual.save`."""

    def named(entries: Any, convert: Any = float) -> Any:
        return None if entries is None else Named((key, convert(value)) for key, value in entries.items())

    def formula(text: Any) -> Any:
        return (
            None
            if text is None
            else statement.with_floats(statement.expression(text, problem.symbols, "A formula"))
        )

    solved = posed(problem, data.get("hold"))
    at = named(data["bound_parameters"])
    chosen = named(data["parameters"])
    path = data["trajectory"]
    first, second = data["moment_estimate"], data["feedback_estimate"]
    if path is not None:
        nominal = Named((name, problem.parameters[name].value) for name in problem.uncertain)
        states, inputs = named(path["states"], frozen), named(path["inputs"], frozen)
        values = chosen if data["uncertainty"] == "optimistic" and chosen else nominal
        path = Trajectory(
            solved, frozen(path["time"]), states, inputs, float(data["trajectory_cost"]), True, values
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
        certificate=Certificate.from_dict(solved.with_parameters(at), data["certificate"]),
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
        tolerance=data.get("tolerance"),
        timed_out=bool(data.get("timed_out")),
        hold=data.get("hold"),
        warnings=tuple(data["warnings"]),
        **{key: data[key] for key in ("status", "cost", "degree", "method", "uncertainty", "message")},
    )


def derived_formulas(result: Counterfactual) -> dict[str, Any]:
    """The value function and the feedback as the certificate gives them, in their JSON form."""
    if result.value_function is None and result.feedback is None:
        return {}
    starts, report = Starts((result.factual,)), SolverReport("", "", 0, 0, 0.0)
    solution = Solution(
        result.problem, starts, result.degree or 0, result.lower_bound, result.certificate, None, report
    )
    value, law = solution.value_function, solution.law
    return {
        "value_function": None if value is None else to_text(value),
        "feedback": law and {name: to_text(formula) for name, formula in law.polynomials.items()},
    }
