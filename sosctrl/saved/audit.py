"""The claims of a saved counterfactual, checked again: its bound exactly, and its trajectory by integration."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.open_loop import Signal, respond
from sosctrl.dynamics.starts import Starts, corners
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.errors import quoted
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.relaxation import relaxation_of


def objections_to(result: Counterfactual, data: dict[str, Any]) -> Iterator[str]:
    """What is false or unsupported in a result, or in the saved `data` that it was rebuilt from."""
    problem, mode, path = result.problem, result.uncertainty, result.trajectory
    if mode not in (("robust", "optimistic", "average") if problem.uncertain else ("nominal",)):
        yield f"The mode {quoted(mode)} does not fit its problem's parameters."
    for name, value in (*result.bound_parameters.items(), *result.parameters.items()):
        if not problem.uncertain[name][0] <= value <= problem.uncertain[name][1]:
            yield f"{name} = {value:g} lies outside its bounds."
    if result.bound_parameters and mode != "robust":
        yield "A bound at one parameter value supports only a robust claim."
    starts = Starts((result.factual,))
    yield from result.certificate.objections(result.lower_bound, starts, best_case=mode == "optimistic")
    if path is None or result.cost is None:
        if result.status not in ("unreachable", "not_found"):
            yield "It has no trajectory."
        return
    if result.status not in ("optimal", "feasible", *(["already_in_target"] if path.final_time == 0 else [])):
        yield f"The status {quoted(result.status)} does not fit its trajectory."
    if data["counterfactual"] != dict(path.end) or data["final_time"] != path.final_time:
        yield "Its counterfactual is not the end of its trajectory."
    if result.cost < result.lower_bound:
        yield "Its cost is below its own lower bound."
    if data["gap"] is not None and not data["gap"] >= (result.gap or 0) - 1e-12:
        yield f"Its cost and bound give a gap of {result.gap:.3g}, not {data['gap']:.3g}."
    yield from _on_integration(result, path, result.cost)


def _on_integration(result: Counterfactual, path: Trajectory, cost: float) -> Iterator[str]:
    """A robust input is integrated at its worst parameters and the corners of the box too."""
    problem, scaled, model = (
        result.problem,
        relaxation_of(result.problem),
        model_of(relaxation_of(result.problem)),
    )
    z, times = path.scaled(), path.time / problem.span
    timely = times[0] == 0 and (np.diff(times) >= 0).all() and times[-1] <= 1
    if not (timely and np.abs(z[model.inputs]).max() <= 1 + 1e-12) or (
        scaled.fixed_time and times[-1] < 1 - 1e-12
    ):
        yield "Its inputs break their bounds or the horizon."
        return
    values = z[model.parameters, :1]
    if result.uncertainty == "robust":
        worst = scaled.to_unit(
            [(result.parameters or path.parameters)[p] for p in problem.uncertain], scaled.parameters
        )
        values = np.column_stack([values, worst, corners(-np.ones(len(worst)), np.ones(len(worst))).T])
    start = scaled.to_unit(list(result.factual.values()), scaled.states)
    again = respond(model, start, Signal(times, z[model.inputs].T), values)
    drift = np.abs(again.z[model.states, -1, 0] - z[model.states, -1]).max()
    if not (again.failures.max() <= min(1e-6, model.thickness / 1000) and drift <= 1e-5):
        yield "Integrating its inputs does not give its counterfactual, inside the target."
    slack = 1e-6 * abs(again.cost) + 1e-10 * float(scaled.cost_scale)
    if result.uncertainty != "average" and not cost >= again.cost - slack:
        yield f"Its inputs cost {again.cost:.9g}, not {cost:.9g}."
