"""The search for a proof of one law: on the whole box if it can be had, and else on a box around the runs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, product

from sosctrl.clock import Clock
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.laws.regulator.bounds.costs import MODERATE, key_of, looseness, supersolutions
from sosctrl.laws.regulator.bounds.domains import domains
from sosctrl.laws.regulator.candidates.comparison import Candidate, CandidateComparison
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.barriers.invariant_box import InvariantBox
from sosctrl.proofs.closed_loop import unsupported
from sosctrl.proofs.regulator.law import LawProof, invariant_laws
from sosctrl.stability.barriers.ranges import prove_range
from sosctrl.stability.barriers.results.range_proof import RangeProof
from sosctrl.stability.barriers.staying import prove_invariance

_DOMAINS = 3  # a box that is smaller still leaves a barrier no room
_EFFORTS = (MODERATE, math.inf)  # every box gets the moderate programs before any gets a large one
# Of the time that is left. Some is kept for another law or box, and far more once there is a proof to fall back on.
_FIRST_INVARIANCE_SHARE, _INVARIANCE_SHARE = 3 / 4, 1 / 4
_RANGE_DEGREES = (9, 7, 7, 5)  # by the number of states and parameters: each takes a few seconds


def prove(comparison: CandidateComparison, candidate: Candidate) -> Candidate:
    """The candidate with its best proof, if any. The whole box is kept unless a smaller one is plainly better."""
    best, law = None, candidate.gains.law(comparison.task, comparison.task.nominal)
    if reason := unsupported(law.problem, law):
        comparison.refusal = reason
    if reason or not comparison.is_robust(candidate):
        return candidate
    for most_effort, domain in product(_EFFORTS, islice(domains(comparison.plant, candidate), _DOMAINS)):
        if best and not is_worth_it(comparison, domain, comparison.cost(candidate), best):
            continue
        if comparison.clock.late:
            break
        proof = _prove_within(
            comparison, candidate, invariant_laws(comparison.task, law, domain), most_effort
        )
        if proof and (best is None or is_worth_it(comparison, domain, proof.upper_bound, best)):
            best = proof
        if best and looseness(comparison, candidate, best.upper_bound) <= 1:
            break
    return replace(candidate, proof=best)


def is_worth_it(
    comparison: CandidateComparison, domain: Named[Interval], upper_bound: float, known: LawProof
) -> bool:
    """Whether a bound on this domain is better than a known proof. To give up the whole box, it must halve the gap."""
    if known.domain == comparison.task.problem.bounds != domain:
        return comparison.gap_of(upper_bound) < comparison.gap_of(known.upper_bound) / 2
    return upper_bound < known.upper_bound


def _prove_within(
    comparison: CandidateComparison, candidate: Candidate, laws: Sequence[StatedLaw], most_effort: float
) -> LawProof | None:
    """Invariance is proved as soon as there is any w, so that there is a proof to give if the time runs out."""
    proof, key = None, key_of(laws[0])
    for cost in supersolutions(comparison, candidate, laws[0], most_effort, comparison.clock):
        if key not in comparison.invariant_boxes:
            comparison.invariant_boxes[key] = _invariant_boxes(comparison, laws)
        if not comparison.invariant_boxes[key]:
            break
        proof = LawProof(cost, comparison.invariant_boxes[key])
        comparison.offer(replace(candidate, proof=proof))
    return proof


def _invariant_boxes(comparison: CandidateComparison, laws: Sequence[StatedLaw]) -> tuple[InvariantBox, ...]:
    """One for each law, or none at all."""
    boxes, share = (
        [],
        _INVARIANCE_SHARE if comparison.best and comparison.best.proof else _FIRST_INVARIANCE_SHARE,
    )
    for stated in laws:
        comparison.say("proving that the runs stay within the bounds")
        law, clock = FeedbackLaw(stated.problem, stated.exact), comparison.clock.share(share)
        if not (box := prove_invariance(law.problem, law, starts=comparison.task.starts, time_limit=clock)):
            return ()
        boxes.append(box)
    return tuple(boxes)


def proved_ranges(comparison: CandidateComparison, law: FeedbackLaw, clock: Clock) -> Named[RangeProof]:
    """The range of each quantity in the set point, for all time and every parameter, if one is found in time."""
    task, found = comparison.task, {}
    size = len(task.problem.states) + len(task.problem.uncertain)
    degree = _RANGE_DEGREES[min(size, len(_RANGE_DEGREES)) - 1]
    for done, name in enumerate(task.at):
        if clock.late:
            break
        comparison.say(f"proving the range of {name}")
        quantity, share = task.problem.scope[name], clock.share(1 / (len(task.at) - done))
        found[name] = prove_range(task.bare, quantity, law=law, forever=True, degree=degree, time_limit=share)
    return Named((name, proof) for name, proof in found.items() if proof.proved)
