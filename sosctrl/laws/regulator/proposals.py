"""The laws of one degree that are worth a proof, the most promising first."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from math import comb

from sosctrl.laws.regulator.bounds.costs import SMALL, supersolutions
from sosctrl.laws.regulator.bounds.domains import domains
from sosctrl.laws.regulator.candidates.comparison import Candidate, CandidateComparison
from sosctrl.laws.regulator.candidates.gains import constant_law, lqr_law
from sosctrl.laws.regulator.candidates.improvement import improved
from sosctrl.laws.regulator.candidates.tuning import stabilising, tuned
from sosctrl.laws.regulator.polynomials import Deviations

_CAUTIONS = (10.0, 0.1, 100.0, 0.01)  # other prices of the inputs, for when the LQR law fails
_ROUNDS = 4  # of policy iteration, which converges as fast as Newton's method
_WORTHWHILE = 1 / 20  # of the gap: a smaller saving is no reason to prefer a law
_MAX_RESCUE = 2  # the highest degree that is tuned from a law under which some runs fail
_SHARE = 1 / 3  # of the time that is left, for finding a law, which is of no use without time to prove it
_MAX_TUNED = 60  # coefficients; each adds one run for every start to a step of tuning


def first_candidate(comparison: CandidateComparison, lqr: Candidate) -> Candidate:
    """A linear law in all the states under which every run converges, or else the one that comes nearest."""
    tried, plant = [], comparison.plant
    others = (lqr_law(plant, caution) if caution else constant_law(plant) for caution in (*_CAUTIONS, None))
    for candidate in filter(None, chain([lqr], map(comparison.candidate, others))):
        if comparison.is_robust(candidate):
            return candidate
        tried.append(candidate)
    nearest = max(tried, key=lambda candidate: candidate.runs.converged.sum())
    return nearest if nearest.works else _tuned(comparison, nearest, 1, plant.task.problem.states) or nearest


def first_output_feedback(comparison: CandidateComparison, guide: Candidate) -> Candidate | None:
    """A linear law in the states that may be read, which attracts runs near the equilibrium."""
    read = [comparison.task.problem.states.index(name) for name in comparison.task.using]
    return comparison.candidate(stabilising(comparison.plant, read, guide.gains))


def candidates(comparison: CandidateComparison, incumbent: Candidate, degree: int) -> Iterator[Candidate]:
    """Gradient laws if every state may be read; then a tuned law, which is computed only if it is asked for."""
    task, best = comparison.task, incumbent
    if task.using == task.problem.states and incumbent.works:
        found = [incumbent, *_gradient_laws(comparison, incumbent, degree)]
        # Of two laws that cost nearly the same, the earlier is the plainer.
        step = 1 + _WORTHWHILE * comparison.gap
        ranked = sorted(
            found, key=lambda candidate: comparison.cost(candidate) * step ** found.index(candidate)
        )
        best = ranked[0]
        yield from sorted(ranked, key=lambda candidate: not _suffices_everywhere(comparison, candidate))
    if (best.works or degree <= _MAX_RESCUE) and (candidate := _tuned(comparison, best, degree, task.using)):
        yield candidate


def gentler(comparison: CandidateComparison, candidate: Candidate) -> Iterator[Candidate]:
    """The law with less gain, down to none: dearer, but easier to prove."""
    gains, plant = replace(candidate.gains, method="tuned", value=None), comparison.plant
    weaker = [replace(gains, coefficients=share * gains.coefficients).rounded(plant) for share in (0.5, 0.2)]
    return filter(None, map(comparison.candidate, [*weaker, constant_law(plant)]))


def policy_iteration(comparison: CandidateComparison, first: Candidate, degree: int) -> Candidate | None:
    """Bound a law's cost by a supersolution w, take the gradient law of w, and repeat."""
    task, plant, current, clock = comparison.task, comparison.plant, first, comparison.clock.share(_SHARE)
    for _ in range(_ROUNDS):
        if _is_near_best(comparison, current) or not (domain := next(domains(plant, current), None)):
            break
        law = current.gains.law(task, task.within(domain))
        if not (values := list(supersolutions(comparison, current, law, SMALL / 2, clock))):
            break
        gains = improved(plant, Deviations.of(values[-1]), current.runs, degree, "policy iteration")
        better = comparison.candidate(gains)
        if not better or not comparison.cost(better) < comparison.cost(current) * (
            1 - _WORTHWHILE * comparison.gap
        ):
            break
        current = better
    return None if current is first else current


def _gradient_laws(comparison: CandidateComparison, incumbent: Candidate, degree: int) -> list[Candidate]:
    found = [policy_iteration(comparison, incumbent, degree)]
    if comparison.lower:
        value = Deviations.of(comparison.lower)
        found.append(
            comparison.candidate(improved(comparison.plant, value, incumbent.runs, degree, "subsolution"))
        )
    return [candidate for candidate in found if candidate and candidate.works]


def _is_near_best(comparison: CandidateComparison, candidate: Candidate) -> bool:
    """Whether the lower bound leaves no room for a saving that is worth a round of policy iteration."""
    return comparison.gap_of(comparison.cost(candidate)) < 4 * _WORTHWHILE * comparison.gap


def _suffices_everywhere(comparison: CandidateComparison, candidate: Candidate) -> bool:
    """Whether it may come within the gap with a proof on the whole box."""
    cheap = comparison.gap_of(comparison.cost(candidate)) < 0.8 * comparison.gap
    return cheap and next(domains(comparison.plant, candidate), None) == comparison.task.problem.bounds


def _tuned(
    comparison: CandidateComparison, first: Candidate, degree: int, read: tuple[str, ...]
) -> Candidate | None:
    problem = comparison.task.problem
    if (comb(len(read) + degree, degree) - 1) * len(problem.inputs) > _MAX_TUNED or comparison.clock.late:
        return None
    comparison.say(f"tuning a law of degree {degree}")
    positions, clock = list(map(problem.states.index, read)), comparison.clock.share(_SHARE)
    gains = tuned(
        comparison.plant, first.gains, positions, degree, comparison.starts, comparison.shares, clock
    )
    return comparison.candidate(gains)
