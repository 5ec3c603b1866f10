"""`regulate`: from a set point to a proved law."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from sosctrl.errors import InvalidInput
from sosctrl.laws.regulator.bounds.proving import prove_ranges
from sosctrl.laws.regulator.candidates.comparison import CandidateComparison
from sosctrl.laws.regulator.evidence import Evidence
from sosctrl.laws.regulator.plant import Plant
from sosctrl.laws.regulator.polynomials import deviation_symbols
from sosctrl.laws.regulator.report.messages import about_others, message_of
from sosctrl.laws.regulator.report.simulating import judge
from sosctrl.laws.regulator.result import Regulator
from sosctrl.laws.regulator.search import search
from sosctrl.laws.regulator.set_point import NoRegulator, equilibria_of
from sosctrl.laws.regulator.specification import specification_of
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem, require_problem
from sosctrl.problem.values import Key, Named, positive, whole_number
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.sos.solver.threads import blas_threads

_DEGREES = (1, 2, 3)
_MAX_DEGREE = 6
_MAX_SAMPLES = 20_000
_SEARCH_SHARE = 0.75  # of the time limit; the rest is kept for the ranges


def regulate(
    problem: Problem,
    at: Mapping[Key, Any],
    *,
    weights: Mapping[Key, Any] | None = None,
    using: Any = None,
    gap: float = 0.01,
    law_degree: int | None = None,
    region: Mapping[Key, Any] | None = None,
    samples: int = 1000,
    seed: int = 0,
    time_limit: float = 60.0,
    progress: Callable[[str], None] | None = None,
) -> Regulator:
    """A law that brings every start of the region to the set point `at` and holds it there, with a proof.

    The cost is ∫ Σ weight·(y - y*)² dt over an infinite horizon. The default `weights` are 1/half-range² for the
    states in `at` and for the inputs. The law reads only the states in `using`. It is the shortest that is proved
    to come within `gap` of the best possible, or else the best proved one. `region` changes the problem's initial
    ranges. The report comes from `samples` fresh starts.
    """
    require_problem(problem)
    if region is not None:
        problem = problem.replace(initial={**problem.initial, **statement.mapping(region, "The region")})
    task = specification_of(problem, at, weights, using)
    began = time.monotonic()
    seconds = positive(time_limit, "time_limit")
    degrees = _DEGREES if law_degree is None else (whole_number(law_degree, "The law's degree"),)
    if whole_number(samples, "samples") > _MAX_SAMPLES or degrees[-1] > _MAX_DEGREE:
        raise InvalidInput(f"The limits are {_MAX_SAMPLES:,} samples and a law of degree {_MAX_DEGREE}.")
    if positive(gap, "gap") >= 1:
        raise InvalidInput(f"gap = {gap:g} is a share of the cost, so it must be below 1. For 1%, give 0.01.")
    whole_number(seed, "seed", 0)
    others: list[Named[Fraction]] = []
    try:
        best, *others = equilibria_of(task)
        task = replace(task, equilibrium=best)
        with blas_threads(0):
            comparison = CandidateComparison(
                _plant(task), gap, began + _SEARCH_SHARE * seconds, progress or (lambda _: None)
            )
            choice = search(comparison, degrees)
    except NoRegulator as reason:
        return Regulator(task, None, Evidence(), f"{reason}{about_others(task, others)}")
    gains = choice.candidate.gains
    comparison.say("simulating fresh starts")
    report = judge(comparison, choice, samples, seed)
    message = message_of(comparison, choice, report) + about_others(task, others)
    if not choice.proof and report.failures:
        return Regulator(task, None, Evidence(comparison.lower), message, report)
    law = gains.law(task, problem)
    ranges = prove_ranges(comparison, law, (1 - _SEARCH_SHARE) * seconds) if choice.proof else Named()
    value = gains.value.in_symbols(deviation_symbols(task)) if gains.value else None
    return Regulator(
        task, law, Evidence(comparison.lower, choice.proof, ranges), message, report, gains.method, value
    )


def _plant(task: Specification) -> Plant:
    plant = Plant(task)
    if plant.reach < 1e-12:
        name = next(iter(task.at))
        raise InvalidInput(
            f"The only start is the equilibrium itself. Give a region around it, as in --region {name}=LOW:HIGH."
        )
    return plant
