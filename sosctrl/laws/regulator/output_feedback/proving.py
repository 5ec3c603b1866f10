"""Proving a tuned law safe, and backing off to one that can be proved."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from sosctrl.algebra.numbers import round_down
from sosctrl.clock import Clock
from sosctrl.errors import option
from sosctrl.laws.regulator.output_feedback.alternation import Alternation, TunedLaw
from sosctrl.laws.regulator.output_feedback.claims import claimed
from sosctrl.problem.values import Named
from sosctrl.proofs.barriers.barrier import Barrier
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.sos.hierarchy import WORK_POWER
from sosctrl.stability.barriers.boxes import count_of_states
from sosctrl.stability.barriers.degrees import MAX_ROWS, rising_bases
from sosctrl.stability.barriers.polyhedral_boxes import polyhedral_box
from sosctrl.stability.barriers.results.safety_proof import SafetyProof
from sosctrl.stability.barriers.safety import proofs_within
from sosctrl.stability.barriers.search import BarrierSearch
from sosctrl.stability.barriers.staying import flow_within, invariant_box

_DEGREES = (8, 8, 6, 6, 4)  # by the number of the loop's states: each program then takes some seconds at most
_ROWS, _SECONDS = 800, 160.0  # for many states, a proof with larger programs does not end in this time
_MANY_STATES = (
    10  # with the held inputs and the clock; a smaller loop may use all of the time on larger programs
)
_VECTOR_STATES = 8  # from here on, polynomial barriers of degree 4 are out of reach
_SECONDS_PER_SQUARE = 1.4  # of the number of states: about what vector barriers for two laws take
_RANGE_ROWS = 500  # no more is spent on a range that was not asked for
_ATTEMPTS = 4
# Of a margin's scale: the most that proofs were seen to lose, so that the first is likely to hold.
_FIRST_GUESS, _FIRST_GUESS_UNSAMPLED, _FIRST_GUESS_BY_VECTORS = 0.4, 0.1, 0.16
_BEYOND = 1.15  # a gentler law is asked for this much more than the last proof lacked, since that loss varies
_HIGHER_DEGREE = 0.4  # about the share of its loss that is left when a proof goes on to its highest degree
_WORTH_RETRYING = 1.01  # a proved law that costs less than this times the best is kept
_LEAST_STEP = 0.05  # of a margin's scale: a bolder law must differ by this to be worth a proof
_MOST = 0.95  # of the margin at the equilibrium, which no law can better
# For the rate of contraction; the first guess is near enough for finer steps to cost too much.
_FACTORS = (1.8,)


class Prover:
    """It carries the best rate of contraction from one law to the next. A large loop is proved `by_vectors`."""

    def __init__(self, task: Specification, clock: Clock, say: Callable[[str], None]) -> None:
        self.task, self.clock, self.say = task, clock, say
        self.contraction: float | None = None
        self.by_vectors = False
        self._most_rows = _ROWS * (clock.left / _SECONDS) ** (1 / WORK_POWER)

    def _unproved(self, tuned: TunedLaw) -> SafetyProof:
        return SafetyProof(tuned.runs.premises, tuned.law, claimed(self.task), ())

    def obstacle(self, tuned: TunedLaw) -> str:
        """Why it is not worth trying to prove laws of this form, if it is not. This chooses the kind of barrier."""
        premises = tuned.runs.premises
        if objection := premises.objection():
            return objection
        nothing = self._unproved(tuned)
        indices = [tuned.runs.model.names.index(name) for name in tuned.form.memory]
        memory = {
            name: (low - 1, high + 1)
            for name, (low, high) in zip(tuned.form.memory, tuned.runs.hull.T[indices].tolist())
        }
        flow = flow_within(premises, {**premises.problem.bounds, **memory}, nothing.claimed)
        first = (next(rising_bases(each.goal(flow)), None) for each in nothing.requirements)
        rows = max(bases.rows if bases else MAX_ROWS for bases in first)
        count = count_of_states(premises, nothing.claimed)
        self.by_vectors = count >= _VECTOR_STATES or rows > self._most_rows / 2  # the smallest seldom suffice
        seconds = _SECONDS_PER_SQUARE * count**2
        if not self.by_vectors or seconds <= self.clock.left:
            return ""
        return (
            f"No proof was tried, since one for {count} states takes about {seconds:.0f} s more, and a gentler law. "
            f"Use a model of fewer states, or a higher {option('--time-limit')}."
        )

    def attempt(self, tuned: TunedLaw) -> SafetyProof | None:
        """The proof, or the margins that could be proved; None if runs were not even shown to stay in bounds."""
        runs, nothing = tuned.runs, self._unproved(tuned)
        rate, degree = self.contraction or runs.decay_rate, self._degree(nothing)
        most_rows = self._most_rows if len(runs.premises.system.rates) > _MANY_STATES else math.inf
        if self.by_vectors:
            box, most_rows = polyhedral_box(runs, nothing.claimed, self.clock, self.say), _RANGE_ROWS
        else:
            box = invariant_box(runs, nothing.claimed, degree, self.clock, self.say, most_rows)
        if box is None:
            return None
        *_, proof = proofs_within(
            nothing,
            box,
            rate,
            degree,
            self.clock,
            self.say,
            factors=() if self.contraction else _FACTORS,
            most_rows=most_rows,
        )
        self.contraction = next(
            (barrier.contraction for barrier in proof.barriers if isinstance(barrier, Barrier)),
            self.contraction,
        )
        return proof

    def with_ranges(self, tuned: TunedLaw, proof: SafetyProof) -> Iterator[SafetyProof]:
        """The proof with a barrier for each end of the set point's ranges that has none yet."""
        assert proof.box is not None
        for name in self.task.at:
            for sign in (1, -1):
                bounding = [
                    index
                    for index, each in enumerate(proof.requirements)
                    if (each.margin - sign * self.task.problem.scope[name]).is_Rational
                ]
                if not bounding or any(proof.barriers[index] for index in bounding):
                    continue
                self.say(f"proving the range of {name}")
                requirement, flow = proof.requirements[index := bounding[-1]], proof.box.flow
                search = BarrierSearch(
                    requirement.goal(flow),
                    self.contraction or tuned.runs.decay_rate,
                    min(self._degree(proof), 6),
                    (),
                    _RANGE_ROWS,
                )
                while search.programs.fits(self.clock):
                    search.step(self.clock)
                    if (
                        margin := requirement.proved_margin(flow, search.best) if search.best else None
                    ) is not None:
                        margins = Named({**proof.proved_margins, requirement.text: round_down(margin)})
                        barriers = (*proof.barriers[:index], search.best, *proof.barriers[index + 1 :])
                        yield (proof := replace(proof, proved_margins=margins, barriers=barriers))

    def is_at_its_limit(self, proof: SafetyProof) -> bool:
        """Whether it took the highest degree that is tried."""
        degrees = (
            barrier.barrier.exponents.sum(axis=1).max(initial=0)
            for barrier in proof.barriers
            if isinstance(barrier, Barrier)
        )
        return self.by_vectors or max(degrees, default=0) >= self._degree(proof)

    @staticmethod
    def _degree(proof: SafetyProof) -> int:
        system = proof.premises.system
        return _DEGREES[
            min(len(system.rates) - bool(system.clock) + len(proof.problem.uncertain), len(_DEGREES)) - 1
        ]


