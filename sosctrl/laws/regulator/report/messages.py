"""The note on a regulator: what exactly is claimed, and what to try if that is less than was asked."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from sosctrl.laws.regulator.bounds.domains import other_equilibria
from sosctrl.laws.regulator.candidates.comparison import CandidateComparison
from sosctrl.laws.regulator.report.figures import RegulatorReport
from sosctrl.laws.regulator.search import Choice
from sosctrl.problem.syntax.text import point_text
from sosctrl.proofs.regulator.law import LawProof
from sosctrl.proofs.regulator.specification import Specification


def message_of(comparison: CandidateComparison, choice: Choice, report: RegulatorReport) -> str:
    """A few sentences."""
    if choice.proof:
        return " ".join(
            [
                *_claim(comparison, choice.proof),
                *_caveat(comparison, choice),
                *_about_the_gap(comparison, choice, choice.proof),
            ]
        )
    problem = comparison.task.problem
    if report.failures:
        start = point_text(report.failures[0], problem.units)
        opening = f"No law was found that converges from every start within the bounds: the best fails from {start}."
        advice = f"{_exits(comparison, choice)}Try a smaller region, wider bounds or other weights."
        if len(report.failures[0]) > len(problem.states):
            return f"{opening} It is the parameters that take it there: narrow their bounds, or fix them with --set."
    else:
        opening = "Every simulated run converges within the bounds, but no proof was found."
        advice = (
            "Try a higher --time-limit."
            if comparison.late
            else "Try a smaller region, or bounds nearer to it."
        )
        advice = comparison.refusal or advice
    others = (
        other_equilibria(comparison.plant, choice.candidate) + comparison.plant.rest[: comparison.plant.order]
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
        "to choose another equilibrium, name one more state in --at."
    )


def _exits(comparison: CandidateComparison, choice: Choice) -> str:
    plant, path = comparison.plant, choice.candidate.runs.states
    beyond = (path < plant.low[: plant.order, :, None]) | (path > plant.high[: plant.order, :, None])
    if not beyond.any():
        return ""
    earliest = beyond.any(axis=2)[:, beyond.any(axis=(0, 2)).argmax()]
    return f"{comparison.task.problem.states[earliest.argmax()]} is the first state to leave its bounds. "


def _claim(comparison: CandidateComparison, proof: LawProof) -> list[str]:
    sentences = [
        "From every start of the region the law stays within the bounds and converges, checked exactly."
    ]
    if (established := proof.cost.established) and established.tolerance:
        sentences.append(
            f"The equilibrium is not exact in rational numbers, so runs are proved to end within "
            f"{established.tolerance:g} of each half-range from it, "
            "and their cost counts until they first come so near."
        )
    if comparison.task.problem.uncertain:
        sentences.append(
            "Convergence and the costs are for the nominal parameters; staying within the bounds and the ranges are "
            "proved for all."
        )
    return sentences


def _caveat(comparison: CandidateComparison, choice: Choice) -> list[str]:
    if not choice.candidate.gains.value or comparison.plant.is_affine:
        return []
    return [
        "The rates are not affine in the inputs, so the Hamiltonian has no closed-form minimiser; "
        "the gradient law uses their slope at the equilibrium."
    ]


def _about_the_gap(comparison: CandidateComparison, choice: Choice, proof: LawProof) -> list[str]:
    task = comparison.task
    if comparison.gap_of(proof.upper_bound) <= comparison.gap:
        return []
    opening = f"No law was proved within a gap of {100 * comparison.gap:g}%, and this is the best that was."
    if comparison.refusal:
        return [opening, comparison.refusal]
    if not comparison.lower_bound:
        return [opening, "No lower bound was found. Give a weight to every state that could rest elsewhere."]
    if unread := [name for name in task.problem.states if name not in task.using]:
        return [opening, f"The gap includes the price of not reading {', '.join(unread)}."]
    if comparison.late:
        return [opening, "The time ran out; try a higher --time-limit."]
    return [opening, "Bounds nearer to the region make both proofs tighter."]
