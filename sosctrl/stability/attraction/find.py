"""Finding a Lyapunov function, and the largest region of attraction that it proves."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.dynamics.equilibria.linearisation import Field, Linearisation
from sosctrl.dynamics.simulation.feedback_law import DesignedFor, FeedbackLaw
from sosctrl.errors import InvalidInput
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.outward import upper_text
from sosctrl.problem.syntax.text import point_text, to_text
from sosctrl.problem.values import Key, positive, whole_number
from sosctrl.proofs.attraction import Attraction, covered
from sosctrl.proofs.closed_loop import unsupported
from sosctrl.proofs.invariance import DRIFTS
from sosctrl.stability.attraction.first_guess import quadratic_seeds
from sosctrl.stability.attraction.growth import grown
from sosctrl.stability.attraction.levels import best_level
from sosctrl.stability.attraction.neighbourhood import Site
from sosctrl.stability.attraction.result import LyapunovProof
from sosctrl.stability.given_law import applied_law, require_values

_DEFAULT_DEGREE = 8
_MAX_DEGREE = 16
_FINE, _ROUGH = 2e-4, 0.1  # the precision of a level that is the answer, and of one that is only a start
_WHOLE = 0.999  # of the bounds; a region this large is not improved


def find_lyapunov(
    problem: Problem,
    at: Mapping[Key, float] | None = None,
    *,
    law: Any = None,
    candidate: Any = None,
    degree: int | None = None,
    time_limit: float = 60.0,
    progress: Callable[[str], None] | None = None,
) -> LyapunovProof:
    """Prove a region of attraction of the equilibrium nearest to `at`, for the system alone or under a law.

    V is found, at rising degrees up to `degree`, until more stops paying or about `time_limit` seconds are spent.
    With `candidate` V is the user's, and the result is its best level, or a point where it fails.
    """
    design = law.designed_for if isinstance(law, FeedbackLaw) else DesignedFor()
    law = applied_law(problem, law, "A Lyapunov function")
    deadline = time.monotonic() + positive(time_limit, "time_limit")
    formula = None if candidate is None else _candidate(problem, candidate)
    if degree is not None:
        _require_degree(degree, formula)
    nothing = LyapunovProof(problem, law, "not_proved")
    if reason := unsupported(problem, law, forever=True):
        return replace(nothing, message=reason)
    field = Field(problem, law)
    if not at and (held := design.equilibrium):
        at = {x: np.clip(held[x], *ends) for x, ends in problem.bounds.items() if x in held}
    if (equilibrium := field.equilibrium(at)) is None:
        return replace(nothing, message="A search found no equilibrium within the bounds and constraints.")
    nothing, linear = replace(nothing, point=equilibrium), field.linearisations(equilibrium)
    if refusal := _refusal(nothing, linear):
        return refusal
    site = Site(field, law, equilibrium, deadline, progress or (lambda _: None))
    if field.equalities:
        place = site.surroundings(problem.bounds)
        if place.objection or not all(h.is_polynomial(*field.states) for h in field.equalities):
            return replace(nothing, message=place.objection or DRIFTS)
    if formula is not None:
        return _of_candidate(site, nothing, formula)
    if (proof := _largest(site, linear, design.function if design.is_lyapunov else None, degree)) is None:
        return replace(nothing, message=_no_start(linear))
    return _proved(site, nothing, proof)


def _candidate(problem: Problem, candidate: Any) -> sp.Expr:
    formula = statement.expression(candidate, problem.scope, "The candidate")
    require_values(problem, formula, "The candidate")
    try:
        covered(problem, formula)
    except ValueError as error:
        raise InvalidInput(f"The candidate {to_text(formula)[:60]} cannot be used: {error}.") from None
    if not formula.has(*(problem.symbols[x] for x in problem.states)):
        raise InvalidInput(
            f"The candidate {to_text(formula)[:60]} is a constant. Give a function of the states."
        )
    return formula


def _require_degree(degree: int, candidate: sp.Expr | None) -> None:
    if candidate is not None:
        raise InvalidInput("A candidate has its own degree. Give either the candidate or the degree.")
    if whole_number(degree, "The degree", 2) > _MAX_DEGREE:
        raise InvalidInput(
            f"Degree {degree} is too large for a Lyapunov function. The limit is {_MAX_DEGREE}."
        )


def _refusal(nothing: LyapunovProof, linear: Sequence[Linearisation]) -> LyapunovProof | None:
    """The answer, if the linearisation already rules a proof out."""
    first = {case.verdict: case for case in reversed(linear)}
    if "moved" in first and linear[0].verdict != "unstable":
        advice = "Fix them with --set, or prove a range for all their values."
        return replace(nothing, message=f"The equilibrium moves with the uncertain parameters. {advice}")
    if (case := first.get("unstable", first.get("neutral"))) is None:
        return None
    value, where = case.eigenvalue, f" at {point_text(case.parameters, {})}" if case.parameters else ""
    if case.verdict == "unstable":
        text = f"{value.real:.6g} ± {value.imag:.6g}i" if value.imag else f"{value.real:.6g}"
        message = f"The equilibrium is unstable{where}: its linearisation has the eigenvalue {text}."
        return replace(nothing, status="unstable", eigenvalue=value, message=message)
    message = (
        f"The linearisation{where} has the eigenvalue {f'±{value.imag:.6g}i' if value.imag else 0}, so runs do not "
        "converge exponentially, which a proof needs. If a quantity is conserved, state that as an equality constraint."
    )
    return replace(nothing, eigenvalue=complex(0, value.imag), message=message)


def _largest(
    site: Site, linear: Sequence[Linearisation], own: sp.Expr | None, degree: int | None
) -> Attraction | None:
    """The larger of the regions that grow from the linearisation, and that the law's `own` function proves."""
    found = []
    if own is not None and own.free_symbols <= set(site.field.states):
        formula = statement.expression(own, site.field.problem.scope, "The law's Lyapunov function")
        if (degree is None or sp.total_degree(formula) <= degree) and (
            proof := best_level(site, formula, _FINE)[0]
        ):
            if site.volume(proof) > _WHOLE * np.prod(site.field.high - site.field.low):
                return proof
            found.append(proof)
    seeds = quadratic_seeds(site, [case.jacobian for case in linear])
    starts = [proof for seed in seeds if (proof := best_level(site, seed, _ROUGH)[0])]
    if start := max(starts, key=site.volume, default=None):
        decay = site.field.problem.span * min(abs(case.eigenvalue.real) for case in linear)
        degrees = range(2, (degree or _DEFAULT_DEGREE) + 1, 2)
        found.append(grown(site, start, degrees, decay if decay > 0 else 1.0, thorough=degree is not None))
    return max(found, key=site.volume) if len(found) > 1 else next(iter(found), None)


