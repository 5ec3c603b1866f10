"""The search for the shortest law that is proved to come within the gap."""

from collections.abc import Iterable
from dataclasses import dataclass

from sosctrl.laws.regulator.bounds.costs import MODERATE, LowerBound, looseness
from sosctrl.laws.regulator.bounds.domains import domains
from sosctrl.laws.regulator.bounds.proving import is_worth_it, prove
from sosctrl.laws.regulator.candidates.comparison import Candidate, CandidateComparison
from sosctrl.laws.regulator.candidates.gains import riccati_law
from sosctrl.laws.regulator.proposals import candidates, first_candidate, first_with_sensors, gentler
from sosctrl.laws.regulator.set_point import NoRegulator
from sosctrl.proofs.regulator.law import LawProof

_PROGRESS = 0.8  # another law is worth a proof if it could cut the gap to this share
_PROOFS_OF_A_DEGREE = 3


@dataclass(frozen=True, eq=False)
class Choice:
    """A law, with its proof if one was found."""

    candidate: Candidate
    proof: LawProof | None = None


def search(comparison: CandidateComparison, degrees: Iterable[int]) -> Choice:
    """The chosen law. The bench is left with the lower bound."""
    if not (riccati := comparison.candidate(riccati_law(comparison.plant))):
        raise NoRegulator(
            "No linear law makes this equilibrium attract: some motion about it neither dies out nor feels the "
            "inputs. Choose another set point, or leave out any state that only accumulates, such as a total dose."
        )
    guide = first_candidate(comparison, riccati)
    first = (
        guide
        if comparison.task.using == comparison.task.problem.states
        else first_with_sensors(comparison, guide)
    )
    if not first:
        raise NoRegulator(
            f"No law in {', '.join(comparison.task.using)} alone was found that makes this equilibrium attract. "
            "Let the law read more states."
        )
    lower = LowerBound(comparison, guide) if guide.works else None
    if lower:
        lower.quickly()
    best = _shortest(comparison, lower, first, degrees)
    if not (lower and best.proof) or comparison.gap_of(best.proof.upper_bound) <= comparison.gap:
        return best
    lower.further(comparison.gap_of(best.proof.upper_bound))
    # A proof that was tight enough beside the first lower bound may now be what holds the gap open.
    if looseness(comparison, best.candidate, best.proof.upper_bound) > 1 and not comparison.late:
        return _better(comparison, best, best.candidate)
    return best


def _shortest(
    comparison: CandidateComparison, lower: LowerBound | None, first: Candidate, degrees: Iterable[int]
) -> Choice:
    """Raise the law's degree until one is proved within the gap. Failing that, keep the best."""
    best, cheapest, tried = Choice(first), first, list[Candidate]()
    for degree in degrees:
        most = len(tried) + _PROOFS_OF_A_DEGREE
        for candidate in candidates(comparison, cheapest, degree):
            cheapest = min(cheapest, candidate, key=comparison.cost)
            if candidate not in tried and _is_promising(comparison, candidate, best):
                tried.append(candidate)
                best = _better(comparison, best, candidate)
            if best.proof and comparison.gap_of(best.proof.upper_bound) <= comparison.gap:
                return best
            if len(tried) == most:
                break
        if lower and best.proof:
            # A longer law is sought in vain if it is the lower bound that holds the gap open.
            lower.further(comparison.gap_of(best.proof.upper_bound), MODERATE)
            if comparison.gap_of(best.proof.upper_bound) <= comparison.gap:
                return best
        if comparison.late or (not best.proof and len(tried) >= _PROOFS_OF_A_DEGREE):
            break
    return best if best.proof else _last_resort(comparison, tried[0] if tried else cheapest)


def _last_resort(comparison: CandidateComparison, unproved: Candidate) -> Choice:
    """A gentler law with a proof, or else the law without one."""
    for candidate in gentler(comparison, unproved):
        if candidate.works and (proof := prove(comparison, candidate)):
            return Choice(candidate, proof)
    return Choice(unproved)


def _is_promising(comparison: CandidateComparison, candidate: Candidate, best: Choice) -> bool:
    if not candidate.works or not best.proof:
        return candidate.works
    domain = next(domains(comparison.plant, candidate), None)
    if domain is None or not is_worth_it(comparison, domain, comparison.cost(candidate), best.proof):
        return False
    # Its proof is expected to be as loose as the last.
    gap = comparison.gap_of(
        comparison.cost(candidate) * best.proof.upper_bound / comparison.cost(best.candidate)
    )
    return gap < max(_PROGRESS * comparison.gap_of(best.proof.upper_bound), comparison.gap)


def _better(comparison: CandidateComparison, best: Choice, candidate: Candidate) -> Choice:
    """The choice after trying to prove one more law. A longer one must bring a real gain."""
    if not (proof := prove(comparison, candidate)):
        return best
    if not best.proof:
        return Choice(candidate, proof)
    gap, before = comparison.gap_of(proof.upper_bound), comparison.gap_of(best.proof.upper_bound)
    if candidate.gains.terms > best.candidate.gains.terms and gap > max(0.9 * before, comparison.gap):
        return best
    return (
        Choice(candidate, proof)
        if is_worth_it(comparison, proof.domain, proof.upper_bound, best.proof)
        else best
    )