def proved_laws(
    best: TunedLaw, alternation: Alternation, prover: Prover
) -> Iterator[tuple[TunedLaw, SafetyProof]]:
    """Ever cheaper laws with their proofs. The `best` law rides its limits, and a proof needs a margin.

    So the law is tuned again for the margin that a proof is expected to lose, and then for the one that it did.
    """
    scales, tuned, cheapest, clock = alternation.scales, best, None, prover.clock
    guess = _FIRST_GUESS if best.law.period else _FIRST_GUESS_UNSAMPLED
    guess = _FIRST_GUESS_BY_VECTORS if prover.by_vectors else guess
    wanted = {text: guess * scale for text, scale in scales.items()}
    if prover.by_vectors:  # planes follow a clipped input poorly
        alternation = alternation.unsaturated()
    for _ in range(_ATTEMPTS):
        began = time.monotonic()
        if not (prover.by_vectors or _lacking(best, wanted)):
            tuned = best
        elif gentler := alternation.tuned(tuned.form, wanted, clock):
            tuned = gentler
        elif cheapest or tuned is not best:
            return
        if (proof := prover.attempt(tuned)) is None:
            return
        if proof.proved and (cheapest is None or tuned.cost < cheapest.cost):
            yield (cheapest := tuned), proof
        wanted = {
            text: _needed(tuned, proof, text, scale, prover)
            for text, scale in scales.items()
            if text in tuned.worst
        }
        if cheapest is None:
            if not _lacking(tuned, wanted):
                return
        elif (
            cheapest.cost <= _WORTH_RETRYING * best.cost
            or all(
                wanted[text] > cheapest.margin(text) - _LEAST_STEP * scales[text]
                for text in _lacking(best, wanted) or wanted
            )
            or not clock.allows(2 * (time.monotonic() - began))  # the ranges are still to prove
        ):
            return


def _lacking(tuned: TunedLaw, wanted: Mapping[str, float]) -> list[str]:
    return [text for text, margin in wanted.items() if tuned.lack(text, margin) > 0]


def _needed(tuned: TunedLaw, proof: SafetyProof, text: str, scale: float, prover: Prover) -> float:
    """The margin to tune for next. A proof that ended below its highest degree could have lost less."""
    loss = tuned.margin(text) - proof.proved_margins.get(text, -math.inf)
    loss *= _HIGHER_DEGREE if proof.proved and not prover.is_at_its_limit(proof) else _BEYOND
    return min(loss + 0.01 * scale, _MOST * scale, tuned.margin(text) + _FIRST_GUESS * scale)