def _no_start(linear: Sequence[Linearisation]) -> str:
    if any(case.verdict == "kinked" for case in linear):
        return (
            "No Lyapunov function was found. The rates or the clipped law are not smooth at the equilibrium."
        )
    if len(linear) > 1:
        return "No one Lyapunov function was found for all values of the uncertain parameters. Narrow their bounds."
    return (
        "The linearisation is stable, but no region was proved. The model may be too large or too stiff, or the "
        "equilibrium may lie on a bound or a constraint that runs can cross."
    )


def _of_candidate(site: Site, nothing: LyapunovProof, formula: sp.Expr) -> LyapunovProof:
    proof, failure = best_level(site, formula, _FINE)
    where = f"{failure.reason} at {point_text(failure.point, site.field.problem.units)}" if failure else ""
    if proof is not None:
        limit = f"Sampling rules out levels above {upper_text(failure.level, 5)}: {where}." if failure else ""
        return _proved(site, nothing, proof, limit)
    if failure is None:
        message = (
            "No level of the candidate was proved, though it fails at no sampled point. A proof needs dV/dt to be "
            "below a negative quadratic at the equilibrium, so V needs quadratic terms in every state."
        )
        return replace(nothing, message=message)
    return replace(nothing, counterexample=failure.point, message=f"The candidate fails: {where}.")


def _proved(site: Site, nothing: LyapunovProof, proof: Attraction, remark: str = "") -> LyapunovProof:
    volume = None if site.field.equalities else site.volume(proof)
    goal = "the equilibrium" if proof.inner_level == 0 else "the inner level"
    message = f"Every point of the region stays in it and converges to {goal}, checked exactly. {remark}"
    return replace(
        nothing,
        status="proved",
        message=message.strip(),
        attraction=proof,
        inner_level=proof.inner_level,
        volume=volume,
    )
