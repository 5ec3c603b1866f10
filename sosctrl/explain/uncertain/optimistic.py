"""The paper's Algorithm 3: the initial measure is free over the box, so it picks the easiest parameters."""

from dataclasses import replace

from sosctrl.clock import Clock
from sosctrl.dynamics.optimisation.worst_parameters import parameter_samples
from sosctrl.dynamics.simulation.open_loop import respond
from sosctrl.explain import guesses
from sosctrl.explain.counterfactual import Counterfactual
from sosctrl.explain.search import Search
from sosctrl.explain.uncertain.spread import with_spread
from sosctrl.hjb.hierarchy.bounds import Progress, ValueHierarchy
from sosctrl.problem.values import Named

_NOTE = "This is a best case: it assumes the most favourable parameters, and may fail under any others."


def optimistic(
    hierarchy: ValueHierarchy, start: Named[float], clock: Clock, progress: Progress
) -> Counterfactual:
    """The least cost over the inputs and the parameters together."""
    search = Search(hierarchy, start, best_case=True)
    model, points = search.model, parameter_samples(search.model)
    if not model.fixed_time:
        still = guesses.staying(model, search.point, points)
        if still.passes.any():
            search.offer(still.take([min(still.passes.nonzero()[0], key=lambda run: still.costs[run])]), None)
    search.run(clock, progress)
    result, route = search.result(clock, _NOTE, uncertainty="optimistic"), search.route
    if route is None or result.trajectory is None:
        return result
    result = replace(result, parameters=result.trajectory.parameters)
    others = clock.run(lambda: respond(model, search.point, route.signal, points))
    return result if others is None else with_spread(result, [route, others])
