"""The search for a proof of one law: on the whole box if it can be had, and else on a box around the runs."""

import math
import time
from collections.abc import Sequence
from itertools import islice, product

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.laws.regulator.bounds.costs import MODERATE, key_of, looseness, supersolution
from sosctrl.laws.regulator.bounds.domains import domains
from sosctrl.laws.regulator.candidates.comparison import Candidate, CandidateComparison
from sosctrl.laws.regulator.candidates.variation import over_parameters
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.closed_loop import unsupported
from sosctrl.proofs.invariant_box import InvariantBox
from sosctrl.proofs.regulator.law import LawProof, invariant_laws
from sosctrl.stability.barriers.range_proof import RangeProof
from sosctrl.stability.barriers.ranges import prove_invariance, prove_range

_DOMAINS = 3
_EFFORTS = (MODERATE, math.inf)  # every box gets the moderate programs before any gets a large one
_CONFINEMENT_SHARE = 1 / 3  # of the time that is left
_RANGE_DEGREES = (9, 7, 7, 5)  # by the number of states and parameters: each takes a few seconds


def prove(comparison: CandidateComparison, candidate: Candidate) -> LawProof | None:
    """The proof with the least upper bound. The whole box is kept unless a smaller one is plainly better."""
    best, law = None, candidate.gains.law(comparison.task, comparison.task.nominal)
    if reason := unsupported(law.problem, law):
        comparison.refusal = reason
        return None
    if over_parameters(comparison.plant, candidate.gains, comparison.starts).failures:
        return None
    boxes = list(islice(domains(comparison.plant, candidate), _DOMAINS))
    for most_effort, domain in product(_EFFORTS, boxes):
        if comparison.late:
            break
        if best and not is_worth_it(comparison, domain, comparison.cost(candidate), best):
            continue
        proof = _prove_within(comparison, candidate, law, domain, most_effort)
        if proof and (best is None or is_worth_it(comparison, domain, proof.upper_bound, best)):
            best = proof
        if best and looseness(comparison, candidate, best.upper_bound) <= 1:
            break
    return best


def is_worth_it(
    comparison: CandidateComparison, domain: Named[Interval], upper_bound: float, known: LawProof
) -> bool:
    """Whether a bound on this domain is better than a known proof. To give up the whole box, it must halve the gap."""
    if known.domain == comparison.task.problem.bounds != domain:
        return comparison.gap_of(upper_bound) < comparison.gap_of(known.upper_bound) / 2
    return upper_bound < known.upper_bound


def _prove_within(
    comparison: CandidateComparison,
    candidate: Candidate,
    law: FeedbackLaw,
    domain: Named[Interval],
    most_effort: float,
) -> LawProof | None:
    laws = invariant_laws(comparison.task, law, domain)
    if not (cost := supersolution(comparison, candidate, laws[0], most_effort)):
        return None
    key = key_of(laws[0])
    if key not in comparison.invariant_boxes:
        comparison.invariant_boxes[key] = _invariant_boxes(comparison, laws)
    invariant_boxes = comparison.invariant_boxes[key]
    return LawProof(cost, invariant_boxes) if invariant_boxes else None


def _invariant_boxes(
    comparison: CandidateComparison, laws: Sequence[FeedbackLaw]
) -> tuple[InvariantBox, ...]:
    """One for each law, or none at all."""
    invariant_boxes = []
    for confined in laws:
        comparison.say("proving that the runs stay within the bounds")
        seconds = max(_CONFINEMENT_SHARE * (comparison.deadline - time.monotonic()), 1.0)
        law = FeedbackLaw(confined.problem, confined.exact)
        if not (
            invariant_box := prove_invariance(
                law.problem, law, starts=comparison.task.starts, time_limit=seconds
            )
        ):
            return ()
        invariant_boxes.append(invariant_box)
    return tuple(invariant_boxes)


def prove_ranges(comparison: CandidateComparison, law: FeedbackLaw, seconds: float) -> Named[RangeProof]:
    """The range of each set-point state for all time and every parameter, if one is found in time."""
    task, deadline, found = comparison.task, time.monotonic() + seconds, {}
    size = len(task.problem.states) + len(task.problem.uncertain)
    degree = _RANGE_DEGREES[min(size, len(_RANGE_DEGREES)) - 1]
    for done, name in enumerate(task.at):
        if (share := (deadline - time.monotonic()) / (len(task.at) - done)) <= 0:
            break
        comparison.say(f"proving the range of {name}")
        proof = prove_range(
            task.bare, task.problem.symbols[name], law=law, forever=True, degree=degree, time_limit=share
        )
        if proof.proved:
            found[name] = proof
    return Named(found)
