"""The search for a proof of one law: on the whole box if it can be had, and else on a box around the runs."""

import math
import time
from collections.abc import Sequence
from itertools import islice, product

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.laws.regulation.bench import Bench, Trial
from sosctrl.laws.regulation.bounding import MODERATE, key_of, looseness, supersolution
from sosctrl.laws.regulation.domains import domains
from sosctrl.laws.regulation.proof import LawProof, laws_to_confine
from sosctrl.laws.regulation.variation import over_parameters
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.closed_loop import unsupported
from sosctrl.proofs.invariant_box import InvariantBox
from sosctrl.stability.barriers.range_proof import RangeProof
from sosctrl.stability.barriers.ranges import prove_invariance, prove_range

_DOMAINS = 3
_EFFORTS = (MODERATE, math.inf)  # every box gets the moderate programs before any gets a large one
_CONFINEMENT_SHARE = 1 / 3  # of the time that is left
_RANGE_DEGREES = (9, 7, 7, 5)  # by the number of states and parameters: each takes a few seconds


def prove(bench: Bench, trial: Trial) -> LawProof | None:
    """The proof with the least upper bound. The whole box is kept unless a smaller one is plainly better."""
    best, law = None, trial.gains.law(bench.task, bench.task.nominal)
    if reason := unsupported(law.problem, law):
        bench.refusal = reason
        return None
    if over_parameters(bench.plant, trial.gains, bench.starts).failures:
        return None
    boxes = list(islice(domains(bench.plant, trial), _DOMAINS))
    for most_effort, domain in product(_EFFORTS, boxes):
        if bench.late:
            break
        if best and not is_worth_it(bench, domain, bench.cost(trial), best):
            continue
        proof = _prove_within(bench, trial, law, domain, most_effort)
        if proof and (best is None or is_worth_it(bench, domain, proof.upper_bound, best)):
            best = proof
        if best and looseness(bench, trial, best.upper_bound) <= 1:
            break
    return best


def is_worth_it(bench: Bench, domain: Named[Interval], upper_bound: float, known: LawProof) -> bool:
    """Whether a bound on this domain is better than a known proof. To give up the whole box, it must halve the gap."""
    if known.domain == bench.task.problem.bounds != domain:
        return bench.gap_of(upper_bound) < bench.gap_of(known.upper_bound) / 2
    return upper_bound < known.upper_bound


def _prove_within(
    bench: Bench, trial: Trial, law: FeedbackLaw, domain: Named[Interval], most_effort: float
) -> LawProof | None:
    laws = laws_to_confine(bench.task, law, domain)
    if not (cost := supersolution(bench, trial, laws[0], most_effort)):
        return None
    key = key_of(laws[0])
    if key not in bench.confinements:
        bench.confinements[key] = _confinements(bench, laws)
    confinements = bench.confinements[key]
    return LawProof(cost, confinements) if confinements else None


def _confinements(bench: Bench, laws: Sequence[FeedbackLaw]) -> tuple[InvariantBox, ...]:
    """One for each law, or none at all."""
    confinements = []
    for confined in laws:
        bench.say("proving that the runs stay within the bounds")
        seconds = max(_CONFINEMENT_SHARE * (bench.deadline - time.monotonic()), 1.0)
        if not (confinement := prove_invariance(confined.problem, confined, time_limit=seconds)):
            return ()
        confinements.append(confinement)
    return tuple(confinements)


def prove_ranges(bench: Bench, law: FeedbackLaw, seconds: float) -> Named[RangeProof]:
    """The range of each set-point state for all time and every parameter, if one is found in time."""
    task, deadline, found = bench.task, time.monotonic() + seconds, {}
    size = len(task.problem.states) + len(task.problem.uncertain)
    degree = _RANGE_DEGREES[min(size, len(_RANGE_DEGREES)) - 1]
    for done, name in enumerate(task.at):
        if (share := (deadline - time.monotonic()) / (len(task.at) - done)) <= 0:
            break
        bench.say(f"proving the range of {name}")
        proof = prove_range(
            task.bare, task.problem.symbols[name], law=law, forever=True, degree=degree, time_limit=share
        )
        if proof.proved:
            found[name] = proof
    return Named(found)
