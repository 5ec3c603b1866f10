"""A barrier program with many regimes, beside other solvers."""

from functools import cache, partial
from pathlib import Path

import numpy as np

import sosctrl
from benchmarks.comparison import FORMS, HEADER, Comparison
from benchmarks.forms import Instance
from benchmarks.measure import table
from sosctrl.clock import Clock
from sosctrl.problem import statement
from sosctrl.proofs.barriers.ranges import UpperBound
from sosctrl.proofs.positivity import Positivity
from sosctrl.stability.barriers.degrees import rising_bases
from sosctrl.stability.barriers.program import barrier_of, columns_of, program_of
from sosctrl.stability.barriers.question import premises_of
from sosctrl.stability.barriers.sampled_runs import SampledRuns
from sosctrl.stability.barriers.staying import invariant_box

LAW = Path(__file__).parents[1] / "tests" / "problems" / "disturbed" / "on-board.law.toml"


@cache
def _floor() -> tuple[UpperBound, float]:
    """The goal and the first rate of contraction that `range --forever` takes for the least glucose."""
    problem = sosctrl.load_problem("mvp-sensor")
    law = sosctrl.load_law(problem, LAW)
    premises, _ = premises_of("A range", problem, law, None, None, forever=True, within_bounds=False)
    glucose, runs = statement.expression("G", premises.system.scope, "Glucose"), SampledRuns(premises)
    box = invariant_box(runs, (glucose,), None, Clock.of(600), lambda _: None)
    assert box is not None
    return UpperBound(box.flow, glucose, -1), runs.decay_rate


def least_glucose(degree: int) -> Instance:
    """The program of this degree. Its bound is in mg/dL."""
    side, contraction = _floor()
    *_, bases = rising_bases(side.goal, degree)
    constraints, limits, objective = program_of(side.goal, bases, contraction)
    assert not limits

    def bound(unknowns: np.ndarray, proofs: tuple[Positivity, ...]) -> float:
        return -side.rounded(side.goal.bound(barrier_of(side.goal, bases, contraction, unknowns, proofs)))

    # Each column has one term of weight 1, which leads it.
    columns = columns_of(side.goal, bases)
    leading = columns.take(np.flatnonzero(columns.weights > 0))
    return Instance(constraints, objective, leading.exponents[np.argsort(leading.columns)], bound)


def run() -> str:
    """The floor on glucose of `mvp-sensor` under a sampled, clipped law, by a barrier of degree 4."""
    # In the Chebyshev basis each peer is slower or less accurate still, and the run would take twice as long.
    forms = {name: [form for form in own if "monomials" in form] for name, own in FORMS.items()}
    comparison = Comparison(partial(least_glucose, 4), partial(least_glucose, 2), forms)
    return table(HEADER, comparison.rows())
