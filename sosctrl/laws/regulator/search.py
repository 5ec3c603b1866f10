"""The search for the shortest law that is proved to come within the gap."""

from collections.abc import Iterable

from sosctrl.laws.regulator.bounds.costs import MODERATE, LowerBound, looseness
from sosctrl.laws.regulator.bounds.domains import domains
from sosctrl.laws.regulator.bounds.proving import is_worth_it, prove
from sosctrl.laws.regulator.candidates.comparison import Candidate, CandidateComparison
from sosctrl.laws.regulator.candidates.gains import lqr_law
from sosctrl.laws.regulator.proposals import candidates, first_candidate, first_output_feedback, gentler
from sosctrl.laws.regulator.set_point import NoRegulator

_PROGRESS = 0.8  # another law is worth a proof if it could cut the gap to this share
_PROOFS_OF_A_DEGREE = 3  # where so many laws fail, the fault is seldom the law's


def search(comparison: CandidateComparison, degrees: Iterable[int]) -> Candidate:
    """The chosen law. The comparison is left with the lower bound."""
    task = comparison.task
    if not (lqr := comparison.candidate(lqr_law(comparison.plant))):
        raise NoRegulator(
            "No linear law makes this equilibrium attract: some motion about it neither dies out nor feels the "
            "inputs. Choose another set point, or leave out any state that only accumulates, such as a total dose."
        )
    guide = first_candidate(comparison, lqr)
    if not (
        first := guide if task.using == task.problem.states else first_output_feedback(comparison, guide)
    ):
        raise NoRegulator(
            f"No law in {', '.join(task.using)} alone was found that makes this equilibrium attract. "
            "Let the law read more states."
        )
    comparison.offer(first)
    if not comparison.cost(first):
        return prove(comparison, first)  # no law is cheaper, and there is no lower bound to seek
    lower = LowerBound(comparison, guide) if guide.works else None
    if lower:
        lower.quickly()
    best = _shortest(comparison, lower, first, degrees)
    if not (lower and best.proof) or comparison.is_close(best):
        return best
    lower.further(comparison.gap_of(best.proof.upper_bound))
    # A proof that was tight enough beside the first lower bound may now be what holds the gap open.
    return (
        _better(comparison, best, best) if looseness(comparison, best, best.proof.upper_bound) > 1 else best
    )


def _shortest(
    comparison: CandidateComparison, lower: LowerBound | None, first: Candidate, degrees: Iterable[int]
) -> Candidate:
    """Raise the law's degree until one is proved within the gap. Failing that, keep the best."""
    best, cheapest, tried = first, first, list[Candidate]()
    for degree in degrees:
        most = len(tried) + _PROOFS_OF_A_DEGREE
        for candidate in candidates(comparison, cheapest, degree):
            cheapest = min(cheapest, candidate, key=comparison.cost)
            if candidate not in tried and _is_promising(comparison, candidate, best):
                tried.append(candidate)
                best = _better(comparison, best, candidate)
            if comparison.is_close(best):
                return best
            if len(tried) == most:
                break
        if lower and best.proof:
            # A longer law is sought in vain if it is the lower bound that holds the gap open.
            lower.further(comparison.gap_of(best.proof.upper_bound), MODERATE)
        if comparison.is_close(best) or comparison.clock.late:
            break
        if not best.proof and len(tried) >= _PROOFS_OF_A_DEGREE:
            break
    if best.proof:
        return best
    unproved = next(filter(comparison.is_robust, tried), tried[0] if tried else cheapest)
    comparison.offer(unproved)
    proved = (prove(comparison, candidate) for candidate in gentler(comparison, unproved))
    return next((candidate for candidate in proved if candidate.proof), unproved)


def _is_promising(comparison: CandidateComparison, candidate: Candidate, best: Candidate) -> bool:
    if not candidate.works or not best.proof:
        return candidate.works
    domain = next(domains(comparison.plant, candidate), None)
    if domain is None or not is_worth_it(comparison, domain, comparison.cost(candidate), best.proof):
        return False
    # Its proof is expected to be as loose as the last.
    gap = comparison.gap_of(comparison.cost(candidate) * best.proof.upper_bound / comparison.cost(best))
    return gap < max(_PROGRESS * comparison.gap_of(best.proof.upper_bound), comparison.gap)


def _better(comparison: CandidateComparison, best: Candidate, candidate: Candidate) -> Candidate:
    """The choice after trying to prove one more law. A longer one must bring a real gain."""
    proved = prove(comparison, candidate)
    if not (proved.proof and best.proof):
        return proved if proved.proof else best
    gap, before = (comparison.gap_of(proof.upper_bound) for proof in (proved.proof, best.proof))
    if proved.gains.terms > best.gains.terms and gap > max(0.9 * before, comparison.gap):
        return best
    return (
        proved if is_worth_it(comparison, proved.proof.domain, proved.proof.upper_bound, best.proof) else best
    )
