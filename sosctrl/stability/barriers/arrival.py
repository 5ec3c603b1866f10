"""An SOS proof that a clipped law brings a whole region to the target in time."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.polynomials import degree_of
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.simulation.closed_loop import run_closed_loop
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw, require_law
from sosctrl.dynamics.starts import saved_starts
from sosctrl.errors import InvalidInput
from sosctrl.files import PathLike
from sosctrl.problem.envelope import plain, store
from sosctrl.problem.problem import Problem, require_steerable
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.text import point_text, to_text, with_unit
from sosctrl.problem.values import positive, whole_number
from sosctrl.proofs.arrival import demands, margin
from sosctrl.proofs.barrier import Flow
from sosctrl.proofs.closed_loop import saved_closed_loop, unsupported
from sosctrl.proofs.inequality import Inequality
from sosctrl.proofs.invariance import DRIFTS
from sosctrl.proofs.positivity import Positivity, series_from_dict, series_to_dict
from sosctrl.sos.basis import Basis
from sosctrl.sos.gram_bases import fitted, flow_basis, total_degree
from sosctrl.sos.terms import Terms
from sosctrl.stability.given_law import closed_loop_of, region_of

_MAX_ROWS = 4_000
_MAX_DEGREE = 16
_DENSE_GROWTH = 3  # up to this degree of the rates, a full Gram basis is worth its size


@dataclass(frozen=True, eq=False, repr=False)
class ArrivalProof(Summarised):
    """If `proved`: from every start of the region, the law reaches the target by the time `by`, within bounds."""

    on_trust: ClassVar[tuple[str, ...]] = ("message",)

    law: FeedbackLaw
    starts: Starts
    proved: bool
    message: str
    degree: int | None = None
    barrier: Series | None = None
    proofs: tuple[Positivity, ...] = ()
    stand_in: Any = None  # the recipe, if the problem or the law is not polynomial

    @property
    def problem(self) -> Problem:
        """The problem, with `by` as its horizon."""
        return self.law.problem

    @property
    def by(self) -> float:
        """The time of the claim."""
        return self.law.problem.span

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        feedback = {name: to_text(law) for name, law in self.law.polynomials.items()}
        claim = {"proved": self.proved, "by": self.by, "degree": self.degree, "message": self.message}
        return plain(
            claim | {"feedback": feedback, "switching": self.law.switching, "starts": self.starts.to_dict()}
        )

    def save(self, path: PathLike) -> None:
        """Write it with its problem, law and certificate."""
        certificate = None
        if self.barrier is not None:
            certificate = {
                "barrier": series_to_dict(self.barrier),
                "proofs": [proof.to_dict() for proof in self.proofs],
                "stand_in": self.stand_in,
            }
        store(path, "arrival", self.law.problem, self.to_dict() | {"certificate": certificate})

    @classmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> "ArrivalProof":
        """Undo `save`. The claim is the stated `by`, whatever the problem's horizon."""
        law = FeedbackLaw(problem.replace(horizon=data["by"]), data["feedback"], data["switching"])
        claim = cls(
            law,
            saved_starts(problem, data["starts"]),
            bool(data["proved"]),
            data["message"],
            data["degree"],
        )
        if not (certificate := data["certificate"]):
            return claim
        claim = replace(claim, stand_in=certificate.get("stand_in"))
        width = saved_closed_loop(law.problem, law, claim.stand_in).ring.ngens
        proofs = tuple(Positivity.from_dict(proof, width) for proof in certificate["proofs"])
        return replace(claim, barrier=series_from_dict(certificate["barrier"], width), proofs=proofs)

    def verify(self) -> list[str]:
        """The objections to the proof, from an exact check; none if it holds."""
        if reason := _unsupported(self.law, self.starts):
            return [reason]
        if not self.proved or self.barrier is None:
            return ["It holds no proof of arrival."]
        flow = Flow(saved_closed_loop(self.problem, self.law, self.stand_in), self.starts, forever=False)
        if not flow.keeps_equalities:
            return [DRIFTS]
        if self.barrier.exponents[:, flow.loop.relaxation.inputs].any():
            return ["It holds no proof of arrival."]
        if self.degree != self.barrier.exponents.sum(axis=1).max():
            return ["Its degree is not that of its barrier."]
        left = margin(demands(flow), self.barrier.polynomial(flow.ring), self.proofs)
        return [] if left > 0 else ["The residuals of the barrier exceed its margin."]

    def _summary(self) -> tuple[str, Lines]:
        when = with_unit(self.by, self.law.problem.time_unit)
        lines = [*FeedbackLaw._summary(self.law)[1], ("note", self.message)]
        return f"Arrival by {when}: {'proved' if self.proved else 'not proved'}", lines


