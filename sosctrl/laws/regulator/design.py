"""`regulate`: from a set point to a proved law."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any

from sosctrl.clock import Clock
from sosctrl.errors import InvalidInput, option
from sosctrl.laws.regulator.bounds.proving import proved_ranges
from sosctrl.laws.regulator.candidates.comparison import CandidateComparison
from sosctrl.laws.regulator.evidence import Evidence
from sosctrl.laws.regulator.plant import Plant
from sosctrl.laws.regulator.report.messages import about_others, message_of, out_of_time
from sosctrl.laws.regulator.report.simulating import reports
from sosctrl.laws.regulator.result import Regulator
from sosctrl.laws.regulator.search import search
from sosctrl.laws.regulator.set_point import NoRegulator, at_equilibrium
from sosctrl.laws.regulator.specification import specification_of
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem, require_problem
from sosctrl.problem.values import Key, Named, positive, whole_number
from sosctrl.proofs.regulator.premises import has_starts, is_kept_at_first, is_undisturbed
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.second_core import side_by_side
from sosctrl.sos.solver.threads import blas_threads

_DEGREES = (1, 2, 3)  # a law of a higher degree is no longer short enough to read
_MAX_DEGREE = 6
_MAX_SAMPLES = 20_000
_TIME_LIMIT, _TUNED_TIME_LIMIT = 60.0, 160.0
_SEARCH_SHARE = 0.8  # of the time limit; the rest is kept for the report and the ranges


def regulate(
    problem: Problem,
    at: Mapping[Key, Any],
    *,
    weights: Mapping[Key, Any] | None = None,
    using: Any = None,
    keep: Any = (),
    scenario: Any = None,
    form: Any = None,
    gap: float = 0.01,
    law_degree: int | None = None,
    region: Mapping[Key, Any] | None = None,
    samples: int = 1000,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Regulator:
    """A law that brings every start of the region to the set point `at` and holds it there, with a proof.

    `at` names states or definitions. The cost is ∫ Σ weight·(y - y*)² dt over an infinite horizon, and the default
    `weights` come from the target and the starts. The law reads only the states in `using`, and keeps the relations
    in `keep`. It is the shortest that is proved to come within `gap` of the best possible, or else the best proved
    one. `region` changes the problem's initial ranges. The report comes from `samples` fresh starts.

    With disturbances, sensors or a `form` (a law file with gains), a short law with memory is tuned instead: on the
    `scenario`, or on random signals. It is then proved to keep the bounds and `keep` for ever, under all signals.
    The `time_limit` is 60 s, or 160 s for a tuned law.
    """
    require_problem(problem)
    is_tuned = bool(problem.disturbances or problem.sensors) or form is not None
    usual_limit = _TUNED_TIME_LIMIT if is_tuned else _TIME_LIMIT
    clock = Clock(usual_limit if time_limit is None else positive(time_limit, "time_limit"))
    if region is not None:
        problem = problem.replace(initial={**problem.initial, **statement.mapping(region, "The region")})
    task = specification_of(problem, at, weights, using, keep)
    degrees = _DEGREES if law_degree is None else (whole_number(law_degree, "The law's degree"),)
    if whole_number(samples, "samples") > _MAX_SAMPLES or degrees[-1] > _MAX_DEGREE:
        raise InvalidInput(f"The limits are {_MAX_SAMPLES:,} samples and a law of degree {_MAX_DEGREE}.")
    if positive(gap, "gap") >= 1:
        raise InvalidInput(f"gap = {gap:g} is a share of the cost, so it must be below 1. For 1%, give 0.01.")
    whole_number(seed, "seed", 0)
    if scenario is not None and not problem.disturbances:
        raise InvalidInput("A scenario gives the disturbances over time, and this problem has none.")
    if is_tuned and law_degree is not None:
        raise InvalidInput(
            f"{option('--law-degree', 'law_degree')} is for a law on exact states without disturbances. "
            f"Here, give the law's shape with {option('--form', 'form')}."
        )
    if problem.sensors and using is not None:
        raise InvalidInput(
            f"A law for this problem reads its sensors, so leave out {option('--using', 'using')}."
        )
    say = progress or (lambda _: None)
    with blas_threads(0):
        if is_tuned:
            from sosctrl.laws.regulator.output_feedback.design import tuned_regulator  # slow to load

            return tuned_regulator(task, scenario, form, seed, clock, say)
        for objection in is_undisturbed(task):
            raise InvalidInput(objection)
        return _state_feedback(task, gap, degrees, samples, seed, clock, say)


def _state_feedback(
    task: Specification,
    gap: float,
    degrees: Sequence[int],
    samples: int,
    seed: int,
    clock: Clock,
    say: Callable[[str], None],
) -> Regulator:
    """Find the equilibrium, compare candidate laws and prove the best, and then simulate it from fresh starts."""
    others = ""  # a sentence on any further equilibria at the set point
    try:
        if not (found := clock.run(lambda: at_equilibrium(task))):
            raise NoRegulator(out_of_time())
        task, others = found[0], about_others(*found)
        for objection in chain(has_starts(task), is_kept_at_first(task)):
            raise NoRegulator(objection)
        comparison = CandidateComparison(_plant(task), gap, clock.share(_SEARCH_SHARE), say)
        if not (chosen := comparison.clock.run(lambda: search(comparison, degrees)) or comparison.best):
            raise NoRegulator(out_of_time())
    except NoRegulator as reason:
        return Regulator(task, None, Evidence(), f"{reason}{others}", timed_out=clock.timed_out)
    law = chosen.gains.law(task, task.problem)
    say("simulating fresh starts")
    simulated, ranges = side_by_side(
        lambda: (clock.last(reports(comparison, chosen, samples, seed, clock), None), clock.timed_out),
        lambda: proved_ranges(comparison, law, clock) if chosen.proof else Named(),
    )
    report, was_cut_short = simulated
    clock.timed_out |= was_cut_short
    message = message_of(comparison, chosen, report, clock.timed_out) + others
    if not chosen.proof and (report is None or report.failures):
        return Regulator(task, None, Evidence(comparison.lower), message, report, timed_out=clock.timed_out)
    evidence = Evidence(comparison.lower, chosen.proof, ranges)
    value_function = chosen.gains.value and chosen.gains.value.in_symbols(task)
    return Regulator(
        task, law, evidence, message, report, chosen.gains.method, value_function, clock.timed_out
    )


def _plant(task: Specification) -> Plant:
    plant = Plant(task)
    if plant.reach < 1e-12:
        x = task.problem.states[0]
        example = option(f"--region {x}=LOW:HIGH", f"region={{{x!r}: (LOW, HIGH)}}")
        raise InvalidInput(
            f"The only start is the equilibrium itself. Give a region around it, as in {example}."
        )
    return plant
