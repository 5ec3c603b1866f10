"""The laws of one degree that are worth a proof, the most promising first."""

import time
from collections.abc import Iterator
from dataclasses import replace
from math import comb

from sosctrl.laws.regulator.bounds.costs import SMALL, supersolution
from sosctrl.laws.regulator.bounds.domains import domains
from sosctrl.laws.regulator.candidates.comparison import Candidate, CandidateComparison
from sosctrl.laws.regulator.candidates.gains import constant_law, riccati_law
from sosctrl.laws.regulator.candidates.improvement import improved
from sosctrl.laws.regulator.candidates.tuning import stabilising, tuned
from sosctrl.laws.regulator.polynomials import Deviations

_CAUTIONS = (10.0, 0.1, 100.0, 0.01)  # other prices of the inputs, for when the Riccati law fails
_ROUNDS = 4  # of policy iteration
_WORTHWHILE = 1 / 20  # of the gap: a smaller saving is no reason to prefer a law
_MAX_RESCUE = 2  # the highest degree that is tuned from a law under which some runs fail
_TUNING_SHARE = 1 / 3  # of the time that is left; a tuned law is of no use without time to prove it
_MAX_TUNED = 60  # coefficients; each adds one run for every start to a step of tuning


def first_candidate(comparison: CandidateComparison, riccati: Candidate) -> Candidate:
    """A linear law in all the states under which every run converges, or else the one that comes nearest."""
    tried_laws = [riccati]
    for gains in [
        *(riccati_law(comparison.plant, caution) for caution in _CAUTIONS),
        constant_law(comparison.plant),
    ]:
        if tried_laws[-1].works:
            return tried_laws[-1]
        if candidate := comparison.candidate(gains):
            tried_laws.append(candidate)
    nearest = max(tried_laws, key=lambda candidate: candidate.runs.converged.sum())
    if nearest.works:
        return nearest
    return _tuned(comparison, nearest, 1, comparison.task.problem.states) or nearest


def first_with_sensors(comparison: CandidateComparison, guide: Candidate) -> Candidate | None:
    """A linear law in the task's sensors that attracts runs near the equilibrium."""
    return comparison.candidate(
        stabilising(comparison.plant, _positions(comparison, comparison.task.using), guide.gains)
    )


def candidates(comparison: CandidateComparison, incumbent: Candidate, degree: int) -> Iterator[Candidate]:
    """Gradient laws if every state may be read; then a tuned law, which is computed only if it is asked for."""
    task, best = comparison.task, incumbent
    if task.using == task.problem.states and incumbent.works:
        found = [incumbent, *_gradient_laws(comparison, incumbent, degree)]
        # Of two laws that cost nearly the same, the earlier is the plainer.
        prices = [
            comparison.cost(candidate) * (1 + _WORTHWHILE * comparison.gap) ** k
            for k, candidate in enumerate(found)
        ]
        ranked = [candidate for _, candidate in sorted(zip(prices, found), key=lambda pair: pair[0])]
        best = ranked[0]
        yield from sorted(ranked, key=lambda candidate: not _suffices_everywhere(comparison, candidate))
    if (best.works or degree <= _MAX_RESCUE) and (candidate := _tuned(comparison, best, degree, task.using)):
        yield candidate


def gentler(comparison: CandidateComparison, candidate: Candidate) -> Iterator[Candidate]:
    """The law with less gain, down to none: dearer, but easier to prove."""
    for share in (0.5, 0.2):
        gains = replace(
            candidate.gains, method="tuned", coefficients=share * candidate.gains.coefficients, value=None
        )
        if found := comparison.candidate(gains.rounded(comparison.plant)):
            yield found
    if found := comparison.candidate(constant_law(comparison.plant)):
        yield found


def policy_iteration(comparison: CandidateComparison, first: Candidate, degree: int) -> Candidate | None:
    """Bound a law's cost by a supersolution w, take the gradient law of w, and repeat."""
    task, current = comparison.task, first
    for _ in range(_ROUNDS):
        domain = next(domains(comparison.plant, current), None)
        if domain is None or comparison.gap_of(comparison.cost(current)) < 4 * _WORTHWHILE * comparison.gap:
            break
        value = supersolution(comparison, current, current.gains.law(task, task.within(domain)), SMALL / 2)
        if value is None:
            break
        better = comparison.candidate(
            improved(comparison.plant, Deviations.of(value), current.runs, degree, "policy iteration")
        )
        if not better or not comparison.cost(better) < comparison.cost(current) * (
            1 - _WORTHWHILE * comparison.gap
        ):
            break
        current = better
    return None if current is first else current


def _gradient_laws(comparison: CandidateComparison, incumbent: Candidate, degree: int) -> list[Candidate]:
    found = [policy_iteration(comparison, incumbent, degree)]
    if comparison.lower:
        found.append(
            comparison.candidate(
                improved(
                    comparison.plant, Deviations.of(comparison.lower), incumbent.runs, degree, "subsolution"
                )
            )
        )
    return [candidate for candidate in found if candidate and candidate.works]


def _suffices_everywhere(comparison: CandidateComparison, candidate: Candidate) -> bool:
    """Whether it may come within the gap with a proof on the whole box."""
    cheap = comparison.gap_of(comparison.cost(candidate)) < 0.8 * comparison.gap
    return cheap and next(domains(comparison.plant, candidate), None) == comparison.task.problem.bounds


def _tuned(
    comparison: CandidateComparison, first: Candidate, degree: int, sensors: tuple[str, ...]
) -> Candidate | None:
    if (
        comparison.late
        or (comb(len(sensors) + degree, degree) - 1) * len(comparison.task.problem.inputs) > _MAX_TUNED
    ):
        return None
    comparison.say(f"tuning a law of degree {degree}")
    positions = _positions(comparison, sensors)
    now = time.monotonic()
    deadline = now + _TUNING_SHARE * (comparison.deadline - now)
    return comparison.candidate(
        tuned(
            comparison.plant, first.gains, positions, degree, comparison.starts, comparison.shares, deadline
        )
    )


def _positions(comparison: CandidateComparison, names: tuple[str, ...]) -> list[int]:
    return [comparison.task.problem.states.index(name) for name in names]