def prove_arrival(
    law: FeedbackLaw,
    *,
    by: float | None = None,
    starts: Any = None,
    degree: int | None = None,
    time_limit: float = 60.0,
    progress: Callable[[str], None] | None = None,
) -> ArrivalProof:
    """Prove that every start of the region reaches the target by the time `by`, and stays in bounds until then.

    `by` defaults to the horizon, and `starts` to the law's region. Without `degree`, that of the barrier rises
    until there is a proof or about `time_limit` seconds are spent.
    """
    require_law(law)
    deadline = time.monotonic() + positive(time_limit, "time_limit")
    problem = law.problem if by is None else law.problem.replace(horizon=positive(by, "by"))
    require_steerable(problem, "A proof of arrival")
    region = region_of(problem, law.designed_for.starts if starts is None and law.origin is law else starts)
    if degree is not None and whole_number(degree, "The degree") > _MAX_DEGREE:
        raise InvalidInput(
            f"Degree {degree} is too large for a proof of arrival. The limit is {_MAX_DEGREE}."
        )
    law = FeedbackLaw(problem, law.polynomials, law.switching)
    if reason := _unsupported(law, region) or _counterexample(law, region):
        return ArrivalProof(law, region, False, reason)
    flow = Flow(closed_loop_of(problem, law), region, forever=False)
    if not flow.keeps_equalities:
        return ArrivalProof(law, region, False, DRIFTS)
    required, scaled = demands(flow), flow.loop.relaxation
    sensed = range(scaled.inputs.start)
    growth = max(degree_of(rate) for demand in required for rate in (scaled.ring.one, *demand.rates))
    for tried in [degree] if degree else range(3 + growth % 2, _MAX_DEGREE, 2):
        if math.comb(len(sensed) + tried, tried) > _MAX_ROWS:
            break
        grams = [_gram(demand, sensed, tried) for demand in required]
        rows = sum(gram.doubled().count() for gram in grams)
        if rows > _MAX_ROWS or time.monotonic() > deadline:
            break
        if progress:
            progress(f"degree {tried}: solving a program of {rows:,} rows")
        found = _barrier(
            required, grams, total_degree(scaled.ring.ngens, sensed, tried).exponents(), deadline
        )
        if not found:
            continue
        message = "Every start of the region arrives in time and within bounds, checked exactly."
        proof = ArrivalProof(law, region, True, message, tried, *found, scaled.to_dict())
        if not proof.verify():
            return proof
    advice = "Try a later time, a smaller region, a simpler law or a higher --time-limit."
    return ArrivalProof(law, region, False, f"No proof was found, though no simulated start fails. {advice}")


def _unsupported(law: FeedbackLaw, starts: Starts) -> str:
    if len(starts.points) > 1 and not starts.region:
        return "Proofs do not cover lists of starts."
    return unsupported(law.problem, law)


def _counterexample(law: FeedbackLaw, starts: Starts) -> str:
    from sosctrl.dynamics.population import Population  # slow to load, and checking a proof does not need it

    model = model_of(law.problem)
    population = Population(model, starts)
    rows = np.vstack([population.corners(), population.sample(100, np.random.default_rng(0))])
    failing = rows[~run_closed_loop(population.model, law.policy, rows).reached]
    if not len(failing):
        return ""
    start = model.named(failing[0], slice(1, model.inputs.start))
    return f"In simulation the law fails from {point_text(start, law.problem.units)}."


def _gram(demand: Inequality, sensed: Sequence[int], degree: int) -> Basis:
    """The Gram basis of one demand on a barrier of this degree."""
    width, free = demand.domain.ring.ngens, sorted(set(sensed) - set(demand.domain.pins))
    growth = max((degree_of(rate, sensed) for rate in demand.rates), default=1)
    top = max(degree, degree - 1 + min(growth, _DENSE_GROWTH))
    gram = total_degree(width, free, (top + 1) // 2)
    return fitted(
        gram | flow_basis(total_degree(width, free, degree // 2), demand.rates, demand.domain.equalities),
        demand.domain,
    )


def _barrier(
    required: Sequence[Inequality], grams: Sequence[Basis], basis: np.ndarray, deadline: float
) -> tuple[Series, tuple[Positivity, ...]] | None:
    """Maximise γ <= 1 with B <= -γ at the starts. That is always feasible, and γ reaches 1 if a barrier exists."""
    # Imported here, since a check must not need a solver.
    from sosctrl.sos.posing import at_most, column, constraint, linear_part, maximise

    ring, count = required[0].domain.ring, len(basis) + 1
    barrier, level, posed = Terms.of_basis(basis), np.eye(count)[-1], []
    for demand, gram in zip(required, grams):
        parts = [linear_part(demand, barrier), column(demand.offset, count - 1)]
        posed.append(constraint(ring.zero, Terms.total(parts), count, demand.domain, gram))
    outcome = maximise([*posed, at_most(ring, level)], level, penalty=1e-7, tolerance=1e-3, deadline=deadline)
    return None if outcome.unknowns is None else (Series(basis, outcome.unknowns[:-1]), outcome.proofs[:-1])
