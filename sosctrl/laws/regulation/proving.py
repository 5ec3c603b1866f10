"""The search for a proof of one law: on the whole box if it can be had, and else on a box around the runs."""

import math
import time
from collections.abc import Iterator
from itertools import islice

import numpy as np

from sosctrl.dynamics.feedback_law import FeedbackLaw
from sosctrl.laws.regulation.bench import Bench, Trial
from sosctrl.laws.regulation.certificate import CostCertificate
from sosctrl.laws.regulation.programs import Rung
from sosctrl.laws.regulation.proof import LawProof, laws_to_confine
from sosctrl.problem.values import Interval, Named
from sosctrl.stability.given_law import unsupported
from sosctrl.stability.range_proof import RangeProof
from sosctrl.stability.ranges import prove_confinement, prove_range
from sosctrl.stability.windows import outward

_ROOM = (0.4, 0.12, 0.03)  # around the runs, as a share of their extent
_DOMAINS = 3
TINY = 250  # such a program is too quick to give up on
SMALL = 1_000  # such a program takes a second or two
_CONFINEMENT_SHARE = 1 / 3  # of the time that is left
_RANGE_DEGREES = (9, 7, 7, 5)  # by the number of states and parameters: each takes a few seconds
_NEWTON_STARTS, _NEWTON_STEPS = 300, 25


def prove(bench: Bench, trial: Trial) -> LawProof | None:
    """The proof with the least upper bound. The whole box is kept unless a smaller one is plainly better."""
    best, law = None, trial.gains.law(bench.task, bench.task.nominal)
    if reason := unsupported(law.problem, law):
        bench.refusal = reason
        return None
    for domain in islice(domains(bench, trial), _DOMAINS):
        if bench.late or (best and not is_worth_it(bench, domain, bench.cost(trial), best)):
            break
        proof = _prove_within(bench, trial, law, domain)
        if proof and (best is None or is_worth_it(bench, domain, proof.upper_bound, best)):
            best = proof
        if best and _looseness(bench, trial, best.upper_bound) <= 1:
            break
    return best


def is_worth_it(bench: Bench, domain: Named[Interval], upper_bound: float, known: LawProof) -> bool:
    """Whether a bound on this domain is better than a known proof. To give up the whole box, it must halve the gap."""
    narrower = known.domain == bench.task.problem.bounds != domain
    return (
        bench.gap_of(upper_bound) < bench.gap_of(known.upper_bound) / 2
        if narrower
        else upper_bound < known.upper_bound
    )


def domains(bench: Bench, trial: Trial) -> Iterator[Named[Interval]]:
    """The whole box and then ever smaller ones, but for those that hold a second equilibrium."""
    plant, bounds = bench.plant, bench.task.problem.bounds
    path = trial.runs.states.reshape(plant.order, -1)
    low = np.minimum(path.min(axis=1), plant.region[:, 0]).clip(max=0) + plant.rest[: plant.order, 0]
    high = np.maximum(path.max(axis=1), plant.region[:, 1]).clip(min=0) + plant.rest[: plant.order, 0]
    extents = np.maximum(high - low, 0.1 * plant.reach * plant.half_ranges[: plant.order, 0])
    boxes = [bounds]
    for room in _ROOM:
        sides = zip(bounds.items(), low - room * extents, high + room * extents)
        boxes.append(Named((x, outward((a, b), ends)) for (x, ends), a, b in sides))
    others = other_equilibria(bench, trial) + plant.rest[: plant.order]
    for index, box in enumerate(boxes):
        ends = np.array(list(box.values()))
        holds_another = ((ends[:, :1] <= others) & (others <= ends[:, 1:])).all(axis=0).any()
        if not holds_another and box not in boxes[:index]:
            yield box


def other_equilibria(bench: Bench, trial: Trial) -> np.ndarray:
    """Points away from the set point where the closed loop rests, by Newton's method from all over the box."""
    plant, order = bench.plant, bench.plant.order
    low, high, half = plant.low[:order], plant.high[:order], plant.half_ranges[:order]
    points = plant.spread(_NEWTON_STARTS, low, high)
    points[:, ::2] *= np.geomspace(1, plant.reach, points[:, ::2].shape[1])  # wide bounds hide what is near
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            rates = np.nan_to_num(plant.rates(trial.gains, points) / half)
            steps = np.where(points > (low + high) / 2, -1e-7, 1e-7)
            moved = (points + np.eye(order)[:, [k]] * steps * half for k in range(order))
            changes = np.stack([plant.rates(trial.gains, point) / half - rates for point in moved], axis=1)
            slopes = np.nan_to_num(changes / steps).transpose(2, 0, 1)
            points = (points - np.einsum("kij,jk->ik", np.linalg.pinv(slopes), rates) * half).clip(low, high)
    resting = (np.abs(rates) <= 1e-9 * np.abs(slopes).sum(axis=2).T).all(axis=0)
    return points[:, resting & (np.abs(points / half).max(axis=0) > 1e-4 * plant.reach)]


def _looseness(bench: Bench, trial: Trial, upper_bound: float) -> float:
    """How far the bound is above the law's simulated cost, beside what may be put up with."""
    cost = bench.cost(trial)
    if bench.gap_of(upper_bound) <= bench.gap:
        return min((1 - cost / upper_bound) / bench.gap, 1.0)
    reachable = bench.gap_of(cost) < 0.8 * bench.gap
    return (1 - cost / upper_bound) / (
        bench.gap - bench.gap_of(cost) if reachable else max(bench.gap, bench.gap_of(cost) / 2)
    )


def supersolution(
    bench: Bench, trial: Trial, law: FeedbackLaw, most_effort: float = math.inf
) -> CostCertificate | None:
    """The best w for the law, on the box of the law's problem."""
    best: CostCertificate | None = None
    bounds: list[float] = []
    tried = 0

    def affordable(rung: Rung) -> bool:
        nonlocal tried
        tried += 1
        small = rung.effort <= SMALL
        if not bounds:
            return small or (tried <= 2 and rung.effort <= most_effort)
        looseness = _looseness(bench, trial, bounds[-1])
        stalled = len(bounds) > 1 and bounds[-2] - bounds[-1] < (0.1 if small else 0.5) * (
            bounds[-1] - bench.cost(trial)
        )
        return (
            rung.effort <= most_effort
            and (rung.effort <= TINY or not stalled)
            and looseness > (0.1 if small else 1)
        )

    for found in bench.climb(trial, law, affordable):
        assert found.established
        if not bounds or found.established.most < bounds[-1]:
            best = found
        bounds.append(min([found.established.most, *bounds]))
    return best


def _prove_within(bench: Bench, trial: Trial, law: FeedbackLaw, domain: Named[Interval]) -> LawProof | None:
    laws = laws_to_confine(bench.task, law, domain)
    if not (cost := supersolution(bench, trial, laws[0])):
        return None
    confinements = []
    for confined in laws:
        bench.say("proving that the runs stay within the bounds")
        seconds = max(_CONFINEMENT_SHARE * (bench.deadline - time.monotonic()), 1.0)
        if not (confinement := prove_confinement(confined.problem, confined, time_limit=seconds)):
            return None
        confinements.append(confinement)
    return LawProof(domain, cost, tuple(confinements))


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
