"""From a trajectory and a bound to a status, with advice on what to try next."""

import math
from typing import Any

from sosctrl.dynamics.optimisation.touching import touched_bounds, wide_bounds
from sosctrl.dynamics.simulation.open_loop import Response
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.gap import allowance, contradicts, plain_allowance, relative_gap
from sosctrl.problem.posed import stay_from
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Named

_OPEN = "The trajectory is verified, but the gap is still open."
_OPEN_BESIDE_CONSTANT = (
    "Most of the cost is a constant that no input changes, and the gap is judged without it."
)
_TO_CLOSE = "Try tighter bounds on states and inputs, or a shorter horizon."
_NOT_FOUND = "No trajectory was found, and no proof that there is none."
_TO_FIND = "Try a longer horizon, wider input bounds or a larger target."
TIMED_OUT = "The time limit ended the search, so a higher one may do better."
_UNREACHABLE = (
    "No admissible input reaches the target in time{}; the certificate proves it. "
    "Try a longer horizon or wider bounds."
)
CONTRADICTED = "A simulated trajectory was discarded, because it cost less than the checked bound allows."


def conclude(
    problem: Problem,
    start: Named[float],
    route: Response | None,
    cost: float | None,
    bound: float,
    tolerance: float,
    *,
    note: str = "",
    timed_out: bool = False,
    **rest: Any,
) -> Counterfactual:
    """The result that a trajectory and a bound amount to. A search that met its goal has not timed out."""
    path = None if route is None else route.trajectory()
    if path is not None and cost is not None and contradicts(problem, path.samples(), cost, bound):
        path, note = None, f"{CONTRADICTED} {note}"
    if route is None or path is None or cost is None:
        if bound == math.inf:
            staying = "" if stay_from(problem) is None else " and stays in it"
            status, advice, timed_out = "unreachable", _UNREACHABLE.format(staying), False
        else:
            status, advice = "not_found", _joined(_NOT_FOUND, TIMED_OUT if timed_out else _TO_FIND)
        rest |= {"method": None, "message": _joined(advice, note), "timed_out": timed_out}
        return Counterfactual(problem, status, start, bound, tolerance=tolerance, **rest)
    z = path.samples()
    gap = cost - bound
    if gap <= plain_allowance(problem, cost, tolerance) or gap <= allowance(problem, z, cost, tolerance):
        status, message = "already_in_target" if len(path.time) == 1 else "optimal", note
    else:
        looks_closed = relative_gap(problem, z, cost, bound) <= tolerance
        status = "feasible"
        message = _joined(
            _OPEN,
            _OPEN_BESIDE_CONSTANT if looks_closed else "",
            wide_bounds(route),
            _TO_CLOSE,
            TIMED_OUT if timed_out else "",
            note,
        )
    # Relations are met to a tolerance, which can put the cost a hair below the bound. A lower one is as true.
    found: dict[str, Any] = {
        "trajectory": path,
        "cost": cost,
        "message": message,
        "timed_out": timed_out and status == "feasible",
        "warnings": touched_bounds(route),
    }
    return Counterfactual(problem, status, start, min(bound, cost), tolerance=tolerance, **found, **rest)


def _joined(*sentences: str) -> str:
    return " ".join(sentence.strip() for sentence in sentences if sentence)
