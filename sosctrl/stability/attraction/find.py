"""Finding a Lyapunov function, and the largest region of attraction that it proves."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.clock import Clock
from sosctrl.dynamics.equilibria.conservation import with_conserved_sums
from sosctrl.dynamics.equilibria.field import VectorField
from sosctrl.dynamics.equilibria.linearisation import Linearisation, followed, instability_of, linearised
from sosctrl.dynamics.equilibria.listing import (
    Equilibria,
    chosen_equilibrium,
    equilibria_of,
    limits_of_a_count,
    named_states,
)
from sosctrl.dynamics.simulation.feedback_law import DesignedFor, FeedbackLaw, law_for, problem_and_law
from sosctrl.errors import InvalidInput, option
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.outward import upper_text
from sosctrl.problem.syntax.text import excerpt, point_text
from sosctrl.problem.values import Key, positive, whole_number
from sosctrl.proofs.attraction.certificates import Attraction
from sosctrl.proofs.attraction.local_loop import covered
from sosctrl.proofs.closed_loop import unsupported
from sosctrl.proofs.invariance import DRIFTS
from sosctrl.stability.attraction import methods
from sosctrl.stability.attraction.in_roots import larger_in_roots
from sosctrl.stability.attraction.result import LyapunovProof, claim_text
from sosctrl.stability.attraction.search import RegionSearch
from sosctrl.stability.given_law import applied_law, require_values

_MAX_DEGREE = 16  # beyond it, V's coefficients cancel to more digits than a float has
_LAST_PROOFS, _ROUGH_POINTS = 3, 2**13  # for the choice after an interruption, which must be quick


def find_lyapunov(
    problem: Problem | FeedbackLaw,
    at: Mapping[Key, float] | None = None,
    *,
    law: Any = None,
    candidate: Any = None,
    degree: int | None = None,
    time_limit: float = 60.0,
    progress: Callable[[str], None] | None = None,
) -> LyapunovProof:
    """Prove a region of attraction of the equilibrium nearest to `at`, for the system alone or under a law.

    V is found, at rising degrees up to `degree`, until more stops paying or `time_limit` seconds are spent.
    With `candidate` V is the user's, and the result is its best level, or a point where it fails.
    A law may take the place of its problem.
    """
    clock = Clock(positive(time_limit, "time_limit"))
    problem, law, design = _closed_loop(problem, law, "A Lyapunov function")
    formula = None if candidate is None else _candidate(problem, candidate)
    if degree is not None:
        _require_degree(degree, formula)
    if not at and design.equilibrium:
        at = {
            x: np.clip(design.equilibrium[x], *ends)
            for x, ends in problem.bounds.items()
            if x in design.equilibrium
        }
    near, nothing = named_states(problem, at), LyapunovProof(problem, law, "not_proved")
    if reason := unsupported(problem, law, forever=True):
        return replace(nothing, message=reason)

    searches: list[RegionSearch] = []

    def answers() -> Iterator[LyapunovProof]:
        field = VectorField(problem, law)
        blank = _on_conserved_sums(nothing, field, near)
        field = field if blank is nothing else VectorField(blank.problem, blank.law)
        equilibrium, complete = chosen_equilibrium(field, near)
        if equilibrium is None:
            none = "There is no equilibrium" if complete else "A search found no equilibrium"
            yield replace(blank, message=f"{none} within the bounds{limits_of_a_count(blank.problem)}.")
            return
        yield (blank := replace(blank, point=equilibrium))
        searches.append(RegionSearch(field, blank.law, equilibrium, clock, progress or (lambda _: None)))
        own = design.function if design.is_lyapunov else None
        yield (first := _answer(searches[0], blank, formula, own, degree))
        if formula is None and degree is None and (larger := larger_in_roots(searches[0], first)):
            yield larger

    answer = clock.last(answers(), nothing)
    if not answer.message and searches and (kept := [*searches[0].proofs.values()][-_LAST_PROOFS:]):
        answer = _proved(
            searches[0], answer, max(kept, key=lambda p: searches[0].volume(p, count=_ROUGH_POINTS))
        )
    if clock.timed_out and answer.status == "not_proved" and not answer.counterexample:
        answer = replace(answer, message=f"Nothing was proved in time. Raise {option('--time-limit')}.")
    return replace(answer, timed_out=clock.timed_out)


def find_equilibria(problem: Problem | FeedbackLaw, *, law: Any = None) -> Equilibria:
    """The equilibria within the bounds and constraints, of the system alone or under a law.

    Conserved sums are held at the totals of the initial values. The result's `problem` states them.
    """
    problem, law, _ = _closed_loop(problem, law, "An equilibrium")
    if reason := unsupported(problem, law, forever=True):
        raise InvalidInput(reason)
    blank = _on_conserved_sums(LyapunovProof(problem, law, "not_proved"), VectorField(problem, law), {})
    return equilibria_of(VectorField(blank.problem, blank.law))


def _closed_loop(problem: Any, law: Any, purpose: str) -> tuple[Problem, FeedbackLaw | None, DesignedFor]:
    problem, law = problem_and_law(problem, law)
    law = None if law is None else law_for(problem, law)
    return problem, applied_law(problem, law, purpose), DesignedFor() if law is None else law.designed_for


def _on_conserved_sums(
    nothing: LyapunovProof, field: VectorField, near: Mapping[str, float]
) -> LyapunovProof:
    if (problem := with_conserved_sums(field, near)) is nothing.problem:
        return nothing
    return replace(nothing, problem=problem, law=nothing.law and FeedbackLaw(problem, nothing.law.exact))


def _candidate(problem: Problem, candidate: Any) -> sp.Expr:
    formula = statement.expression(candidate, problem.scope, "The candidate")
    if formula.free_symbols <= {problem.symbols[name] for name in (*problem.states, *problem.parameters)}:
        require_values(problem, formula, "The candidate")
    try:
        covered(problem, formula)
    except ValueError as error:
        raise InvalidInput(
            f"The candidate {excerpt(formula, 60)} cannot be used: {str(error).rstrip('.')}."
        ) from None
    if not formula.has(*(problem.symbols[x] for x in problem.states)):
        raise InvalidInput(
            f"The candidate {excerpt(formula, 60)} is a constant. Give a function of the states."
        )
    return formula


def _require_degree(degree: int, candidate: sp.Expr | None) -> None:
    if candidate is not None:
        raise InvalidInput("A candidate has its own degree. Give either the candidate or the degree.")
    if whole_number(degree, "The degree", 2) > _MAX_DEGREE:
        raise InvalidInput(
            f"Degree {degree} is too large for a Lyapunov function. The limit is {_MAX_DEGREE}."
        )


def _answer(
    search: RegionSearch,
    blank: LyapunovProof,
    candidate: sp.Expr | None,
    own: sp.Expr | None,
    degree: int | None,
) -> LyapunovProof:
    """The linearisations choose the method, or rule a proof out."""
    field, problem = search.vector_field, blank.problem
    if field.equalities:
        objection = search.local_loop(problem.bounds).objection
        if objection or not all(h.is_polynomial(*field.states) for h in field.equalities):
            return replace(blank, message=objection or DRIFTS)
    linear = [linearised(field, search.equilibrium, case) for case in field.cases]
    moves = any(case.verdict == "moved" for case in linear)
    if moves and not problem.disturbances:
        for k, case in enumerate(field.cases[1:], 1):
            if (rest := followed(field, search.equilibrium, case)) is None:
                message = (
                    f"The equilibrium was lost, or left the bounds,{_at(field, case)}. {_narrow(problem)}"
                )
                return _unstable(field, blank, linear[:1]) or replace(blank, message=message)
            linear[k] = linearised(field, rest, case)
    if refusal := _unstable(field, blank, linear):
        return refusal

    if moves and problem.disturbances:
        proof, failure = methods.under_disturbances(search, linear, candidate, degree), None
    elif moves:
        proof, failure = methods.with_moving_equilibrium(search, linear, candidate, degree), None
    elif candidate is None:
        proof, failure = methods.found(search, linear, own, degree), None
    else:
        proof, failure = methods.of_candidate(search, linear, candidate)
    where = f"{failure.reason} at {point_text(failure.point, problem.units)}" if failure else ""
    if proof is not None:
        limit = f"Sampling rules out levels above {upper_text(failure.level, 5)}: {where}." if failure else ""
        return _proved(search, blank, proof, limit)
    neutral = next((complex(0, case.eigenvalue.imag) for case in linear if case.verdict == "neutral"), None)
    if failure:
        return replace(
            blank, counterexample=failure.point, eigenvalue=neutral, message=f"The candidate fails: {where}."
        )
    return replace(blank, eigenvalue=neutral, message=_advice(field, linear, moves, candidate is not None))


def _unstable(
    field: VectorField, blank: LyapunovProof, linear: Sequence[Linearisation]
) -> LyapunovProof | None:
    """The answer, if some linearisation has an eigenvalue on the right."""
    for case in (case for case in linear if case.verdict in ("unstable", "neutral")):
        value, where = case.eigenvalue, _at(field, case.case)
        text = f"{value.real:.6g} ± {value.imag:.6g}i" if value.imag else f"{value.real:.6g}"
        if proof := instability_of(field, case):
            message = f"The equilibrium is unstable{where}, checked exactly. Numerically it has the eigenvalue {text}."
            return replace(
                blank,
                status="unstable",
                point=case.point,
                instability=proof,
                eigenvalue=value,
                message=message,
            )
        if case.verdict == "unstable":
            message = f"In floating point the linearisation{where} has the eigenvalue {text}, so no region was sought."
            return replace(blank, eigenvalue=value, message=message)
    return None


def _at(field: VectorField, case: Sequence[float]) -> str:
    return (
        f" at {', '.join(f'{name} = {value!r}' for name, value in zip(field.ranges, case))}" if case else ""
    )


def _narrow(problem: Problem) -> str:
    fix = option("--set", "problem.with_parameters")
    return f"Narrow the bounds of {', '.join(problem.uncertain)}, or fix their values with {fix}."


def _advice(field: VectorField, linear: Sequence[Linearisation], moves: bool, is_given: bool) -> str:
    problem, verdicts, candidate = field.problem, {case.verdict for case in linear}, option("--candidate")
    nothing = "No level of the candidate was proved." if is_given else "No Lyapunov function was found."
    if moves and problem.disturbances:
        return (
            f"{nothing} V must fall on a shell around all that the disturbances can reach, within the bounds. "
            "Widen the bounds of the states, narrow those of the disturbances, or prove a range instead."
        )
    if moves:
        return f"{nothing} The equilibrium moves with the uncertain parameters. {_narrow(problem)}"
    if is_given:
        return f"{nothing} It fails at no sample, but may fall too slowly. Leave out {candidate} to have V found."
    if "kinked" in verdicts:
        return (
            f"{nothing} The rates or the clipped law have a kink or an infinite slope at the equilibrium, and a smooth "
            "V must serve on every side of it. If an input rests on its limit there, move that limit."
        )
    if "neutral" in verdicts:
        return (
            f"{nothing} The linearisation has an eigenvalue on the imaginary axis, so runs may not converge. If there "
            f"is an energy, give it as {candidate}. If a quantity is conserved, state it as an equality constraint."
        )
    if problem.uncertain:
        return f"No one Lyapunov function was found for all values of the uncertain parameters. {_narrow(problem)}"
    return (
        "The linearisation is stable, but no region was proved. The model may be too large or too stiff, or the "
        "equilibrium may lie on a bound or a constraint that runs can cross."
    )


def _proved(search: RegionSearch, blank: LyapunovProof, proof: Attraction, remark: str = "") -> LyapunovProof:
    conclusion = proof.conclusion
    assert conclusion is not None
    return replace(
        blank,
        status="stable" if conclusion.converges_to is None else "proved",
        message=f"{claim_text(conclusion.converges_to)} {remark}".strip(),
        attraction=proof,
        inner_level=conclusion.inner_level,
        converges_to=conclusion.converges_to,
        volume=None if search.vector_field.equalities else search.volume(proof),
    )
