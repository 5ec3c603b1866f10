"""Simulating a tuned law for its report, beside the constant input and the LQG law."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.dynamics.loop_model import LoopModel
from sosctrl.dynamics.model import TIME, model_of
from sosctrl.dynamics.optimisation.shooting import Stepper
from sosctrl.dynamics.simulation.under_signals import run_under
from sosctrl.laws.regulator.output_feedback.alternation import TunedLaw
from sosctrl.laws.regulator.output_feedback.claims import asked
from sosctrl.laws.regulator.output_feedback.report import TuningReport
from sosctrl.laws.regulator.output_feedback.search import LawSearch
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.barriers.premises import names_in
from sosctrl.proofs.barriers.safety import requirements_of

_SETTLING = 40.0  # time scales, which is four of the slowest integral's
_SHOWN_TIMES, _DIGITS = 289, 5  # of the runs that are kept for the plot


class Reporter:
    """For the laws of one search."""

    def __init__(self, search: LawSearch) -> None:
        self.search, self.task, self.training = search, search.setting.task, search.training
        self.shown_time = min(self.training.duration, self.task.problem.horizon or np.inf)

    def report(self, tuned: TunedLaw, best: TunedLaw) -> TuningReport:
        """`best` is the cheapest law on which the search found no fault."""
        model, training, scope = tuned.runs.model, self.training, self.task.problem.scope
        stepper = Stepper(model)
        times = np.linspace(0, self.shown_time, _SHOWN_TIMES)
        shown = run_under(model, training.starts[0], training.signals(model, 0), times)[0]
        asked_for = (tuned.worst[each.text] for each in self.search.requirements if each.text in tuned.worst)
        worst = max(asked_for, key=lambda run: run.value, default=None)
        return TuningReport(
            worst=self._margins(tuned),
            scenario_cost=tuned.cost,
            on_scenario=self.search.has_scenario,
            in_target=self._share_in_target(stepper),
            resting=self._resting(stepper),
            attained=Named((name, _attained(tuned, scope[name])) for name in self.task.at),
            unproved_cost=best.cost if best.cost < tuned.cost else None,
            **self._baselines,
            scenario_run=self._series(model, shown),
            worst_run=self._series(model, worst.at_steps) if worst else None,
        )

    @cached_property
    def _baselines(self) -> dict[str, Any]:
        search, found = self.search, dict[str, Any]()
        endless = dict.fromkeys(
            (each.text for each in search.requirements), np.inf
        )  # so that the search is quick
        for name, law in (("constant", search.constant), ("estimator", search.estimator)):
            found |= {
                f"{name}_cost": law.cost if law and law.cost < np.inf else None,
                f"{name}_worst": Named(),
            }
            if law and law.cost < np.inf and endless:
                found[f"{name}_worst"] = self._margins(
                    search.alternation(law.tuner).searched(law.form, endless)
                )
        return found

    def _margins(self, tuned: TunedLaw) -> Named[float]:
        """By the user's own texts, of which a chain holds two requirements."""
        parts = {text: requirements_of(self.task.problem.scope, [text], ()) for text in asked(self.task)}
        margins = {text: min(tuned.margin(each.text) for each in parts[text]) for text in parts}
        return Named((text, margin) for text, margin in margins.items() if np.isfinite(margin))

    def _resting(self, stepper: Stepper) -> Named[float]:
        """Nothing if the run does not settle."""
        setting, model = self.search.setting, stepper.model
        shooting = self.training.shooting(stepper, duration=_SETTLING * self.search.lqg.time_scale)
        problem, calm = setting.problem, [*setting.calm.values(), *[0.0] * len(model.loop.errors)]
        start = [
            *(self.task.equilibrium[x] for x in problem.states),
            *(problem.parameters[p].value for p in problem.uncertain),
        ]
        z = shooting.run(shooting.experiment(np.array(start, dtype=float), np.array(calm)))
        values = model.values([problem.scope[name] for name in self.task.at], z)
        moves = np.ptp(values[:, -shooting.count // 4 :], axis=1)
        is_settled = (moves <= 0.01 * np.ptp(values, axis=1) + 1e-6 * np.abs(values[:, 0]) + 1e-12).all()
        return Named(zip(self.task.at, values[:, -1].tolist())) if is_settled else Named()

    def _share_in_target(self, stepper: Stepper) -> float | None:
        target, model = model_of(self.task.problem).target, stepper.model
        if not len(target) or target.is_equality.any():
            return None
        shooting = self.training.shooting(stepper)
        z = np.hstack([shooting.run(experiment) for experiment in self.training.experiments(shooting)])
        return float((model.values(target.expressions, z) >= 0).all(axis=0).mean())

    def _series(self, model: LoopModel, z: np.ndarray) -> dict[str, list[float]]:
        """What is held or kept, the inputs and the disturbances. Of a long run only the end, where its worst is."""
        problem, kept = self.task.problem, names_in(*(each.margin for each in self.search.requirements))
        names = [*dict.fromkeys([*self.task.at, *(x for x in problem.states if x in kept)])]
        names += [*problem.inputs, *problem.disturbances]
        z = z[:, z[TIME] >= z[TIME, -1] - self.shown_time]
        rows = zip(["t", *names], [z[TIME], *model.values([problem.scope[name] for name in names], z)])
        return {name: [float(f"{value:.{_DIGITS}g}") for value in np.nan_to_num(row)] for name, row in rows}


def _attained(tuned: TunedLaw, expression: sp.Expr) -> Interval:
    """The least and the greatest value that a quick search finds, or the searches for the worst runs did."""
    known = list(tuned.worst.values())
    found = [
        tuned.runs.worst(sign * expression, [run.experiment for run in known], quick=True) for sign in (-1, 1)
    ]
    values = tuned.runs.model.values([expression], np.hstack([run.z for run in (*known, *found) if run]))
    return float(values.min()), float(values.max())
