"""The problems with known optima, and the hierarchy on one of them."""

import math
import warnings
from functools import partial

import sosctrl
from benchmarks.measure import table, timed

OPTIMA = {
    "minimum-time": 3.5,
    "bryson-denham": 4,
    "cubic": 0.70011,
    "turnpike": 0.375,
    "mixed-constraint": 1 / math.e - 1,
    "disc": 16,
    "circle": (math.pi / 2 - math.atan(0.75)) ** 2 / 2,
    "two-sided": 1,
    "sir": 0.009626,
}
# Table 1 of the GloptiPoly 3 manual, which puts no box on the states.
GLOPTIPOLY = {2: 1.0019, 4: 2.37, 6: 2.564, 8: 2.9941, 10: 3.3635, 12: 3.4813, 14: 3.4964, 16: 3.4991}


def _answer(name: str) -> sosctrl.Counterfactual:
    return sosctrl.counterfactual(sosctrl.load_problem(name))  # read again, so that nothing is cached


def run() -> str:
    """`counterfactual` with default options; then `minimum-time`, stationary, by degree."""
    warnings.simplefilter("ignore", sosctrl.SosctrlWarning)  # some of these have an active bound by design
    answers, hierarchy = [], []
    for name, optimum in OPTIMA.items():
        result, seconds = timed(partial(_answer, name), 3)
        figures = (f"{x:.5g}" for x in (result.lower_bound, optimum, result.cost))
        answers.append(
            (f"`{name}`", result.status, *figures, f"{result.gap:.2%}", result.degree, f"{seconds:.1f}")
        )
    problem = sosctrl.load_problem("minimum-time")
    for degree in (*GLOPTIPOLY, 20, 24):
        solution, seconds = timed(partial(sosctrl.solve, problem, degree=degree, stationary=True), 3)
        bounds = (f"{x:.5f}" for x in (solution.lower_bound, solution.cross_check.primal_value))
        hierarchy.append(
            (degree, *bounds, GLOPTIPOLY.get(degree, "-"), solution.solver.status, f"{seconds:.1f}")
        )
    return "\n".join(
        [
            table(["Problem", "Status", "Bound", "Optimum", "Cost", "Gap", "Degree", "Seconds"], answers),
            table(["Degree", "Checked bound", "Raw value", "GloptiPoly", "Solver", "Seconds"], hierarchy),
        ]
    )
