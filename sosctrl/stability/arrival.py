"""An SOS proof that a clipped law brings a whole region to the target in time."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import degree_of, rational, variables_of
from sosctrl.algebra.sets import Relations, domain_of
from sosctrl.dynamics.closed_loop import run_closed_loop
from sosctrl.dynamics.feedback_law import FeedbackLaw, require_law
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.starts import Starts
from sosctrl.errors import InvalidInput
from sosctrl.files import PathLike
from sosctrl.problem import statement
from sosctrl.problem.display import Lines, Summarised
from sosctrl.problem.envelope import plain, store
from sosctrl.problem.problem import Problem
from sosctrl.problem.text import point_text, to_text, with_unit
from sosctrl.problem.values import positive, whole_number
from sosctrl.relaxation import relaxation_of
from sosctrl.sos.chebyshev import Series, Terms
from sosctrl.sos.check import Positivity, series_from_dict, series_to_dict
from sosctrl.sos.shape import Shape
from sosctrl.stability.barrier import Demand, demands, margin

_MAX_ROWS = 4_000
_MAX_DEGREE = 16
_MAX_INPUTS = 3


@dataclass(frozen=True, eq=False, repr=False)
class ArrivalProof(Summarised):
    """If `proved`: from every start of the region, the law reaches the target by the time `by`, within bounds."""

    law: FeedbackLaw
    starts: Starts
    proved: bool
    message: str
    degree: int | None = None
    barrier: Series | None = None
    proofs: tuple[Positivity, ...] = ()

    @property
    def by(self) -> float:
        """The time of the claim."""
        return self.law.problem.span

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        feedback = {name: to_text(each) for name, each in self.law.polynomials.items()}
        claim = {"proved": self.proved, "by": self.by, "degree": self.degree, "message": self.message}
        return plain(
            claim | {"feedback": feedback, "switching": self.law.switching, "starts": self.starts.to_dict()}
        )

    def save(self, path: PathLike) -> None:
        """Write it with its problem, law and certificate."""
        certificate = self.barrier and {
            "barrier": series_to_dict(self.barrier),
            "proofs": [p.to_dict() for p in self.proofs],
        }
        store(path, "arrival", self.law.problem, self.to_dict() | {"certificate": certificate})

    @classmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> "ArrivalProof":
        """Undo `save`. The claim is the stated `by`, whatever the problem's horizon."""
        law = FeedbackLaw(problem.replace(horizon=data["by"]), data["feedback"], data["switching"])
        claim = cls(
            law,
            Starts.from_dict(problem, data["starts"]),
            bool(data["proved"]),
            data["message"],
            data["degree"],
        )
        if not (certificate := data["certificate"]):
            return claim
        width = relaxation_of(problem).ring.ngens
        proofs = tuple(Positivity.from_dict(proof, width) for proof in certificate["proofs"])
        return replace(claim, barrier=series_from_dict(certificate["barrier"], width), proofs=proofs)

    def verify(self) -> list[str]:
        """The objections to the proof, from an exact check; none if it holds."""
        scaled = relaxation_of(self.law.problem)
        if reason := _unsupported(self.law, self.starts):
            return [reason]
        if self.barrier is None or self.barrier.exponents[:, scaled.inputs].any():
            return ["It holds no proof of arrival."]
        left = margin(_demands(self.law, self.starts), self.barrier.polynomial(scaled.ring), self.proofs)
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
    region = Starts.of(problem, getattr(law, "starts", None) if starts is None else starts)
    if region.region is None:
        values = np.array([list(point.values()) for point in region.points]).T.tolist()
        region = Starts.of(problem, {x: (min(each), max(each)) for x, each in zip(problem.states, values)})
    if degree is not None and whole_number(degree, "The degree") > _MAX_DEGREE:
        raise InvalidInput(
            f"Degree {degree} is too large for a proof of arrival. The limit is {_MAX_DEGREE}."
        )
    law = FeedbackLaw(problem, law.polynomials, law.switching)
    if reason := _unsupported(law, region) or _counterexample(law, region):
        return ArrivalProof(law, region, False, reason)
    required, scaled = _demands(law, region), relaxation_of(problem)
    sensed = range(scaled.inputs.start)
    growth = max(degree_of(rate) for each in required for rate in (scaled.ring.one, *each.rates))
    for each in [degree] if degree else range(3 + growth % 2, _MAX_DEGREE, 2):
        shapes = [_shape(demand, sensed, each) for demand in required]
        rows = sum(shape.doubled().count() for shape in shapes)
        if rows > _MAX_ROWS or time.monotonic() > deadline:
            break
        if progress:
            progress(f"degree {each}: solving a program of {rows:,} rows")
        found = _barrier(
            required, shapes, Shape.of(scaled.ring.ngens, each, [(sensed, each)]).exponents(), deadline
        )
        message = "Every start of the region arrives in time and within bounds, checked exactly."
        if found and not (proof := ArrivalProof(law, region, True, message, each, *found)).verify():
            return proof
    advice = "Try a later time, a smaller region, a simpler law or a higher --time-limit."
    return ArrivalProof(law, region, False, f"No proof was found, though no simulated start fails. {advice}")


