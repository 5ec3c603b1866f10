"""The search for the shortest law that is proved to come within the gap."""

from collections.abc import Iterable
from dataclasses import dataclass

from sosctrl.laws.regulation.bench import Bench, Trial
from sosctrl.laws.regulation.candidates import candidates, first_trial, first_with_sensors, gentler
from sosctrl.laws.regulation.gains import riccati_law
from sosctrl.laws.regulation.improvement import improved
from sosctrl.laws.regulation.programs import Rung
from sosctrl.laws.regulation.proof import LawProof
from sosctrl.laws.regulation.proving import SMALL, TINY, domains, is_worth_it, prove
from sosctrl.laws.regulation.set_point import NoRegulator

_PROGRESS = 0.8  # another law is worth a proof if it could cut the gap to this share
_PROOFS_OF_A_DEGREE = 3
_MAX_UNPROVED = 3  # after so many laws without a proof, gentler ones are tried


@dataclass(frozen=True, eq=False)
class Choice:
    """A law, with its proof if one was found."""

    trial: Trial
    proof: LawProof | None = None


def search(bench: Bench, degrees: Iterable[int]) -> Choice:
    """Raise the law's degree until one is proved within the gap, or a higher degree no longer pays."""
    first = _first(bench)
    best, incumbent, tried = Choice(first), first, list[Trial]()
    for degree in degrees:
        before, attempts = incumbent, 0
        for trial in candidates(bench, incumbent, degree):
            incumbent = min(incumbent, trial, key=bench.cost)
            if not best.proof and len(tried) == _MAX_UNPROVED:
                break
            if trial not in tried and attempts < _PROOFS_OF_A_DEGREE and _is_promising(bench, trial, best):
                tried.append(trial)
                attempts += 1
                best = _better(bench, best, trial)
            if best.proof and bench.gap_of(best.proof.upper_bound) <= bench.gap:
                return best
        gained = bench.gap_of(bench.cost(incumbent)) < _PROGRESS * bench.gap_of(bench.cost(before))
        if bench.late or (degree > 1 and not gained):
            break
    for trial in () if best.proof or bench.late else gentler(bench, incumbent):
        if trial.works and (best := _better(bench, best, trial)).proof:
            break
    return (
        best
        if best.proof
        else Choice(
            min(
                [*tried, incumbent], key=lambda trial: (not trial.works, trial.gains.terms, bench.cost(trial))
            )
        )
    )


def _first(bench: Bench) -> Trial:
    """The law to improve on. On the way, the lower bound is found."""
    task = bench.task
    if not (riccati := bench.trial(riccati_law(bench.plant))):
        raise NoRegulator(
            "No linear law makes this equilibrium attract: some motion about it neither dies out nor feels the "
            "inputs. Look for a state that only accumulates, such as a total dose, and leave it out."
        )
    guide = first_trial(bench, riccati)
    if guide.works:
        _raise_lower_bound(bench, guide)
    if task.using == task.problem.states:
        return guide
    if not (first := first_with_sensors(bench, guide)):
        raise NoRegulator(
            f"No law in {', '.join(task.using)} alone was found that makes this equilibrium attract. "
            "Let the law read more states."
        )
    return first


def _raise_lower_bound(bench: Bench, guide: Trial) -> None:
    """Climb until the bound nearly meets the simulated cost of some law, or no longer rises."""
    bounds, least_cost = [0.0], [bench.cost(guide)]

    def affordable(rung: Rung) -> bool:
        left = least_cost[-1] - bounds[-1]
        stalled = rung.effort > TINY and len(bounds) > 2 and bounds[-1] - bounds[-2] < 0.1 * left
        return not stalled and left / least_cost[-1] > bench.gap * (0.1 if rung.effort <= SMALL else 0.4)

    for found in bench.climb(guide, None, affordable):
        if found.established and found.established.least > bench.lower_bound:
            bench.lower = found
            fitted = bench.trial(improved(bench.plant, found.function, guide.runs, 2, "subsolution"))
            least_cost.append(min(bench.cost(guide), bench.cost(fitted or guide)))
        bounds.append(bench.lower_bound)


def _is_promising(bench: Bench, trial: Trial, best: Choice) -> bool:
    if not trial.works or not best.proof:
        return trial.works
    domain = next(domains(bench, trial), None)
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
