"""The note on a regulator: what exactly is claimed, and what to try if that is less than was asked."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from sosctrl.errors import option
from sosctrl.laws.regulator.bounds.domains import other_equilibria
from sosctrl.laws.regulator.candidates.comparison import Candidate, CandidateComparison
from sosctrl.laws.regulator.candidates.variation import over_parameters
from sosctrl.laws.regulator.plant import RegulatedRuns
from sosctrl.laws.regulator.report.figures import RegulatorReport
from sosctrl.problem.syntax.text import point_text
from sosctrl.proofs.regulator.law import LawProof
from sosctrl.proofs.regulator.specification import Specification


def out_of_time(consequence: str = " before a law was found and simulated") -> str:
    """What is said when the clock ends a search."""
    return f"The time ran out{consequence}. Raise {option('--time-limit', 'time_limit')}."


def message_of(
    comparison: CandidateComparison, chosen: Candidate, report: RegulatorReport | None, timed_out: bool
) -> str:
    """A few sentences."""
    problem = comparison.task.problem
    if chosen.proof:
        return " ".join([*_claim(comparison, chosen, chosen.proof), *_on_gap(comparison, chosen, timed_out)])
    if report is None:
        return out_of_time()
    if report.failures:
        start = point_text(report.failures[0], problem.units)
        opening = f"No law was found that converges from every start within the bounds: the best fails from {start}."
        advice = _on_failure(comparison, chosen, report)
    else:
        opening = "Every simulated run converges within the bounds, but no proof was found."
        smaller = "a smaller region, or " if comparison.task.starts.region else ""
        advice = (
            comparison.refusal or f"Try {smaller}a greater weight on the inputs, which gives a gentler law."
        )
    if timed_out and not comparison.refusal:
        return f"{opening} {out_of_time('')}"
    others = (
        other_equilibria(comparison.plant, chosen.gains) + comparison.plant.rest[: comparison.plant.order]
    )
    if not others.size:
        return f"{opening} {advice}"
    second = point_text(dict(zip(problem.states, others[:, 0])), problem.units, 4)
    return f"{opening} The closed loop has a second equilibrium at {second}. {advice}"


def about_others(task: Specification, others: Sequence[Mapping[str, Fraction]]) -> str:
    """A further sentence, if other equilibria hold the same set point."""
    if not others:
        return ""
    point = {name: float(value) for name, value in others[0].items() if name not in task.at}
    return (
        f" The set point is also held at {point_text(point, task.problem.units, 4)}; "
        "to choose another equilibrium, name one more state in the set point."
    )


def _on_failure(comparison: CandidateComparison, chosen: Candidate, report: RegulatorReport) -> str:
    task, runs, remedy = comparison.task, chosen.runs, "starts nearer to the set point"
    if len(report.failures[0]) > len(task.problem.states):
        runs = over_parameters(comparison.plant, chosen.gains, comparison.starts).runs[0]
        remedy = "narrower bounds on the parameters, at whose nominal values every run converges"
    if broken := [text for text, margin in report.worst.items() if margin < 0]:
        return f"It breaks {broken[0]}. Try a weaker relation, other weights, or {remedy}."
    if state := _first_out(comparison, runs):
        return f"{state} is the first state to leave its bounds. Try more weight on it, wider bounds, or {remedy}."
    return f"Try other weights, wider limits on the inputs, or {remedy}."


def _first_out(comparison: CandidateComparison, runs: RegulatedRuns) -> str | None:
    plant, path = comparison.plant, runs.states[:, :, ~runs.inside]
    beyond = (path < plant.low[: plant.order, :, None]) | (path > plant.high[: plant.order, :, None])
    found = np.argwhere(beyond.any(axis=2).T)  # by time, and then by state
    return comparison.task.problem.states[found[0, 1]] if len(found) else None


def _claim(comparison: CandidateComparison, chosen: Candidate, proof: LawProof) -> Iterator[str]:
    task, problem = comparison.task, comparison.task.problem
    cuts = ["the constraints"] * bool(problem.constraints) + ["the initial set"] * bool(problem.initial_set)
    meeting = f" that meets {' and '.join(cuts)}" if cuts else ""
    kept = f", keeps {' and '.join(task.keep)}" if task.keep else ""
    claim = f"the law stays within the bounds{kept} and converges, checked exactly."
    yield f"From every start of the region{meeting} {claim}"
    if (established := proof.cost.established) and established.tolerance:
        yield (
            "The equilibrium is not exact in rational numbers, so runs are proved to end within "
            f"{float(established.tolerance):g} of each half-range from it, "
            "and their cost counts until they first come so near."
        )
    if problem.uncertain:
        yield (
            "Convergence, the costs and the domain are for the nominal parameters. "
            "The rest is proved for all their values, provided that they are constant."
        )
    inputs = [problem.symbols[u] for u in problem.inputs]
    rates = [rate for rate in problem.dynamics.values() if rate.has(*inputs)]
    if chosen.gains.value and any(sp.diff(rate, u).has(*inputs) for rate in rates for u in inputs):
        yield (
            "The rates are not affine in the inputs, so the Hamiltonian has no closed-form minimiser; "
            "the gradient law uses their slope at the equilibrium."
        )


def _on_gap(comparison: CandidateComparison, chosen: Candidate, timed_out: bool) -> Iterator[str]:
    task = comparison.task
    if not comparison.is_close(chosen):
        yield f"No law was proved within a gap of {100 * comparison.gap:g}%, and this is the best that was."
    if timed_out:
        yield out_of_time(", so the bounds, the ranges or the report may fall short")
    elif comparison.is_close(chosen):
        return
    elif comparison.refusal:
        yield comparison.refusal
    elif not comparison.cost(chosen):
        yield "The simulated runs cost nothing, and no bound comes within a share of that."
    elif unread := [name for name in task.problem.states if name not in task.using]:
        yield f"The gap includes the price of not reading {', '.join(unread)}."
    elif not comparison.lower_bound:
        yield "No lower bound was found. Give a weight to every state that could rest elsewhere."
    else:
        cost = comparison.gap_of(comparison.cost(chosen))
        yield f"Its simulated cost is {100 * cost:.2g}% above the lower bound; the rest is the upper bound's."
