"""The search for a tuned law: which forms are tried, in which order, and from which first gains."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from sosctrl.clock import Clock
from sosctrl.dynamics.simulation.under_signals import Course
from sosctrl.laws.regulator.output_feedback.alternation import Alternation, TunedLaw
from sosctrl.laws.regulator.output_feedback.claims import asked
from sosctrl.laws.regulator.output_feedback.estimator import Lqg
from sosctrl.laws.regulator.output_feedback.forms import DefaultForm, survives_a_change
from sosctrl.laws.regulator.output_feedback.setting import Setting
from sosctrl.laws.regulator.output_feedback.training import Training
from sosctrl.laws.regulator.output_feedback.tuning import Tuner
from sosctrl.laws.regulator.set_point import NoRegulator
from sosctrl.problem.feedback.form import LawForm
from sosctrl.problem.syntax.text import number_text
from sosctrl.proofs.barriers.safety import requirements_of

_WORTH_AN_INTEGRAL = 1.02  # on a scenario, integral action may cost this much more and still be chosen
_SECOND_SHARE = 0.3  # of the time that is left, for integral action once there is a law without


@dataclass(frozen=True)
class UntunedLaw:
    """A law that is not tuned, and its cost on the training runs."""

    tuner: Tuner
    form: LawForm
    cost: float


class LawSearch:
    """`estimator` is the cheapest LQG law, if the sensors allow one. `note` says why there is no integral action."""

    def __init__(
        self, setting: Setting, scenario: Sequence[Course] | None, seed: int, say: Callable[[str], None]
    ) -> None:
        self.setting, self.say, self.has_scenario, self.note = setting, say, scenario is not None, ""
        problem, kept = setting.problem, asked(setting.task)
        self.requirements = requirements_of(problem.scope, kept, ()) if kept else []
        for each in self.requirements:
            if setting.at_rest(each.margin) < 0:
                raise NoRegulator(
                    f"The equilibrium itself breaks {each.text}. Move the set point, or keep less."
                )
        try:
            self.lqg = Lqg(setting)
        except (linalg.LinAlgError, ValueError):
            raise NoRegulator(
                "No linear law makes this equilibrium attract. Choose another set point."
            ) from None
        self._has_integral = False
        self.training = Training(setting, self.lqg.time_scale, scenario, seed)
        say("simulating the gradient law on an estimated state")
        at_rest = {u: float(setting.task.equilibrium[u]) for u in problem.inputs}
        self.constant = self._untuned(LawForm.of_table(problem, {"law": at_rest}))
        self.estimator = min(map(self._untuned, self.lqg.forms()), key=lambda law: law.cost, default=None)

    def _untuned(self, form: LawForm) -> UntunedLaw:
        tuner = Tuner(form, self.training)
        return UntunedLaw(tuner, form, tuner.cost(form))

    def alternation(self, tuner: Tuner) -> Alternation:
        """For one form."""
        return Alternation(self.setting, tuner, self.requirements, self.lqg.time_scale, self.say)

    def laws(self, given: LawForm | None, clock: Clock) -> Iterator[tuple[TunedLaw, Alternation]]:
        """At least one law that keeps what is asked. A later one is to be preferred.

        Integral action comes first where it is called for. But a scenario says what matters, so there it has to pay.
        """
        cost = np.inf
        for seeds in [[given]] if given else self._seeds():
            alternation, seed = self._seeded(seeds)
            share = clock if cost == np.inf else clock.share(_SECOND_SHARE)
            if tuned := share.run(partial(alternation.tuned, seed, {}, share, _WORTH_AN_INTEGRAL * cost)):
                self._has_integral = not given and any(
                    name.startswith("k_integral") for name in tuned.form.gains
                )
                yield tuned, alternation
                cost = tuned.cost
            if (tuned and not self.has_scenario) or clock.late:
                break
        if cost < np.inf:
            return
        if self.estimator and not given:
            other = self.alternation(self.estimator.tuner)
            if tuned := other.tuned(self.estimator.form, {}, clock):
                yield tuned, other
                return
        raise NoRegulator(_failure(alternation))

    def without_integral(self, clock: Clock) -> Iterator[tuple[TunedLaw, Alternation]]:
        """If the last law had integral action, one without, which has a state less to prove."""
        if self._has_integral and not clock.late:
            alternation, seed = self._seeded(list(self._default.seeds(integral=False)))
            if tuned := alternation.tuned(seed, {}, clock):
                self.note = "It has no integral action, since no proof was found with it."
                yield tuned, alternation

    def _seeded(self, seeds: Sequence[LawForm]) -> tuple[Alternation, LawForm]:
        """The alternation for their form, and the cheapest of them."""
        tuner = Tuner(seeds[0], self.training)
        return self.alternation(tuner), min(seeds, key=tuner.cost)

    @cached_property
    def _default(self) -> DefaultForm:
        guide = self.estimator if self.estimator and self.estimator.cost < np.inf else self.constant
        return DefaultForm(self.setting, self.lqg, guide.tuner.model, np.hstack(guide.tuner.runs(guide.form)))

    def _seeds(self) -> Iterator[list[LawForm]]:
        """An integral holds the set point against a lasting disturbance, and is caught out when that changes."""
        default = self._default
        choices = [True, False] if default.integrated else [False]
        for each in self.requirements if default.integrated else ():
            if not survives_a_change(self.setting, each.margin, self.lqg.time_scale):
                self.note = f"It has no integral action, which would break {each.text} when a lasting disturbance ends."
                choices = [False]
        for integral in reversed(choices) if self.has_scenario else choices:
            yield list(default.seeds(integral=integral))


def _failure(alternation: Alternation) -> str:
    if (nearest := alternation.nearest) is None:
        return "No law was found."
    for text in alternation.scales:
        if nearest.margin(text) < 0 and nearest.worst[text].is_at_start:
            return f"A start of the region breaks {text} at once. Narrow the region, or keep less."
        if nearest.margin(text) < 0:
            return (
                f"No law was found that keeps {text}: under the worst signals found, the last one breaks it by "
                f"{number_text(-nearest.margin(text), 3)}. "
                "Narrow the signals or the region, move the set point, or keep less."
            )
    escape = nearest.runs.escape().partition(" Widen")[0]
    return f"No law was found that keeps runs within the bounds. {escape} Widen them, or narrow the signals."
