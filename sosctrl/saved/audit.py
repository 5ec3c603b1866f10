"""The claims of a saved counterfactual, checked again: its bound exactly, and its trajectory by integration."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sosctrl.dynamics.judging import TOLERANCE
from sosctrl.dynamics.model import TIME, model_of
from sosctrl.dynamics.simulation.open_loop import SAMPLES, Response, Signal, respond
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.errors import quoted
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.gap import allowance
from sosctrl.problem.starts import Starts
from sosctrl.saved.comparing import understated
from sosctrl.saved.counterfactuals import derived_formulas
from sosctrl.saved.verdict import Verdict, verdict_on

# By format. Another machine integrates a little differently, and format 1 set its tolerances by the bounds.
_SLACK = {1: 1e3 * TOLERANCE, 2: 10 * TOLERANCE}
_SPREAD_SLACK = {1: 2e-2, 2: 1e-3}  # a search need not meet the same parameter values twice


def audit(result: Counterfactual, data: dict[str, Any]) -> Verdict:
    """The verdict on the file that the result was read from."""

    def rebuilt() -> dict[str, Any]:
        figures = result.to_dict() | derived_formulas(result)
        # Format 1 called a gap closed when the cost was zero and the bound lay a rounding error below it.
        if data["format"] == 1 and data["cost"] == data["gap"] == 0 and result.lower_bound > -1e-6:
            figures["gap"] = 0
        return figures

    verdict = verdict_on(
        result.problem, data, rebuilt, _objections_to(result, data["format"]), _trusted_in(result)
    )
    if data["format"] == 1 and data["status"] == "optimal":
        return replace(verdict, on_trust=(*verdict.on_trust, "the gap that was asked for behind the status"))
    return verdict


def _trusted_in(result: Counterfactual) -> tuple[str, ...]:
    """The keys whose numbers nothing here establishes."""
    by_mode = {"robust": ("parameters",), "average": ("cost", "band", "end_range")}
    return (
        "degree",
        "tolerance",
        "timed_out",
        "moment_estimate",
        "feedback_estimate",
        *by_mode.get(result.uncertainty, ()),
    )


def _objections_to(result: Counterfactual, version: int) -> Iterator[str]:
    """What is false or unsupported in a result that was read from a file of that format."""
    problem, mode, path = result.problem, result.uncertainty, result.trajectory
    if mode not in (("robust", "optimistic", "average") if problem.uncertain else ("nominal",)):
        yield f"The mode {quoted(mode)} does not fit its problem's parameters."
    for name, value in (*result.bound_parameters.items(), *result.parameters.items()):
        if not problem.uncertain[name][0] <= value <= problem.uncertain[name][1]:
            yield f"{name} = {value:g} lies outside its bounds."
    if result.bound_parameters and mode != "robust" and (mode, result.status) != ("average", "unreachable"):
        yield "A bound at one parameter value supports only a robust claim."
    if (result.band is not None or result.end_range is not None) and (mode == "nominal" or path is None):
        yield "It states a spread over the parameters, and has nothing to spread."
    starts, best_case = Starts((result.factual,)), mode == "optimistic"
    yield from result.certificate.objections(result.lower_bound, starts, best_case=best_case)
    if result.lower_bound != result.cost:
        yield from understated(
            result.lower_bound, result.certificate.lower_bound(starts, best_case=best_case)
        )
    if path is None or result.cost is None:
        if result.status not in ("unreachable", "not_found") or path is not None or result.cost is not None:
            yield "It has no trajectory, or no cost."
        return
    yield from _on_status(result, path, result.cost, version)
    yield from _on_integration(result, path, result.cost, version)


def _on_status(result: Counterfactual, path: Trajectory, cost: float, version: int) -> Iterator[str]:
    if result.status not in ("optimal", "feasible", *(["already_in_target"] if path.final_time == 0 else [])):
        yield f"The status {quoted(result.status)} does not fit its trajectory."
    if cost < result.lower_bound:
        yield "Its cost is below its own lower bound."
    if result.status == "feasible" or (version == 1 and result.tolerance is None):
        return
    if result.tolerance is None or not 0 <= result.tolerance < 1:
        yield "It does not state the gap that counts as optimal."
    elif not cost - result.lower_bound <= 1.000001 * allowance(
        path.problem, path.samples(), cost, result.tolerance
    ):
        yield f"Its bound leaves a gap that is too wide for the status {result.status}."


def _on_integration(result: Counterfactual, path: Trajectory, cost: float, version: int) -> Iterator[str]:
    model, z, slack = model_of(path.problem), path.samples(), _SLACK[min(version, 2)]
    times, inputs = z[TIME], z[model.inputs].T
    earliest = model.horizon * (1 - 1e-12) * model.fixed_time
    timely = times[0] == 0 and (np.diff(times) >= 0).all() and earliest <= times[-1] <= model.horizon
    if not (
        timely and (model.low[model.inputs] <= inputs).all() and (inputs <= model.high[model.inputs]).all()
    ):
        yield "Its inputs break their bounds or the horizon."
        return
    start = np.array(list(result.factual.values()))
    again = respond(model, start, Signal(times, inputs), z[model.parameters, :1], model.sizes(z))
    if not again.failures.max() <= slack:
        yield "Integrating its inputs does not end in the target, within the bounds and constraints."
    apart = np.abs(again.z[model.states, ::SAMPLES, 0] - z[model.states])
    if not (apart <= 10 * slack * again.sizes[model.states] + 1e-13 * np.abs(z[model.states])).all():
        yield "Integrating its inputs does not give its states."
    worst = again
    if result.uncertainty in ("robust", "optimistic"):
        worst = _over_the_box(result, again)
        yield from _on_spread(result, path, again, worst, version)
    if result.uncertainty == "robust" and not worst.failures.max() <= slack:
        yield "Its inputs fail for some values of the parameters."
    stated = [(path.cost, again.cost, slack)]
    if result.uncertainty != "average":
        stated.append(
            (cost, worst.cost, 1e-4) if result.uncertainty == "robust" else (cost, again.cost, slack)
        )
    for claimed, found, share in stated:
        if not abs(claimed - found) <= max(share * abs(found), allowance(path.problem, z, found, share)):
            yield f"Its inputs cost {found:.9g}, not {claimed:.9g}."


def _over_the_box(result: Counterfactual, route: Response) -> Response:
    """The search that made the result, run again."""
    from sosctrl.dynamics.optimisation.worst_parameters import (  # slow to load
        parameter_samples,
        worst_parameters,
    )

    if result.uncertainty == "optimistic":
        return Response.joined(
            [route, respond(route.model, route.start, route.signal, parameter_samples(route.model))]
        )
    stated = [
        [(result.parameters or route.trajectory().parameters)[name]] for name in result.problem.uncertain
    ]
    return worst_parameters(respond(route.model, route.start, route.signal, np.array(stated))).response


def _on_spread(
    result: Counterfactual, path: Trajectory, own: Response, others: Response, version: int
) -> Iterator[str]:
    from sosctrl.explain.uncertain.spread import spread_of

    for key, found in spread_of(path.time, [others]).items():
        stated = getattr(result, key)
        for name, size in zip(path.states, own.sizes[own.model.states, 0]) if stated is not None else ():
            values = np.array(found[name])
            room = _SPREAD_SLACK[min(version, 2)] * (size + np.abs(values - result.factual[name]))
            if not (np.abs(np.array(stated[name]) - values) <= room).all():
                yield f"Its {key} of {name} is not what its inputs give over the parameters."
