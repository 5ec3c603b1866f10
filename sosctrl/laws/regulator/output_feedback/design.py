"""From a set point to a tuned law, and on to its proof."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp
from scipy import linalg

from sosctrl.clock import Clock
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.optimisation.shooting import Stepper
from sosctrl.dynamics.simulation.scenario import read_scenario
from sosctrl.dynamics.simulation.under_signals import Course, run_under
from sosctrl.errors import InvalidInput
from sosctrl.laws.regulator.output_feedback.alternation import Alternation, TunedLaw
from sosctrl.laws.regulator.output_feedback.claims import asked
from sosctrl.laws.regulator.output_feedback.estimator import Lqg
from sosctrl.laws.regulator.output_feedback.forms import DefaultForm, survives_a_change
from sosctrl.laws.regulator.output_feedback.proving import Prover, proved_laws
from sosctrl.laws.regulator.output_feedback.report import TuningReport
from sosctrl.laws.regulator.output_feedback.result import TunedRegulator
from sosctrl.laws.regulator.output_feedback.setting import Setting
from sosctrl.laws.regulator.output_feedback.training import Training
from sosctrl.laws.regulator.output_feedback.tuning import Tuner
from sosctrl.laws.regulator.set_point import NoRegulator
from sosctrl.problem.feedback.form import LawForm
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.syntax.text import number_text
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.barriers.safety import requirements_of
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.stability.barriers.results.conditions import TIMED_OUT
from sosctrl.stability.barriers.results.witness import Witness

_WORTH_AN_INTEGRAL = 1.02  # on a scenario, integral action may cost this much more and still be chosen
_SECOND_SHARE = 0.3  # of the time that is left, for integral action once there is a law without
_SHOWN_TIMES = 289  # of the run that is kept for the plot

_UNPROVED = (
    "A search found no run that leaves the bounds or breaks what is to be kept, but that is not proved."
)
_PROVED = "Every such run stays within the bounds for ever, checked exactly."

Say = Callable[[str], None]


def tuned_regulator(
    task: Specification, scenario: Any, form: Any, seed: int, clock: Clock, say: Say
) -> TunedRegulator:
    """The cheapest law that is proved; or else the cheapest on which a search finds no fault."""
    courses = None if scenario is None else read_scenario(task.problem, scenario)
    if courses and courses[0].time[-1] <= 0:
        raise InvalidInput("The scenario must last beyond t = 0.")
    given = None if form is None else _form_of(task, form)
    try:
        found = clock.last(
            _regulators(task, courses, given, seed, clock, say), TunedRegulator(task, None, "")
        )
    except NoRegulator as reason:
        found = TunedRegulator(task, None, str(reason))
    if not clock.timed_out:
        return found
    return TunedRegulator(
        found.task, found.form, f"{found.message} {TIMED_OUT}".lstrip(), found.safety, found.report, True
    )


def _form_of(task: Specification, form: Any) -> LawForm:
    problem = task.problem
    given = (
        LawForm.read(problem, form)
        if isinstance(form, str | os.PathLike)
        else LawForm.of_table(problem, form)
    )
    readable = {*(problem.sensors or task.using), *problem.inputs, *given.memory}
    for name in sorted(StatedLaw(problem, **given.arguments()).reads - readable):
        raise InvalidInput(
            f"The form reads {name}, and a designed law may read only {', '.join(problem.sensors or task.using)}."
        )
    return given


def _regulators(
    task: Specification,
    scenario: Sequence[Course] | None,
    form: LawForm | None,
    seed: int,
    clock: Clock,
    say: Say,
) -> Iterator[TunedRegulator]:
    """Ever better answers."""
    design = _Design(Setting(task), scenario, seed, say)
    task, last = design.setting.task, None
    prover = Prover(task, clock, say)
    for best, alternation in design.laws(form, clock):  # noqa: B007
        report = design.report(best, best)
        yield TunedRegulator(task, best.form, _UNPROVED, None, report)
    for tuned, proof in () if (obstacle := prover.obstacle(best)) else proved_laws(best, alternation, prover):
        last = tuned, proof, report if tuned is best else design.report(tuned, best)
        yield TunedRegulator(task, tuned.form, _PROVED, proof, last[2])
    if last:
        for proof in prover.with_ranges(last[0], last[1]):
            yield TunedRegulator(task, last[0].form, _PROVED, proof, last[2])
    elif obstacle or not clock.timed_out:
        reason = obstacle or "A model of fewer states, narrower signals or a wider margin may be provable."
        yield TunedRegulator(task, best.form, f"{_UNPROVED} {reason}", None, report)


class _Design:
    def __init__(self, setting: Setting, scenario: Sequence[Course] | None, seed: int, say: Say) -> None:
        self.setting, self.say, self.has_scenario = setting, say, scenario is not None
        problem, kept = setting.problem, asked(setting.task)
        self.requirements = requirements_of(problem.scope, kept, ()) if kept else []
        for requirement in self.requirements:
            if setting.at_rest(requirement.margin) < 0:
                raise NoRegulator(
                    f"The equilibrium itself breaks {requirement.text}. Move the set point, or keep less."
                )
        try:
            self.lqg = Lqg(setting)
        except (linalg.LinAlgError, ValueError):
            raise NoRegulator(
                "No linear law makes this equilibrium attract. Choose another set point."
            ) from None
        self.training = Training(setting, self.lqg.time_scale, scenario, seed)
        still = LawForm.of_table(
            problem, {"law": {u: float(setting.task.equilibrium[u]) for u in problem.inputs}}
        )
        say("simulating the gradient law on an estimated state")
        trials = [
            (tuner := Tuner(form, self.training), form, tuner.cost(form))
            for form in (still, *self.lqg.forms())
        ]
        self.constant_cost = trials[0][2]
        self.guide = min(trials[1:] or trials, key=lambda trial: trial[2])
        self.has_estimator = len(trials) > 1

    def _alternation(self, tuner: Tuner) -> Alternation:
        return Alternation(self.setting, tuner, self.requirements, self.lqg.time_scale, self.say)

    def laws(self, given: LawForm | None, clock: Clock) -> Iterator[tuple[TunedLaw, Alternation]]:
        """At least one law that keeps what is asked. A later one is to be preferred.

        Integral action comes first where it is called for. But a scenario says what matters, so there it has to pay.
        """
        cost, alternations = np.inf, []
        for seeds in [[given]] if given else self._seeds():
            alternations.append(alternation := self._alternation(tuner := Tuner(seeds[0], self.training)))
            share = clock if cost == np.inf else clock.share(_SECOND_SHARE)
            if tuned := share.run(
                partial(alternation.tuned, min(seeds, key=tuner.cost), {}, share, _WORTH_AN_INTEGRAL * cost)
            ):
                yield tuned, alternation
                cost = tuned.cost
            if (tuned and not self.has_scenario) or clock.late:
                break
        if cost < np.inf:
            return
        alternation = self._alternation(self.guide[0])
        if given or not self.has_estimator or not (tuned := alternation.tuned(self.guide[1], {}, clock)):
            raise NoRegulator("" if clock.timed_out else self._failure(alternations[-1]))
        yield tuned, alternation

    def _seeds(self) -> Iterator[list[LawForm]]:
        tuner, form, _ = self.guide
        default = DefaultForm(self.setting, self.lqg, tuner.model, np.hstack(tuner.runs(form)))
        choices = [True, False] if default.integrated and self._bears_an_integral() else [False]
        for integral in reversed(choices) if self.has_scenario else choices:
            yield list(default.seeds(integral=integral))

    def _bears_an_integral(self) -> bool:
        """An integral holds the set point against a lasting disturbance, and is caught out when that changes.

        So a relation must survive the change, with the inputs then at whichever of their bounds serves it best.
        """
        return all(
            survives_a_change(self.setting, each.margin, self.lqg.time_scale) for each in self.requirements
        )

    def _failure(self, alternation: Alternation) -> str:
        nearest = alternation.nearest
        assert nearest is not None
        for text in alternation.scales:
            if nearest.margin(text) < 0:
                return (
                    f"No law was found that keeps {text}: under the worst signals found, the last one breaks it by "
                    f"{number_text(-nearest.margin(text), 3)}. "
                    "Narrow the signals or the region, move the set point, or keep less."
                )
        escape = nearest.runs.escape().partition(" Widen")[0]
        return (
            f"No law was found that keeps runs within the bounds. {escape} Widen them, or narrow the signals."
        )

    @cached_property
    def _estimator_worst(self) -> Named[float]:
        if not self.has_estimator or not self.requirements:
            return Named()
        found = self._alternation(self.guide[0]).searched(
            self.guide[1], dict.fromkeys((each.text for each in self.requirements), np.inf)
        )
        return self._margins(found)

    def _margins(self, tuned: TunedLaw) -> Named[float]:
        """By the user's own texts, of which a chain holds two requirements."""
        scope = self.setting.problem.scope
        margins = {
            text: min(tuned.margin(each.text) for each in requirements_of(scope, [text], ()))
            for text in asked(self.setting.task)
        }
        return Named((text, margin) for text, margin in margins.items() if np.isfinite(margin))

    def report(self, tuned: TunedLaw, best: TunedLaw) -> TuningReport:
        """The first training run is integrated again by SciPy, over the horizon if that is shorter."""
        task, runs, training = self.setting.task, tuned.runs, self.training
        problem, model = task.problem, runs.model
        times = np.linspace(0, min(training.duration, problem.horizon or np.inf), _SHOWN_TIMES)
        shown = run_under(model, training.starts[0], training.signals(model, 0), times)[0]
        shooting = training.shooting(Stepper(model))
        z = np.hstack([shooting.run(experiment) for experiment in training.experiments(shooting)])
        target = model_of(problem).target
        inside = (
            (model.values(target.expressions, z) >= 0).all(axis=0).mean()
            if len(target) and not target.is_equality.any()
            else None
        )
        worst = max(tuned.worst.values(), key=lambda run: run.value, default=None)
        return TuningReport(
            worst=self._margins(tuned),
            scenario_cost=tuned.cost,
            on_scenario=self.has_scenario,
            in_target=None if inside is None else float(inside),
            attained=Named((name, _attained(tuned, problem.scope[name])) for name in task.at),
            unproved_cost=None if tuned is best else best.cost,
            constant_cost=self.constant_cost if np.isfinite(self.constant_cost) else None,
            estimator_cost=self.guide[2] if self.has_estimator and np.isfinite(self.guide[2]) else None,
            estimator_worst=self._estimator_worst,
            scenario_run=Witness.of_run(model, shown).to_dict(),
            worst_run=Witness.of_run(model, worst.at_steps).to_dict() if worst else None,
        )


def _attained(tuned: TunedLaw, expression: sp.Expr) -> Interval:
    """The least and the greatest value that a quick search finds, or the searches for the worst runs did."""
    known = list(tuned.worst.values())
    found = [
        tuned.runs.worst(sign * expression, [run.experiment for run in known], quick=True) for sign in (-1, 1)
    ]
    values = tuned.runs.model.values([expression], np.hstack([run.z for run in (*known, *found) if run]))
    return float(values.min()), float(values.max())