def _demands(law: FeedbackLaw, starts: Starts) -> list[Demand]:
    whole = Starts(region=starts.region) if starts.region else starts
    return demands(relaxation_of(law.problem), _on_unit_box(law), relaxation_of(law.problem).boxes(whole)[0])


def _on_unit_box(law: FeedbackLaw) -> list[Any]:
    problem, polynomials = law.problem, []
    for name, formula in law.polynomials.items():
        low, high = (rational(exact(end)) for end in problem.inputs[name])
        polynomial = relaxation_of(problem).polynomial(
            statement.expression(formula, problem.symbols, "The law")
        )
        polynomials.append((polynomial - low) * 2 / (high - low) - 1)
    return polynomials


def _unsupported(law: FeedbackLaw, starts: Starts) -> str:
    if (
        law.switching
        or relaxation_of(law.problem).constraints.equalities
        or (len(starts.points) > 1 and not starts.region)
    ):
        return "Proofs do not cover switching laws, equality constraints or lists of starts."
    return f"Proofs cover at most {_MAX_INPUTS} inputs." if len(law.polynomials) > _MAX_INPUTS else ""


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


def _shape(demand: Demand, sensed: Sequence[int], degree: int) -> Shape:
    top = max(
        [
            degree,
            *(degree - 1 + degree_of(rate) for rate in demand.rates),
            *map(degree_of, demand.domain.cuts),
        ]
    )
    free = sorted((set(sensed) | variables_of(*demand.domain.cuts)) - set(demand.domain.pins))
    return Shape.of(demand.domain.ring.ngens, (top + 1) // 2, [(free, top)])


def _barrier(
    required: Sequence[Demand], shapes: Sequence[Shape], basis: np.ndarray, deadline: float
) -> tuple[Series, tuple[Positivity, ...]] | None:
    """Maximise γ <= 1 with B <= -γ at the starts. That is always feasible, and γ reaches 1 if a barrier exists."""
    from sosctrl.sos.program import PutinarProblem  # checking a proof must not need a solver
    from sosctrl.sos.putinar import Putinar

    ring, count = required[0].domain.ring, len(basis) + 1
    barrier, level = Terms.of_basis(basis), Terms(basis[:1], np.ones(1), np.array([len(basis)]))

    def linear(demand: Demand) -> Terms:
        if demand.kind == "flow":
            return -barrier.along(demand.rates)
        return barrier if demand.kind == "failure" else -Terms.total([barrier, level])

    constraints = [
        Putinar(ring.zero, linear(d), count, d.domain, shape) for d, shape in zip(required, shapes)
    ]
    anywhere = domain_of(ring, Relations())
    assert anywhere is not None
    constraints.append(Putinar(ring.one, -level, count, anywhere, Shape.of(ring.ngens, 0, [])))
    outcome = PutinarProblem(constraints).maximise(
        np.eye(count)[-1], penalty=1e-7, tolerance=1e-3, deadline=deadline
    )
    return None if outcome.unknowns is None else (Series(basis, outcome.unknowns[:-1]), outcome.proofs[:-1])
