"""From a trajectory and a bound to a status, with advice on what to try next."""

import math
from typing import Any

from sosctrl.dynamics.open_loop import Response
from sosctrl.dynamics.touching import touched_bounds
from sosctrl.explain.counterfactual import Counterfactual, relative_gap
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Named
from sosctrl.relaxation import relaxation_of

_ADVICE = {
    "feasible": "The trajectory is verified, but the gap is still open. "
    "Try tighter bounds on states and inputs, a shorter horizon, or a higher --time-limit or --max-rows.",
    "not_found": "No trajectory was found, and no proof that there is none. "
    "Try a longer horizon, wider input bounds, a larger target, or a higher --time-limit.",
    "unreachable": "No admissible input reaches the target in time; the certificate proves it. "
    "Try a longer horizon or wider bounds.",
}


def conclude(
    problem: Problem,
    start: Named[float],
    route: Response | None,
    cost: float | None,
    bound: float,
    gap: float,
    *,
    note: str = "",
    **rest: Any,
) -> Counterfactual:
    """The result that a trajectory and a bound amount to."""
    if route is None or cost is None or bound == math.inf:
        status = "unreachable" if bound == math.inf else "not_found"
        return Counterfactual(
            problem,
            status,
            start,
            bound,
            **rest | {"method": None, "message": f"{_ADVICE[status]} {note}".rstrip()},
        )
    if abs(cost) <= 1e-14 * float(relaxation_of(problem).cost_scale) and bound <= 0:
        cost = 0.0
    trajectory = route.trajectory().starting_at(start)
    status = "optimal" if relative_gap(problem, cost, bound) <= gap else "feasible"
    if status == "optimal" and len(trajectory.time) == 1:
        status = "already_in_target"
    message = f"{_ADVICE.get(status, '')} {note}".strip()
    # Equalities are met to a tolerance, which can put the cost a hair below the bound. A lower one is as true.
    return Counterfactual(
        problem,
        status,
        start,
        min(bound, cost),
        trajectory=trajectory,
        cost=cost,
        message=message,
        warnings=touched_bounds(route),
        **rest,
    )
