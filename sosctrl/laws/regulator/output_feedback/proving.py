"""Proving a tuned law safe, and backing off to one that can be proved."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from sosctrl.algebra.numbers import round_down
from sosctrl.clock import Clock
from sosctrl.errors import option
from sosctrl.laws.regulator.output_feedback.alternation import Alternation, TunedLaw
from sosctrl.laws.regulator.output_feedback.claims import claimed
from sosctrl.problem.values import Named
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.sos.hierarchy import WORK_POWER
from sosctrl.stability.barriers.degrees import MAX_ROWS, rising_bases
from sosctrl.stability.barriers.results.safety_proof import SafetyProof
from sosctrl.stability.barriers.safety import proofs_within
from sosctrl.stability.barriers.search import BarrierSearch
from sosctrl.stability.barriers.staying import flow_within, invariant_box

_DEGREES = (8, 8, 6, 6, 4)  # by the number of the loop's states: each program then takes some seconds at most
_ROWS, _SECONDS = 800, 120.0  # a proof whose first programs are larger does not end within this time
_ATTEMPTS = 4
_FIRST_GUESS = 0.25  # of a margin's scale: about what a proof loses under sampling
_FIRST_GUESS_UNSAMPLED = 0.06
_BEYOND = 1.15  # a gentler law is asked for this much more than the last proof lacked, since that loss varies
_WORTH_RETRYING = (
    0.06  # of a margin's scale: a proof with so much to spare shows that a cheaper law can be proved
)
_MOST = 0.95  # of the margin at the equilibrium or the starts, which no law can better
# For the rate of contraction; the first guess is near enough for finer steps to cost too much.
_FACTORS = (1.8,)


class Prover:
    """It carries the best rate of contraction from one law to the next."""

    def __init__(self, task: Specification, clock: Clock, say: Callable[[str], None]) -> None:
        self.task, self.clock, self.say = task, clock, say
        self.contraction: float | None = None
        self._most_rows = _ROWS * (clock.left / _SECONDS) ** (1 / WORK_POWER)

    def obstacle(self, tuned: TunedLaw) -> str:
        """Why it is not worth trying to prove laws of this form, if it is not."""
        premises = tuned.runs.premises
        if objection := premises.objection():
            return objection
        nothing = SafetyProof(premises, tuned.law, claimed(self.task), ())
        indices = [tuned.runs.model.names.index(name) for name in tuned.form.memory]
        memory = {
            name: (low - 1, high + 1)
            for name, (low, high) in zip(tuned.form.memory, tuned.runs.hull.T[indices].tolist())
        }
        flow = flow_within(premises, {**premises.problem.bounds, **memory}, nothing.claimed)
        first = (next(rising_bases(each.goal(flow)), None) for each in nothing.requirements)
        rows = max(bases.rows if bases else MAX_ROWS for bases in first)
        if rows <= self._most_rows:
            return ""
        return (
            f"No proof was tried, since its smallest programs have {rows:,} rows or more. "
            f"Use a model of fewer states, or a far higher {option('--time-limit')}."
        )

    def attempt(self, tuned: TunedLaw) -> SafetyProof | None:
        """The proof, or the margins that could be proved; None if runs were not even shown to stay in bounds."""
        runs, nothing = tuned.runs, SafetyProof(tuned.runs.premises, tuned.law, claimed(self.task), ())
        rate, degree = self.contraction or runs.decay_rate, self._degree(nothing)
        if (box := invariant_box(runs, nothing.claimed, degree, self.clock, self.say)) is None:
            return None
        *_, proof = proofs_within(
            nothing, box, rate, degree, self.clock, self.say, factors=() if self.contraction else _FACTORS
        )
        self.contraction = next(
            (barrier.contraction for barrier in proof.barriers if barrier), self.contraction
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
                    min(self._degree(proof), 4),
                    (),
                )
                while search.programs.fits(self.clock):
                    search.step(self.clock)
                    if (
                        margin := requirement.proved_margin(flow, search.best) if search.best else None
                    ) is not None:
                        margins = Named({**proof.proved_margins, requirement.text: round_down(margin)})
                        barriers = (*proof.barriers[:index], search.best, *proof.barriers[index + 1 :])
                        yield (proof := replace(proof, proved_margins=margins, barriers=barriers))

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
    scales, tuned, cheapest = alternation.scales, best, None
    guess = _FIRST_GUESS if best.law.period else _FIRST_GUESS_UNSAMPLED
    wanted = {text: guess * scale for text, scale in scales.items()}
    for _ in range(_ATTEMPTS):
        if all(best.margin(text) >= margin for text, margin in wanted.items()):
            tuned = best
        elif gentler := alternation.tuned(tuned.form, wanted, prover.clock):
            tuned = gentler
        elif cheapest or tuned is not best:
            return
        if (proof := prover.attempt(tuned)) is None:
            return
        losses = {
            text: tuned.margin(text) - proof.proved_margins[text] for text in scales if text in tuned.worst
        }
        if proof.proved:
            if cheapest is None or tuned.cost < cheapest.cost:
                yield (cheapest := tuned), proof
            if tuned is best or all(
                proof.proved_margins[text] < _WORTH_RETRYING * scales[text] for text in _active(best, wanted)
            ):
                return
        elif cheapest:
            return
        wanted = {
            text: min(_BEYOND * loss + 0.01 * scales[text], _MOST * scales[text])
            for text, loss in losses.items()
        }
        if not proof.proved:
            wanted = {
                text: min(margin, tuned.margin(text) + _FIRST_GUESS * scales[text])
                for text, margin in wanted.items()
            }
            if all(tuned.margin(text) >= margin for text, margin in wanted.items()):
                return


def _active(best: TunedLaw, wanted: Mapping[str, float]) -> list[str]:
    return [text for text, margin in wanted.items() if best.margin(text) < margin]
