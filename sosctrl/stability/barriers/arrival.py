"""The search for a barrier that proves that a clipped law brings a whole region to the target in time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.polynomials import degree_of
from sosctrl.clock import Clock
from sosctrl.dynamics.model import TIME, model_of
from sosctrl.dynamics.population import Population
from sosctrl.dynamics.sampling import corners
from sosctrl.dynamics.simulation.closed_loop import Runs, run_closed_loop
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw, require_law
from sosctrl.dynamics.starts import region_of
from sosctrl.errors import InvalidInput
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem, require_steerable
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.text import point_text
from sosctrl.problem.values import positive, whole_number
from sosctrl.proofs.barriers import arrival
from sosctrl.proofs.barriers.flow import Flow
from sosctrl.proofs.inequality import Inequality
from sosctrl.proofs.invariance import DRIFTS
from sosctrl.proofs.positivity import Positivity
from sosctrl.sos.basis import Basis
from sosctrl.sos.gram_bases import fitted, flow_basis, total_degree
from sosctrl.sos.hierarchy import Hierarchy
from sosctrl.sos.posing import at_most, column, constraint, linear_part, maximise
from sosctrl.sos.terms import Terms
from sosctrl.stability.barriers.results.arrival_proof import ArrivalProof
from sosctrl.stability.barriers.results.conditions import TIMED_OUT
from sosctrl.stability.barriers.staying import Progress, flow_within
from sosctrl.stability.given_law import problem_first

_MAX_ROWS = 4_000  # of all inequalities together; a larger program takes many minutes
_MAX_DEGREE = 16
_DENSE_GROWTH = 3  # up to this degree of the rates, a full Gram basis is worth its size
_SAMPLES = 100


@dataclass(frozen=True)
class ArrivalProgram:
    """For one time of arrival and one degree: the inequalities, and the Gram basis of each."""

    flow: Flow
    degree: int
    inequalities: list[Inequality]
    grams: list[Basis]

    @property
    def rows(self) -> int:
        return sum(gram.doubled().count() for gram in self.grams)


@problem_first
def prove_arrival(
    law: FeedbackLaw,
    *,
    by: float | None = None,
    starts: Any = None,
    region: Any = None,
    degree: int | None = None,
    time_limit: float = 60.0,
    progress: Progress | None = None,
) -> ArrivalProof:
    """Prove that every start of the region reaches the target by the time `by`, and stays in bounds until then.

    It takes a law, or a problem and then `law=`. `by` defaults to the horizon, and `starts` to the law's region.
    `region` changes the problem's initial ranges instead. Without `degree`, that of the barrier rises until there is
    a proof or `time_limit` seconds are spent.
    """
    require_law(law)
    clock = Clock.of(time_limit)
    problem = law.problem if by is None else law.problem.replace(horizon=positive(by, "by"))
    require_steerable(problem, "A proof of arrival")
    if region is not None:
        if starts is not None:
            raise InvalidInput("Give the starts once: as region= or as starts=.")
        problem = problem.replace(initial={**problem.initial, **statement.mapping(region, "The region")})
    elif starts is None and law.origin is law:
        starts = law.designed_for.starts
    if degree is not None and whole_number(degree, "The degree") > _MAX_DEGREE:
        raise InvalidInput(
            f"Degree {degree} is too large for a proof of arrival. The limit is {_MAX_DEGREE}."
        )
    law = FeedbackLaw(problem, law.polynomials, law.switching, memory=law.memory)
    nothing = ArrivalProof(law, region_of(problem, starts), False, "")
    if reason := arrival.unsupported(law, nothing.starts):
        return replace(nothing, message=reason)
    proof = clock.last(_answers(nothing, degree, clock, progress or (lambda _: None)), nothing)
    if proof.proved or not clock.timed_out:
        return proof
    return replace(proof, timed_out=True, message=f"{proof.message} {TIMED_OUT}".lstrip())


def _answers(
    nothing: ArrivalProof, degree: int | None, clock: Clock, progress: Progress
) -> Iterator[ArrivalProof]:
    law, starts = nothing.law, nothing.starts
    sampled = list(_sampled(law, starts))
    for runs, signals in () if law.problem.assumptions else sampled:
        for run in np.flatnonzero(~runs.reached)[:1]:
            start = runs.model.named(runs.z[1:, 0, run], slice(1, runs.model.inputs.start))
            under = f" under {point_text(signals, law.problem.units)}" if signals else ""
            yield replace(
                nothing,
                message=f"In simulation the law fails from {point_text(start, law.problem.units)}{under}.",
            )
            return
    times = _times(law.problem, [runs for runs, _ in sampled])
    flows = [
        flow_within(arrival.premises_by(time, law, starts), {}, nearby=True, by_parameters=True)
        for time in times
    ]
    if reason := flows[0].objection() or ("" if flows[0].keeps_equalities else DRIFTS):
        yield replace(nothing, message=reason)
        return
    yield (nothing := replace(nothing, message="No proof was found, though no simulated start fails."))
    for program in Hierarchy(_programs(flows, degree)).within(clock):
        progress(f"degree {program.degree}: solving a program of {program.rows:,} rows")
        ring, scaled, time = program.flow.ring, program.flow.relaxation, program.flow.premises.problem.span
        exponents = total_degree(ring.ngens, range(scaled.inputs.start), program.degree).exponents()
        found = _barrier(program.inequalities, program.grams, exponents, clock.deadline)
        if found and not arrival.objection(program.flow, nothing.by, found[0].polynomial(ring), found[1]):
            unless = " unless it breaks an assumption first" if law.problem.assumptions else ""
            message = f"Every such run arrives in time and within bounds{unless}, checked exactly."
            earlier = None if time == nothing.by else time
            yield ArrivalProof(law, starts, True, message, program.degree, *found, scaled.to_dict(), earlier)
            return
    if not clock.timed_out:
        later = "a later time, " if law.problem.final_time == "free" and times == [nothing.by] else ""
        yield replace(nothing, message=f"{nothing.message} Try {later}a smaller region or a simpler law.")


def _sampled(law: FeedbackLaw, starts: Starts) -> Iterator[tuple[Runs, dict[str, float]]]:
    """Runs from corners and samples of the region, with the disturbances at each corner of their bounds."""
    problem = law.problem
    population = Population(model_of(problem), starts)
    rows = np.vstack([population.corners(), population.sample(_SAMPLES, np.random.default_rng(0))])
    ends = np.array([disturbance.bounds for disturbance in problem.disturbances.values()]).reshape(-1, 2)
    for corner in corners(ends[:, 0], ends[:, 1], 8).tolist():
        signals = dict(zip(problem.disturbances, corner))
        held = {
            name: {"bounds": w.bounds, "value": signals[name]} for name, w in problem.disturbances.items()
        }
        variant = problem.replace(disturbances=held) if held else problem
        yield run_closed_loop(model_of(variant), law.policy, rows), signals


def _times(problem: Problem, sampled: Sequence[Runs]) -> list[float]:
    """The horizon; and also the time at which all runs are deepest in the target, if they are far less so by then."""
    depths = np.min([runs.faces.min(axis=(0, 2)) for runs in sampled], axis=0)
    if (
        problem.final_time == "fixed"
        or depths.max() <= 0
        or depths[-1] > depths.max() / 2
        or not depths.argmax()
    ):
        return [problem.span]
    return [min(float(f"{sampled[0].z[TIME, depths.argmax(), 0]:.3g}"), problem.span), problem.span]


def _programs(flows: Sequence[Flow], degree: int | None) -> Iterator[ArrivalProgram]:
    required = [arrival.arrival_inequalities(flow) for flow in flows]
    moving = range(flows[0].relaxation.inputs.start)
    growth = max(degree_of(rate) for each in required[0] for rate in (flows[0].ring.one, *each.rates))
    for tried in [degree] if degree else range(3 + growth % 2, _MAX_DEGREE, 2):
        if math.comb(len(moving) + tried, tried) > _MAX_ROWS:
            return
        for flow, inequalities in zip(flows, required):
            program = ArrivalProgram(
                flow, tried, inequalities, [_gram(each, moving, tried) for each in inequalities]
            )
            if program.rows > _MAX_ROWS:
                return
            yield program


def _gram(inequality: Inequality, sensed: Sequence[int], degree: int) -> Basis:
    """The Gram basis of one inequality on a barrier of this degree."""
    width, free = inequality.domain.ring.ngens, sorted(set(sensed) - set(inequality.domain.pins))
    growth = max((degree_of(rate, sensed) for rate in inequality.rates), default=1)
    top = max(degree, degree - 1 + min(growth, _DENSE_GROWTH))
    gram = total_degree(width, free, (top + 1) // 2)
    return fitted(
        gram
        | flow_basis(total_degree(width, free, degree // 2), inequality.rates, inequality.domain.equalities),
        inequality.domain,
    )


def _barrier(
    required: Sequence[Inequality], grams: Sequence[Basis], basis: np.ndarray, deadline: float
) -> tuple[Series, tuple[Positivity, ...]] | None:
    """Maximise γ <= 1 with B <= -γ at the starts. That is always feasible, and γ reaches 1 if a barrier exists."""
    ring, count = required[0].domain.ring, len(basis) + 1
    barrier, level, posed = Terms.of_basis(basis), np.eye(count)[-1], []
    for inequality, gram in zip(required, grams):
        parts = [linear_part(inequality, barrier), column(inequality.offset, count - 1)]
        posed.append(constraint(ring.zero, Terms.total(parts), count, inequality.domain, gram))
    outcome = maximise([*posed, at_most(ring, level)], level, penalty=1e-7, tolerance=1e-3, deadline=deadline)
    return None if outcome.unknowns is None else (Series(basis, outcome.unknowns[:-1]), outcome.proofs[:-1])
