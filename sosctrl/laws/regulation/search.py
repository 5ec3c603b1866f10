"""The search for the shortest law that is proved to come within the gap."""

from collections.abc import Iterable
from dataclasses import dataclass

from sosctrl.laws.regulation.bench import Bench, Trial
from sosctrl.laws.regulation.bounding import MODERATE, LowerBound, looseness
from sosctrl.laws.regulation.candidates import candidates, first_trial, first_with_sensors, gentler
from sosctrl.laws.regulation.domains import domains
from sosctrl.laws.regulation.gains import riccati_law
from sosctrl.laws.regulation.proof import LawProof
from sosctrl.laws.regulation.proving import is_worth_it, prove
from sosctrl.laws.regulation.set_point import NoRegulator

_PROGRESS = 0.8  # another law is worth a proof if it could cut the gap to this share
_PROOFS_OF_A_DEGREE = 3


@dataclass(frozen=True, eq=False)
class Choice:
    """A law, with its proof if one was found."""

    trial: Trial
    proof: LawProof | None = None


def search(bench: Bench, degrees: Iterable[int]) -> Choice:
    """The chosen law. The bench is left with the lower bound."""
    if not (riccati := bench.trial(riccati_law(bench.plant))):
        raise NoRegulator(
            "No linear law makes this equilibrium attract: some motion about it neither dies out nor feels the "
            "inputs. Choose another set point, or leave out any state that only accumulates, such as a total dose."
        )
    guide = first_trial(bench, riccati)
    first = guide if bench.task.using == bench.task.problem.states else first_with_sensors(bench, guide)
    if not first:
        raise NoRegulator(
            f"No law in {', '.join(bench.task.using)} alone was found that makes this equilibrium attract. "
            "Let the law read more states."
        )
    lower = LowerBound(bench, guide) if guide.works else None
    if lower:
        lower.quickly()
    best = _shortest(bench, lower, first, degrees)
    if not (lower and best.proof) or bench.gap_of(best.proof.upper_bound) <= bench.gap:
        return best
    lower.further(bench.gap_of(best.proof.upper_bound))
    # A proof that was tight enough beside the first lower bound may now be what holds the gap open.
    if looseness(bench, best.trial, best.proof.upper_bound) > 1 and not bench.late:
        return _better(bench, best, best.trial)
    return best


def _shortest(bench: Bench, lower: LowerBound | None, first: Trial, degrees: Iterable[int]) -> Choice:
    """Raise the law's degree until one is proved within the gap. Failing that, keep the best."""
    best, cheapest, tried = Choice(first), first, list[Trial]()
    for degree in degrees:
        most = len(tried) + _PROOFS_OF_A_DEGREE
        for trial in candidates(bench, cheapest, degree):
            cheapest = min(cheapest, trial, key=bench.cost)
            if trial not in tried and _is_promising(bench, trial, best):
                tried.append(trial)
                best = _better(bench, best, trial)
            if best.proof and bench.gap_of(best.proof.upper_bound) <= bench.gap:
                return best
            if len(tried) == most:
                break
        if lower and best.proof:
            # A longer law is sought in vain if it is the lower bound that holds the gap open.
            lower.further(bench.gap_of(best.proof.upper_bound), MODERATE)
            if bench.gap_of(best.proof.upper_bound) <= bench.gap:
                return best
        if bench.late or (not best.proof and len(tried) >= _PROOFS_OF_A_DEGREE):
            break
    return best if best.proof else _last_resort(bench, tried[0] if tried else cheapest)


def _last_resort(bench: Bench, unproved: Trial) -> Choice:
    """A gentler law with a proof, or else the law without one."""
    for trial in gentler(bench, unproved):
        if trial.works and (proof := prove(bench, trial)):
            return Choice(trial, proof)
    return Choice(unproved)


def _is_promising(bench: Bench, trial: Trial, best: Choice) -> bool:
    if not trial.works or not best.proof:
        return trial.works
    domain = next(domains(bench.plant, trial), None)
    if domain is None or not is_worth_it(bench, domain, bench.cost(trial), best.proof):
        return False
    # Its proof is expected to be as loose as the last.
    gap = bench.gap_of(bench.cost(trial) * best.proof.upper_bound / bench.cost(best.trial))
    return gap < max(_PROGRESS * bench.gap_of(best.proof.upper_bound), bench.gap)


def _better(bench: Bench, best: Choice, trial: Trial) -> Choice:
    """The choice after trying to prove one more law. A longer one must bring a real gain."""
    if not (proof := prove(bench, trial)):
        return best
    if not best.proof:
        return Choice(trial, proof)
    gap, before = bench.gap_of(proof.upper_bound), bench.gap_of(best.proof.upper_bound)
    if trial.gains.terms > best.trial.gains.terms and gap > max(0.9 * before, bench.gap):
        return best
    return Choice(trial, proof) if is_worth_it(bench, proof.domain, proof.upper_bound, best.proof) else best
